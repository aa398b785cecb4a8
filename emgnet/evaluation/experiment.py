"""An experiment's settings, and the checks that come before any training."""

from dataclasses import dataclass, field

from emgnet.core.errors import EmgnetError, listing
from emgnet.data.splits import Fold
from emgnet.models.base import Model
from emgnet.training.plan import Pipeline, Plan
from emgnet.training.trainer import Trainer


@dataclass(kw_only=True)
class Experiment(Pipeline):
    """A pipeline, and the model that is trained and tested on each of its folds."""

    model: Model
    trainer: Trainer = field(default_factory=Trainer)
    seed: int = 0
    final_fit: bool = False
    calibration: str = "none"

    def plan(self) -> Plan:
        """Check the model and the machine, then read and check the data."""
        self.trainer.device()
        self.trainer.check(self.model)
        self.model.accept([feature.name for feature in self.features])
        return Plan(self)

    def tested_folds(self, plan: Plan) -> list[Fold]:
        folds = plan.folds()
        for fold in folds if self.calibration != "none" else ():
            if absent := {t.gesture for t in fold.train} - {t.gesture for t in fold.calibration}:
                raise EmgnetError(
                    f"calibration={self.calibration} needs every gesture, and {fold.name} has no "
                    f"trial of {listing(sorted(absent))}. Add one, or set calibration=none."
                )
        return folds
