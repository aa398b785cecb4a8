"""Training and testing one fold."""

import time
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from emgnet.data.splits import Fold, Trials
from emgnet.decoding.calibration import calibrate
from emgnet.decoding.decoder import Decoder
from emgnet.evaluation import illustrations, metrics
from emgnet.evaluation.experiment import Experiment, Plan
from emgnet.models.base import Examples, class_means
from emgnet.training.classifier import Classifier, train_classifier
from emgnet.training.windows import SubjectWindows

PREDICTION_COLUMNS = (
    "fold", "subject", "session", "trial", "start_s", "gesture", "predicted", "confidence",
)  # fmt: skip
_TEST_BATCH = 512


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - start


class FoldRunner:
    """Holds the features of the subjects that the current fold needs, and of no others."""

    def __init__(self, experiment: Experiment, plan: Plan) -> None:
        self.experiment, self.plan = experiment, plan
        self.subjects: dict[str, SubjectWindows] = {}
        self.drawn: dict[str, dict[str, Any]] = {}

    def run(self, fold: Fold) -> tuple[Decoder, dict[str, Any]]:
        """The decoder, and a record with the fold's `result`, `predictions` and `illustrations`."""
        watch = Stopwatch()
        self._load({t.subject for t in fold.train + fold.test}, watch)
        trained = {trial.gesture for trial in fold.train}
        classes = [gesture for gesture in self.plan.survey.classes if gesture in trained]
        with watch("train"):
            classifier, fitted, validation_accuracy = train_classifier(
                self.experiment.model,
                self.plan.front,
                len(classes),
                self._examples(fold.train, classes),
                self._examples(fold.validation, classes) if fold.validation else None,
                self.experiment.trainer
                if fold.test
                else self.experiment.trainer.replace(refit=True),
                zlib.crc32(f"{self.experiment.seed}/{fold.name}".encode()),
            )
            classifier.maps = torch.nn.Buffer(self._maps(fold.train + fold.validation, classes))
        front, windows = self.plan.front, self.subjects[fold.subject]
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
            "seconds": watch.seconds,
        }
        decoder = Decoder(front, classifier, classes, self.experiment.data.simulated)
        drawn = self.drawn.get(fold.subject, {})
        return decoder, {"result": result, "predictions": rows, "illustrations": drawn}

    def _load(self, needed: set[str], watch: Stopwatch) -> None:
        self.subjects = {name: own for name, own in self.subjects.items() if name in needed}
        data = self.experiment.data
        for subject in data.files:
            recordings, self.plan.first = self.plan.first, []  # the first subject's, once
            if subject in needed and subject not in self.subjects:
                with watch("load"):
                    recordings = recordings or data.load(subject)
                with watch("features"):
                    windows = SubjectWindows(recordings, self.plan.front, self.plan.device)
                    first = subject == self.plan.folds[0].subject
                    self.drawn[subject] = illustrations.of(windows, self.plan.survey.classes, first)
                    windows.compute(self.experiment.cache)
                self.subjects[subject] = windows

    def _examples(self, trials: Trials, classes: list[str]) -> Examples:
        overlap = all(feature.stored for feature in self.plan.front.features)
        chosen = [(own, own.select(trials, overlap)) for own in self.subjects.values()]
        x = torch.cat([own.values(index) for own, index in chosen if len(index)])
        y = np.concatenate([own.labels(index, classes) for own, index in chosen])
        return x, torch.from_numpy(y).to(x.device)

    def _maps(self, trials: Trials, classes: list[str]) -> torch.Tensor:
        chosen = [(own, own.select(trials)) for own in self.subjects.values()]
        levels = torch.cat([own.levels[index] for own, index in chosen])
        y = np.concatenate([own.labels(index, classes) for own, index in chosen])
        return class_means(levels, torch.from_numpy(y), len(classes))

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
