"""An experiment's settings, and the checks that turn them into a plan."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field

import torch

from emgnet.core.errors import EmgnetError, listing, warn
from emgnet.core.layout import Layout, Window
from emgnet.data.dataset import Dataset
from emgnet.data.preprocess import Preprocess
from emgnet.data.recording import Recording
from emgnet.data.splits import Fold, Split
from emgnet.data.survey import Survey, survey
from emgnet.features.base import Feature
from emgnet.features.frontend import FrontEnd
from emgnet.models.base import Model
from emgnet.training.cache import FeatureCache
from emgnet.training.trainer import Trainer


@dataclass
class Plan:
    """`first` holds the first subject's recordings until they are used."""

    survey: Survey
    front: FrontEnd
    folds: list[Fold]
    first: list[Recording]
    device: str
    warnings: list[str]


@dataclass(kw_only=True)
class Experiment:
    data: Dataset
    features: Sequence[Feature]
    model: Model
    preprocess: Preprocess = field(default_factory=Preprocess)
    window: Window = field(default_factory=Window)
    split: Split = field(default_factory=Split)
    trainer: Trainer = field(default_factory=Trainer)
    cache: FeatureCache = field(default_factory=FeatureCache)
    seed: int = 0
    final_fit: bool = False
    calibration: str = "none"

    def plan(self) -> Plan:
        """Read all data once, and refuse whatever would fail later."""
        device = self.trainer.device()
        self.model.accept([feature.name for feature in self.features])
        found, first = survey(self.data)
        samples, step = self.window.in_samples(found.rate_hz)
        layout = Layout(
            found.rate_hz, found.channels, samples, step, found.grid, found.unit, found.unused
        )
        notes = found.warnings() + self._drop_short_trials(found, layout)
        preprocess = self.preprocess.suited_to(found.rate_hz, self.data.filters())
        preprocess.denoised(torch.zeros(1, samples))
        front = FrontEnd(layout, preprocess, self.features)
        folds = self.split.divide(self.data, found)
        for fold in folds if self.calibration != "none" else ():
            if absent := {t.gesture for t in fold.train} - {t.gesture for t in fold.calibration}:
                raise EmgnetError(
                    f"calibration={self.calibration} needs every gesture, and {fold.name} has no "
                    f"trial of {listing(sorted(absent))}. Add one, or set calibration=none."
                )
        for note in self.data.notes():
            print(note, file=sys.stderr)
        for note in notes:
            warn(note)
        return Plan(found, front, folds, first, device, notes)

    def _drop_short_trials(self, found: Survey, layout: Layout) -> list[str]:
        fits = [bool(layout.starts(e.segment.start, e.segment.stop)) for e in found.entries]
        short = [entry for entry, ok in zip(found.entries, fits, strict=True) if not ok]
        if not short:
            return []
        found.entries = [entry for entry, ok in zip(found.entries, fits, strict=True) if ok]
        left = {entry.trial[:3] for entry in found.entries}
        if lost := [entry for entry in short if entry.trial[:3] not in left]:
            ms = 1000 * (lost[0].segment.stop - lost[0].segment.start) / layout.rate_hz
            raise EmgnetError(
                f"window.length_ms={self.window.length_ms:g} is longer than the trials allow: "
                f"{lost[0].trial} lasts {ms:g} ms ({lost[0].source}). Use a shorter window."
            )
        return [
            f"{len(short)} segments hold no whole window of window.length_ms="
            f"{self.window.length_ms:g}, and are left out: "
            f"{listing((f'{e.trial} ({e.source})' for e in short), 3)}."
        ]
