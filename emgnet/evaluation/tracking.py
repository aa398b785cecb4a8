"""Where a run's curves and scores are logged."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from emgnet.core.settings import Settings
from emgnet.core.storage import write_csv
from emgnet.evaluation.metrics import METRICS


class Tracker(Settings):
    key = "logger"

    def log(self, folder: Path, results: dict[str, Any]) -> None:
        raise NotImplementedError


def epochs(fold: dict[str, Any]) -> Iterator[tuple[int, dict[str, float]]]:
    """A network's curves, an epoch at a time."""
    history = fold["history"]
    for epoch, values in enumerate(zip(*history.values(), strict=True), 1):
        yield epoch, dict(zip(history, values, strict=True))


def final_scores(fold: dict[str, Any]) -> dict[str, float]:
    return {n: fold[n] for n in (*METRICS, "validation_accuracy") if fold[n] is not None}


class CsvTracker(Tracker):
    """`metrics.csv`: a row for each value. Final scores have no epoch."""

    def log(self, folder: Path, results: dict[str, Any]) -> None:
        rows = (
            (fold["name"], epoch, name, value)
            for fold in results["folds"]
            for epoch, values in [*epochs(fold), (None, final_scores(fold))]
            for name, value in values.items()
        )
        write_csv(folder / "metrics.csv", ("fold", "epoch", "metric", "value"), rows)
