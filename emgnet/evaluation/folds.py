"""Training and testing one fold."""

from typing import Any

import numpy as np
import torch

from emgnet.core.stopwatch import Stopwatch
from emgnet.data.splits import Fold
from emgnet.decoding.calibration import calibrate
from emgnet.decoding.decoder import Decoder
from emgnet.evaluation import illustrations, metrics
from emgnet.evaluation.experiment import Experiment
from emgnet.training.classifier import Classifier
from emgnet.training.fitting import train_fold
from emgnet.training.plan import Plan
from emgnet.training.trainer import Watch
from emgnet.training.windows import SubjectWindows

PREDICTION_COLUMNS = (
    "fold", "subject", "session", "trial", "start_s", "gesture", "predicted", "confidence",
)  # fmt: skip
_TEST_BATCH = 512


class FoldRunner:
    """Trains and tests an experiment's folds. `example` is the subject whose signal is drawn."""

    def __init__(self, experiment: Experiment, plan: Plan, example: str) -> None:
        self.experiment, self.plan, self.example = experiment, plan, example
        self.drawn: dict[str, dict[str, Any]] = {}

    def run(self, fold: Fold, watched: Watch | None = None) -> tuple[Decoder, dict[str, Any]]:
        """The decoder, and a record with the fold's `result`, `predictions` and `illustrations`."""
        experiment, watch = self.experiment, Stopwatch()
        data = self.plan.load(fold, experiment.trainer.device(), watch, self._draw)
        with watch("train"):
            classifier, fitted, validation_accuracy = train_fold(
                experiment.model, data, experiment.trainer.replace(watched), experiment.seed
            )
        front, classes, windows = data.front, data.classes, data.subjects[fold.subject]
        if fold.calibration and self.experiment.calibration != "none":
            with watch("calibrate"):
                windows, classifier = self._calibrate(fold, classifier.cpu(), classes)
                front = windows.front
        with watch("test"):
            scores, rows = self._test(fold, windows, classifier, classes) if fold.test else ({}, [])
        result = {
            "name": fold.name,
            "subject": fold.subject,
            "session": fold.session,
            **self._trial_lists(fold),
            "validation_accuracy": validation_accuracy,
            **scores,
            "chosen": fitted.chosen,
            "history": fitted.history,
            "refit_history": fitted.refit_history,
            "seconds": watch.seconds,
        }
        decoder = Decoder(front, classifier, classes, self.experiment.data.simulated)
        drawn = self.drawn.get(fold.subject, {})
        return decoder, {"result": result, "predictions": rows, "illustrations": drawn}

    def _draw(self, subject: str, windows: SubjectWindows) -> None:
        classes = self.plan.survey.classes
        self.drawn[subject] = illustrations.of(windows, classes, subject == self.example)

    def _calibrate(
        self, fold: Fold, classifier: Classifier, classes: list[str]
    ) -> tuple[SubjectWindows, Classifier]:
        """The subject is read again, as a shifted grid changes the features."""
        windows = SubjectWindows(self.experiment.data.load(fold.subject), self.plan.front, "cpu")
        index = windows.select(fold.calibration)
        labelled = self.experiment.calibration == "labelled"
        labels = torch.from_numpy(windows.labels(index, classes)) if labelled else None
        windows.front, classifier = calibrate(
            windows.front, classifier, windows.filtered, windows.position[index], labels
        )
        return windows, classifier

    def _test(
        self, fold: Fold, windows: SubjectWindows, classifier: Classifier, classes: list[str]
    ) -> tuple[dict[str, Any], list[list[Any]]]:
        everything = self.plan.survey.classes
        index = windows.select(fold.test)
        batches = np.array_split(index, -(-len(index) // _TEST_BATCH))
        probabilities = np.zeros((len(index), len(everything)), np.float32)
        probabilities[:, [everything.index(gesture) for gesture in classes]] = np.concatenate(
            [classifier(windows.values(batch)).cpu().numpy() for batch in batches]
        )
        rows = []
        for i, row in zip(index, probabilities, strict=True):
            trial = windows.trials[windows.segment[i]]
            start_s = int(windows.start[i]) / self.plan.survey.rate_hz
            where = [fold.name, trial.subject, trial.session, trial.number, start_s]
            rows.append(
                [*where, trial.gesture, everything[row.argmax()], round(float(row.max()), 6)]
            )
        true = windows.labels(index, everything)
        return metrics.score(true, probabilities, windows.segment[index]), rows

    def _trial_lists(self, fold: Fold) -> dict[str, list[int | str]]:
        """Trial numbers, or `subject/session/number` where a fold spans several sessions."""
        crosses = self.experiment.split.crosses
        return {
            f"{role}_trials": list(
                dict.fromkeys(
                    f"{t.subject}/{t.session}/{t.number}" if crosses else t.number
                    for t in getattr(fold, role)
                )
            )
            for role in ("train", "validation", "calibration", "test")
        }
