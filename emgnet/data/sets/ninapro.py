"""Ninapro DB1 and DB2 (Atzori et al. 2014), and DB5 (Pizzolato et al. 2017)."""

from collections.abc import Iterable, Iterator
from typing import ClassVar

import numpy as np

from emgnet.core.errors import EmgnetError, listing
from emgnet.core.settings import Texts
from emgnet.data.dataset import Dataset, Filters
from emgnet.data.recording import Recording, Segment, runs
from emgnet.data.sets.capgmyo import FINGER_MOVEMENTS
from emgnet.data.sets.download import download_zip
from emgnet.data.sets.matlab import matrix, read_mat
from emgnet.data.sources import DataFile

_FILE = r"S(\d+)_(?:A1_)?E(\d)(?:_A1)?\.mat"
_MOVEMENTS = {"fingers": 12, "hand": 17, "grasps": 23, "force": 9}  # how many each exercise has
_MAX_LENGTH_MISMATCH_S = 1  # between a file's EMG and its labels or targets
_SENSORS = {"glove": 22, "force": 6}


class _Ninapro(Dataset):
    """The reader that the Ninapro databases share. Each file holds one exercise of a subject."""

    gestures = ("rest", *FINGER_MOVEMENTS)
    remedy = "Get the subjects' zips from https://ninapro.hevs.ch and put them there."
    test_trials: ClassVar[tuple[int, ...]] = (2, 5)
    kinds: ClassVar[tuple[str, ...]] = ("fingers", "hand", "grasps")
    known_targets: ClassVar[tuple[str, ...]] = ("glove",)
    archive: ClassVar[str]
    columns: ClassVar[int]
    rate_hz: ClassVar[int]

    exercises: Texts = ("1",)  # type: ignore[assignment]
    rest: bool = False
    url: str = "https://ninapro.hevs.ch/files"

    def __post_init__(self) -> None:
        super().__post_init__()
        known = {name: i for i, kind in enumerate(self.kinds, 1) for name in (str(i), kind)}
        if unknown := [name for name in self.exercises if name not in known]:
            raise EmgnetError(
                f"data.exercises names {listing(unknown)}, which {self.name} does not have. "
                f"Choose from 1, 2, 3, or by kind from {listing(self.kinds)}."
            )
        self.numbers = sorted({known[name] for name in self.exercises})
        if self.targets:
            self._check_targets(self.targets)

    def _check_targets(self, targets: list[str]) -> None:
        if len(targets) > 1:
            raise EmgnetError("No exercise has both glove and force. Name one in data.targets.")
        forced = targets == ["force"]
        having = [i for i, kind in enumerate(self.kinds, 1) if (kind == "force") == forced]
        if lacking := sorted(set(self.numbers) - set(having)):
            raise EmgnetError(
                f"Exercise {listing(lacking)} of {self.name} has no {targets[0]}. "
                f"Set data.exercises=[{','.join(map(str, having))}]."
            )
        if self.rest:
            raise EmgnetError(
                "data.rest has no meaning with data.targets: each trial then includes the rest "
                "before its movement. Leave it out."
            )

    def filters(self) -> Filters:
        return Filters(None, None, ())

    def find(self) -> dict[str, list[DataFile]]:
        return self.matching(_FILE, lambda match: str(int(match[1])))

    def download(self, present: Iterable[str]) -> bool:
        absent = self.absent(present, map(str, range(1, self.people + 1)))
        for subject in absent:
            path = self.archive.format(subject)
            download_zip(f"{self.url}/{path}", self.folder / path.rpartition("/")[2])
        return bool(absent)

    def read(self, subject: str, sources: list[DataFile]) -> Iterator[Recording]:
        # The exercise is taken from the file's name: its own `exercise` field is wrong in DB5.
        files = {int(match[2]): s for s in sources if (match := self.match(_FILE, s))}
        for exercise in self.numbers:
            if exercise not in files:
                raise EmgnetError(
                    f"{self.folder} has no file of exercise {exercise} for subject {subject}. "
                    f"Change data.exercises, or add it. {self.remedy}"
                )
            source = files[exercise]
            names = ("restimulus", "rerepetition", "stimulus", "repetition")
            content = read_mat(source, "emg", *self.targets or (), optional=names)
            signal = matrix(source, "emg", content["emg"], self.columns).T
            pair = names[:2] if {*names[:2]} <= {*content} else names[2:]
            labels, repetitions = (np.ravel(content.get(name, [])).astype(int) for name in pair)
            lengths = (signal.shape[1], len(labels), len(repetitions))
            if np.ptp(lengths) > _MAX_LENGTH_MISMATCH_S * self.rate_hz or not labels.any():
                raise EmgnetError(f"{source}: {pair[0]} does not label emg. Get the file again.")
            targets, outputs = None, []
            for name in self.targets or ():
                targets = self._sensors(source, name, content[name], signal.shape[1])
                outputs = [f"{name} {i + 1}" for i in range(len(targets))]
            yield Recording(
                signal=signal,
                rate_hz=self.rate_hz,
                segments=self._segments(source, exercise, labels[: min(lengths)], repetitions),
                source=str(source),
                subject=subject,
                targets=targets,
                outputs=tuple(outputs),
            )

    def _sensors(self, source: DataFile, name: str, value: object, samples: int) -> np.ndarray:
        """The glove's or force sensors' values, cut or padded with NaN to `(sensors, samples)`."""
        values = matrix(source, name, value, _SENSORS[name]).T
        if abs(values.shape[1] - samples) > _MAX_LENGTH_MISMATCH_S * self.rate_hz:
            raise EmgnetError(
                f"{source}: {name} has {values.shape[1]} samples, but emg has {samples}. "
                "Get the file again."
            )
        sensors = np.full((len(values), samples), np.nan, np.float32)
        sensors[:, : values.shape[1]] = values[:, :samples]
        return sensors

    def _segments(
        self, source: DataFile, exercise: int, labels: np.ndarray, repetitions: np.ndarray
    ) -> list[Segment]:
        kind = self.kinds[exercise - 1]
        count = _MOVEMENTS[kind]
        earlier = sum(_MOVEMENTS[other] for other in self.kinds[: exercise - 1])
        offset = earlier if labels[labels > 0].min() > earlier else 0  # DB2 does not restart at 1
        segments: list[Segment] = []
        end = 0
        for start, stop in runs(labels):
            if labels[start]:
                number = int(labels[start]) - offset
                if not 1 <= number <= count:
                    raise EmgnetError(
                        f"{source} has movement {labels[start]}, which is not in exercise "
                        f"{exercise} of {self.name}. Check that data= names the right database."
                    )
                trial = int(np.median(repetitions[start:stop]))
                if self.rest and start > end:
                    segments.append(Segment(end, start, "rest", trial))
                name = FINGER_MOVEMENTS[number - 1] if kind == "fingers" else f"{kind} {number}"
                segments.append(Segment(end if self.targets else start, stop, name, trial))
                end = stop
        return segments


class NinaproDB1(_Ninapro):
    """Ninapro DB1: 27 subjects, 10 channels of envelopes at 100 Hz (Atzori et al. 2014).

    Missing subjects are downloaded. `holdout` tests on repetitions 2, 5 and 7.

    Args:
        root: The folder of the files or zips; by default `$EMGNET_DATA/ninapro_db1`,
            else `data/ninapro_db1`.
        subjects: The subjects to use; by default all that are found.
        exercises: The sets of movements to use, by number (1, 2, 3) or by name
            (`fingers`, `hand`, `grasps`).
        rest: Whether pauses form a class. Each belongs to the repetition that follows it.
        targets: `glove`, to regress on the data glove's 22 sensors. A trial is then a movement with
            the rest before it.
        url: Where to download from, such as a mirror.
    """

    name = "ninapro_db1"
    test_trials = (2, 5, 7)
    archive, people, columns, rate_hz = "DB1/Preprocessed/s{}.zip", 27, 10, 100


class NinaproDB2(_Ninapro):
    """Ninapro DB2: 40 subjects, 12 channels at 2 kHz (Atzori et al. 2014).

    Missing subjects are downloaded. `holdout` tests on repetitions 2 and 5.

    Args:
        root: The folder of the files or zips; by default `$EMGNET_DATA/ninapro_db2`,
            else `data/ninapro_db2`.
        subjects: The subjects to use; by default all that are found.
        exercises: The sets of movements to use, by number (1, 2, 3) or by name
            (`hand`, `grasps`, `force`).
        rest: Whether pauses form a class. Each belongs to the repetition that follows it.
        targets: `glove`, to regress on the data glove's 22 sensors. A trial is then a movement with
            the rest before it. Or `force`, for the six force sensors of exercise 3.
        url: Where to download from, such as a mirror.
    """

    name = "ninapro_db2"
    kinds = ("hand", "grasps", "force")
    known_targets = ("glove", "force")
    archive, people, columns, rate_hz = "DB2_Preproc/DB2_s{}.zip", 40, 12, 2000

    def filters(self) -> Filters:
        return Filters(10, 500, ())


class NinaproDB5(_Ninapro):
    """Ninapro DB5: 10 subjects, 16 channels at 200 Hz (Pizzolato et al. 2017).

    Missing subjects are downloaded. `holdout` tests on repetitions 2 and 5.

    Args:
        root: The folder of the files or zips; by default `$EMGNET_DATA/ninapro_db5`,
            else `data/ninapro_db5`.
        subjects: The subjects to use; by default all that are found.
        exercises: The sets of movements to use, by number (1, 2, 3) or by name
            (`fingers`, `hand`, `grasps`).
        rest: Whether pauses form a class. Each belongs to the repetition that follows it.
        targets: `glove`, to regress on the data glove's 22 sensors. A trial is then a movement with
            the rest before it.
        url: Where to download from, such as a mirror.
    """

    name = "ninapro_db5"
    archive, people, columns, rate_hz = "DB5_Preproc/s{}.zip", 10, 16, 200
