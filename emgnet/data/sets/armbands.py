"""Recordings of the Myo armband: 8 channels in a ring round the forearm, at 200 Hz, filtered."""

import re
from collections.abc import Iterable, Iterator
from typing import ClassVar, Literal

import numpy as np

from emgnet.core.errors import EmgnetError
from emgnet.data.dataset import Dataset, Filters
from emgnet.data.names import natural
from emgnet.data.reading.table import Reading
from emgnet.data.recording import Recording, Segment, lost_spans, ring_of, runs
from emgnet.data.sets.download import download_zip
from emgnet.data.sources import DataFile

_RATE_HZ, _CHANNELS = 200, 8
_WRIST = ("rest", "flexion", "extension", "radial", "ulnar", "pronation", "supination")


class Armband(Dataset):
    """The base of data sets from a ring of 8 electrodes that are published on GitHub.

    `repository` is downloaded at `commit`. `file` is a regular expression for the recordings'
    paths, whose first group is the subject.
    """

    repository: ClassVar[str]
    commit: ClassVar[str]
    file: ClassVar[str]
    sampled_hz: ClassVar[float] = _RATE_HZ
    protocol: ClassVar[str] = "first_session"
    remedy = "Put the zip of its repository there."

    url: str = "https://github.com"

    def filters(self) -> Filters:
        return Filters(None, None, ())

    def find(self) -> dict[str, list[DataFile]]:
        return self.matching(self.file, lambda match: match[1])

    def download(self, present: Iterable[str]) -> bool:
        if not present:
            target = self.folder / f"{self.repository.partition('/')[2]}.zip"
            download_zip(f"{self.url}/{self.repository}/archive/{self.commit}.zip", target)
        return not present

    def _matched(self, sources: list[DataFile]) -> list[tuple[DataFile, re.Match[str]]]:
        ordered = sorted(sources, key=lambda source: natural(source.name))
        return [(source, match) for source in ordered if (match := self.match(self.file, source))]

    def _gesture(self, source: DataFile, number: int) -> str:
        if not 0 <= number < len(self.gestures):
            raise EmgnetError(f"{source} is of no gesture that {self.name} has. Remove it.")
        return self.gestures[number]

    def _recording(
        self,
        source: DataFile,
        subject: str,
        session: object,
        signal: np.ndarray,
        segments: list[Segment],
    ) -> Recording:
        return Recording(
            signal=signal,
            rate_hz=self.sampled_hz,
            segments=segments,
            source=str(source),
            subject=subject,
            session=str(session),
            grid=ring_of(_CHANNELS),
            lost=lost_spans(signal),
        )


def read_columns(source: DataFile, first: int = 1, count: int = _CHANNELS) -> np.ndarray:
    """`count` columns of a text file as `(count, time)`, from column `first` (counted from 1)."""
    from emgnet.data.reading.signal_file import SignalFile

    columns = [str(first + number) for number in range(count)]
    return SignalFile(source, Reading(channels=columns)).signal()


class _Ciil(Armband):
    repository, commit = "LibEMG/CIILData", "b7230dd253b3cd2c2603f5fdeb0c3711551ba19f"
    gestures = ("close", "open", "rest", "extension", "flexion")
    window_ms = (200, 50)

    def read(self, subject: str, sources: list[DataFile]) -> Iterator[Recording]:
        found = [(s, (m[2].lower(), int(m[3])), int(m[4])) for s, m in self._matched(sources)]
        for session, tested in enumerate((False, True), 1):
            own = [row for row in found if ("trial" in row[1][0]) == tested]
            repetitions = list(dict.fromkeys(repetition for _, repetition, _ in own))
            for source, repetition, number in own:
                signal, trial = read_columns(source), repetitions.index(repetition) + 1
                segment = Segment(0, signal.shape[1], self._gesture(source, number), trial)
                yield self._recording(source, subject, session, signal, [segment])


class CiilShift(_Ciil):
    """Five gestures of 21 people (Campbell et al. 2024). In session 2, the band is turned by 45°.

    Args:
        root, subjects, sessions, url: As in `CiilMinimal`.
    """

    name, people = "ciil_shift", 21
    file = r"ElectrodeShift/subject(\d+)/(training|trial_[1-4])/R_(\d+)_C_(\d+)\.csv"


class CiilMinimal(_Ciil):
    """Five gestures of 11 people (Campbell et al. 2024). Session 1 has one second of each.

    Args:
        root: The folder of the files or zips; by default `$EMGNET_DATA/ciil_minimal`,
            else `data/ciil_minimal`.
        subjects, sessions: Those to use; by default all that are found.
        url: Where GitHub, or a mirror of it, is.
    """

    name, people = "ciil_minimal", 11
    file = r"MinimalTrainingData/subject(\d+)/(train|test/trial_\d+)/R_(\d+)_C_(\d+)\.csv"


class MyoArmband(Armband):
    """Seven gestures (Côté-Allard et al. 2019). Sessions 2 and 3 are the folders Test0 and Test1.

    The four people whom the paper leaves out are used only if `subjects` names them.

    Args:
        part: `evaluation` has 17 people, and `pretraining` 19 others with one session each, whose
            names begin with `pre_`.
        root, subjects, sessions, url: As in `CiilMinimal`.
    """

    name, repository = "myo_armband", "UlysseCoteAllard/MyoArmbandDataset"
    commit = "4de3efef85356fbf565d96a150f386d99165cfee"
    file = r"(Evaluation|PreTraining)Dataset/(\w+)/(training0|Test0|Test1)/classe_(\d+)\.dat"
    gestures = ("rest", "radial", "flexion", "ulnar", "extension", "close", "open")
    people, window_ms = 17, (260, 25)
    left_out: ClassVar = ("Male15", "pre_Female7", "pre_Female8", "pre_Female9")

    part: Literal["evaluation", "pretraining", "all"] = "evaluation"

    def find(self) -> dict[str, list[DataFile]]:
        found = self.matching(self.file, lambda m: "pre_" * (m[1].lower() == "pretraining") + m[2])
        other = {"evaluation": True, "pretraining": False}.get(self.part)
        return {
            subject: sources
            for subject, sources in found.items()
            if self.subjects
            or (subject.startswith("pre_") != other and subject not in self.left_out)
        }

    def download(self, present: Iterable[str]) -> bool:
        return super().download(self.matching(self.file, lambda match: ""))

    def read(self, subject: str, sources: list[DataFile]) -> Iterator[Recording]:
        for source, match in self._matched(sources):
            if source.size % (2 * _CHANNELS):
                raise EmgnetError(f"{source} is truncated. Get the file again.")
            signal = np.frombuffer(source.read(), "<i2").reshape(-1, _CHANNELS).T
            trial, number = divmod(int(match[4]), len(self.gestures))
            session = ("training0", "test0", "test1").index(match[3].lower()) + 1
            segment = Segment(0, signal.shape[1], self.gestures[number], trial + 1)
            yield self._recording(source, subject, session, signal, [segment])


class _Kanoga(Armband):
    gestures = (*_WRIST, "close", *(f"combination {number}" for number in range(9, 23)))
    held: ClassVar[tuple[int, int]]  # the samples that are scored

    movements: Literal[8, 22] = 22

    def read(self, subject: str, sources: list[DataFile]) -> Iterator[Recording]:
        for source, match in self._matched(sources):
            *_, day, movement, trial = ("1", *match.groups()[1:])
            gesture = self._gesture(source, int(movement) - 1)
            if int(movement) <= self.movements:
                if (signal := read_columns(source)).shape[1] < self.held[1]:
                    raise EmgnetError(f"{source} is truncated. Get the file again.")
                segment = Segment(*self.held, gesture, int(trial))
                yield self._recording(source, subject, int(day), signal, [segment])


class KanogaPeople(_Kanoga):
    """Five trials of 22 movements by 25 people (Kanoga et al. 2021). Seconds 2 to 3.5 are scored.

    Args:
        movements: 22, or 8 for the single movements without their combinations.
        root, subjects, sessions, url: As in `CiilMinimal`.
    """

    name, repository = "kanoga_people", "Suguru55/SS-STM_for_MyoDatasets"
    commit = "25c3b2c96fb85705dce483e3513124c1f17f2c17"
    file = r"sub(\d+)/M(\d+)T(\d+)\.csv"
    people, protocol, test_trials, held = 25, "holdout", (5,), (400, 700)


class KanogaDays(_Kanoga):
    """22 movements by 5 people, with the band put on anew on each of 30 days (Kanoga et al. 2020).

    Args:
        movements: 22, or 8 for the single movements without their combinations.
        root, subjects, sessions, url: As in `CiilMinimal`.
    """

    name, repository = "kanoga_days", "Suguru55/Wearable_Sensor_Long-term_sEMG_Dataset"
    commit = "005b70cb0fd54f186e4fa17bcf66dcaf32937aa5"
    file = r"sub(\d+)/day(\d+)/D\d+M(\d+)T(\d+)\.csv"
    people, held = 5, (0, 300)


class MyoReadings(Armband):
    """Continuous use of a Myo armband: in each file, rest and one gesture alternate every 5 s.

    The data is that of the GitHub repository `aljazfrancic/myo-readings-dataset`.
    The muscle follows a cue by up to a second, which is neither trained on nor scored. A trial is
    one cycle of rest and gesture, and in the file of rest alone, 10 s.

    Args:
        root: The folder of the files or zips; by default `$EMGNET_DATA/myo_readings`,
            else `data/myo_readings`.
        subjects, sessions: Those to use; by default all that are found.
        url: Where GitHub, or a mirror of it, is.
    """

    name, repository = "myo_readings", "aljazfrancic/myo-readings-dataset"
    commit = "2630b1dd8b83b2fa386f06d536f64254ad541ac5"
    file = r"_readings_right_hand/([^/]+)-(\d+)/([0-7])\.txt"
    gestures = (*_WRIST, "fist")

    def read(self, subject: str, sources: list[DataFile]) -> Iterator[Recording]:
        for source, match in self._matched(sources):
            *channels, labels = read_columns(source, count=_CHANNELS + 1)
            known = np.where(np.isfinite(labels), np.arange(len(labels)), 0)
            labels = np.nan_to_num(labels[np.maximum.accumulate(known)])  # fill lost labels
            cues = [
                Segment(a, b, self._gesture(source, int(labels[a])), 1 + number // 2)
                for number, (a, b) in enumerate(runs(labels))
            ]
            if len(cues) == 1:
                edges = np.linspace(_RATE_HZ, len(labels), 7).astype(int).tolist()
                segments = [
                    Segment(edges[i], edges[i + 1], cues[0].gesture, i + 1) for i in range(6)
                ]
            else:
                segments = [
                    Segment(cue.start + _RATE_HZ, cue.stop, cue.gesture, cue.trial)
                    for cue in cues
                    if cue.stop - cue.start > 2 * _RATE_HZ
                ]
            recording = self._recording(source, subject, match[2], np.array(channels), segments)
            recording.cues = cues
            yield recording
