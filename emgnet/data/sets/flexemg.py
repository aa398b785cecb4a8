"""A flexible 16 × 4 grid, worn again on another day (Moin et al. 2018; GPL-3.0)."""

from collections.abc import Iterator

import numpy as np

from emgnet.core.errors import EmgnetError
from emgnet.data.dataset import Dataset, Filters
from emgnet.data.recording import Grid, Recording, Segment, grid_of
from emgnet.data.sets.matlab import matrix, read_mat
from emgnet.data.sources import DataFile

_FILE = r"(\d+)-Session(\d+)(Train|Test)/\d+-(\d+)\.mat"
_CHANNELS = 64
_GESTURE_SAMPLES = 5000
_MARGIN_SAMPLES = 1000  # left out at each end, so the middle 3 s of each 5 s are used
_TRIALS_PER_FOLDER = 10


class FlexEMG(Dataset):
    """Four gestures and rest, on a flexible 16 × 4 grid at 1 kHz (Moin et al. 2018).

    You supply the files. The middle 3 s of each 5 s gesture are used, and `holdout` tests on the
    last 30% of the trials.

    Args:
        root: The folder of the files or zips; by default `$EMGNET_DATA/flexemg`,
            else `data/flexemg`.
        subjects: The subjects to use; by default all that are found.
        sessions: The sessions to use; by default all.
    """

    name = "flexemg"
    people = 3
    gestures = ("rest", "fist", "raise", "lower", "open")
    remedy = "Get https://github.com/a-moin/flexemg and put it there."

    def filters(self) -> Filters:
        return Filters(20, 380, (60,))

    def find(self) -> dict[str, list[DataFile]]:
        return self.matching(_FILE, lambda match: str(int(match[1])))

    def _grid(self) -> Grid:
        for [source] in self.matching(r"arraymap\.mat", lambda _: "").values():
            numbers = matrix(source, "arraymap", read_mat(source, "arraymap")["arraymap"], 4)
            if sorted(numbers.ravel()) == list(range(1, _CHANNELS + 1)):
                return grid_of(numbers - 1)
        raise EmgnetError(f"{self.folder} has no arraymap.mat of 64 channels. {self.remedy}")

    def read(self, subject: str, sources: list[DataFile]) -> Iterator[Recording]:
        grid = self._grid()
        for source in sources:
            match = self.match(_FILE, source)
            assert match
            trial = int(match[4])
            if match[3].lower() == "test" and trial <= _TRIALS_PER_FOLDER:
                trial += _TRIALS_PER_FOLDER
            content = read_mat(source, "raw", "p")
            raw = matrix(source, "raw", content["raw"], 96)
            try:
                p = content["p"]
                order = ["rest", *(p["labelnames"][int(i) - 1].lower() for i in p["sequence"])]
                millivolts = np.float32(p["lsbmV"])
            except (KeyError, IndexError, TypeError, ValueError, AttributeError):
                raise EmgnetError(
                    f"{source}: p does not list the gestures. Get it again."
                ) from None
            if len(raw) < _GESTURE_SAMPLES * len(order):
                raise EmgnetError(f"{source} ends before its last gesture. Get the file again.")
            yield Recording(
                signal=raw[:, :_CHANNELS].T * millivolts,
                rate_hz=1000,
                segments=[
                    Segment(
                        i * _GESTURE_SAMPLES + _MARGIN_SAMPLES,
                        (i + 1) * _GESTURE_SAMPLES - _MARGIN_SAMPLES,
                        gesture,
                        trial,
                    )
                    for i, gesture in enumerate(order)
                ],
                source=str(source),
                subject=subject,
                session=str(int(match[2])),
                grid=grid,
                unit="mV",
            )
