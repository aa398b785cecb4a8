"""Where a run's curves and scores are logged, as they come."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emgnet.core.errors import warn
from emgnet.core.settings import Settings
from emgnet.core.storage import print_csv, write_csv

Values = Mapping[str, float]


@dataclass
class Job:
    """What a tracker is told of its run. `sweep` is the name of the sweep that it is part of."""

    folder: Path
    config: Mapping[str, Any]
    simulated: bool
    classes: list[str]
    sweep: str | None


class Tracker(Settings):
    """Gets `open`, then `epoch` and `fold` as training goes, `finish` on success, and `close`."""

    key = "logger"

    def open(self, job: Job) -> bool:
        """Begin. True if it already holds what an earlier, stopped attempt logged."""
        raise NotImplementedError

    def epoch(self, fold: str, epoch: int, values: Values) -> None:
        """A network has ended an epoch, counted from 1."""

    def fold(self, result: Mapping[str, Any], scores: Values) -> None:
        """A fold has been tested."""

    def finish(self, results: Mapping[str, Any]) -> None:
        """The run's files are written."""

    def close(self, failed: bool) -> None:
        """Let go of files and connections."""


class CsvTracker(Tracker):
    """`metrics.csv`: a row for each value. A fold's scores have no epoch."""

    def open(self, job: Job) -> bool:
        self.path = job.folder / "metrics.csv"
        write_csv(self.path, ("fold", "epoch", "metric", "value"), [])
        return False

    def epoch(self, fold: str, epoch: int | None, values: Values) -> None:
        with self.path.open("a", encoding="utf-8", newline="") as out:
            print_csv(out, None, ((fold, epoch, name, value) for name, value in values.items()))

    def fold(self, result: Mapping[str, Any], scores: Values) -> None:
        self.epoch(result["name"], None, scores)


class Tracking:
    """Feeds a tracker. If that fails, the user is warned once and training goes on without it.

    What is not `new` was logged by an earlier attempt, and is sent only to a tracker that lacks it.
    """

    def __init__(self, tracker: Tracker, job: Job) -> None:
        self.tracker, self.job, self.failed = tracker, job, False
        self._continues = self._call("open", job)

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            if not self.failed or method == "close":
                return getattr(self.tracker, method)(*arguments)
        except Exception as error:
            if not self.failed:
                cause = (str(error).strip() or repr(error)).splitlines()[0].rstrip(".")
                warn(
                    f"Logging failed, and the run goes on without it: {cause}. To log it "
                    f"afterwards, repeat the command with out={self.job.folder}."
                )
            self.failed = True

    def epoch(self, fold: str, epoch: int, values: Values, new: bool = True) -> None:
        if new or not self._continues:
            self._call("epoch", fold, epoch, values)

    def fold(self, result: Mapping[str, Any], scores: Values, new: bool = True) -> None:
        if not new:
            for key, prefix in (("history", ""), ("refit_history", "refit_")):
                for epoch, values in _epochs(result.get(key, {}), prefix):
                    self.epoch(result["name"], epoch, values, new)
        if scores and (new or not self._continues):
            self._call("fold", result, scores)

    def finish(self, results: Mapping[str, Any]) -> None:
        self._call("finish", results)

    def close(self, failed: bool) -> None:
        self._call("close", failed)


def _epochs(history: Mapping[str, list[float]], prefix: str) -> Iterator[tuple[int, Values]]:
    for epoch, values in enumerate(zip(*history.values(), strict=True), 1):
        yield epoch, {prefix + name: value for name, value in zip(history, values, strict=True)}
