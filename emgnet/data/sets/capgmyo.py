"""CapgMyo: a 16 × 8 grid around the forearm (Geng et al. 2016; Du et al. 2017)."""

import re
from collections.abc import Iterable, Iterator
from typing import ClassVar, Literal

import numpy as np

from emgnet.core.errors import EmgnetError, listing, warn
from emgnet.data.dataset import Dataset, Filters
from emgnet.data.names import natural
from emgnet.data.recording import Recording, Segment, grid_of, runs
from emgnet.data.sets.download import download_zip
from emgnet.data.sets.matlab import matrix, read_mat
from emgnet.data.sources import DataFile

_FILES = {
    "preprocessed": r"(\d{3})[-_](\d{3})[-_](\d{3})\.mat",
    "raw": r"(\d{3})[-_](\d{3})\.mat",
}
_GRID = grid_of(np.arange(128).reshape(16, 8))  # not 8 × 16, which would scramble neighbours
_FULL_SCALE_MV = 2.5
_MAXIMAL_FORCE_GESTURES = (100, 101)  # their numbers in file names; they are not used
_POSTURES = (
    "thumb up",
    "index and middle extended",
    "ring and little flexed",
    "thumb to little finger",
    "fingers spread",
    "fist",
    "pointing",
    "fingers together",
)
FINGER_MOVEMENTS = (
    *(f"{f} {m}" for f in ("index", "middle", "ring", "little") for m in ("flexion", "extension")),
    *(f"thumb {move}" for move in ("adduction", "abduction", "flexion", "extension")),
)

# For each subject of DB-a: its file at doi 10.6084/m9.figshare.7210397.v1, and that file's MD5.
_FIGSHARE = {
    "1": (13277105, "ee30c5235d817e3c96492aff01fc9423"),
    "2": (13275896, "63a0dbf3f6387097d957a9cdca2182c9"),
    "3": (13275953, "cef147a5a0a0be71f9da30d15461dbb3"),
    "4": (13275962, "21bf535d25369b1c1cda33d582105df8"),
    "5": (13275965, "397a6fd60c7c63e5a6e6254957435b35"),
    "6": (13275983, "9e16e3686e9620da3d6be980b7b1e4e0"),
    "7": (13276016, "0689e978553f3ba1a32d124fca097fad"),
    "8": (13276019, "6bc3a96a4312dab93b1a198df2c63b59"),
    "9": (13276022, "743deeded248e00c0faee2d86c4b3e6d"),
    "10": (13276934, "c8fe5aa7e61d44d25ac086852123aa60"),
    "11": (13277147, "74382cc1927835c731b1305d4a3f6501"),
    "12": (13277000, "ec92802ea6a9e656805895fc8b5016f9"),
    "13": (13277015, "a29e85b204168fccb8104922ca9c01ae"),
    "14": (13277027, "574845abe6de997158f82f19d6ab03cb"),
    "15": (13276136, "c1e85885f2c14dd41e22de90ab771a29"),
    "16": (13276139, "c742e7d0f2b45bbe45b1f7e5bb5bf9c5"),
    "17": (13276142, "c638a7ffe355be522b1f0f4e4e1bb799"),
    "18": (13276148, "386a49bf4f6a8c86135d259d7a26d591"),
}


class _CapgMyo(Dataset):
    """The reader that CapgMyo's three databases share."""

    test_trials = (8, 9, 10)
    remedy = "Put CapgMyo's zips, folders or MAT files there (see Du et al. 2017)."
    sessions_each: ClassVar[int] = 1

    release: Literal["auto", "preprocessed", "raw"] = "auto"

    def _subject_and_session(self, match: re.Match[str]) -> tuple[str, str]:
        """A file's subject and session. DB-b gives each session a subject number of its own."""
        subject, session = divmod(int(match[1]) - 1, self.sessions_each)
        return str(subject + 1), str(session + 1)

    def match(self, pattern: str, source: DataFile) -> re.Match[str] | None:
        """Skip maximal-force files, and those of another database that shares the folder."""
        marks = re.findall(
            r"(?<![a-z])db[-_]?([abc])(?![a-z])", f"{self.folder.name}/{source.name}".lower()
        )
        match = super().match(pattern, source)
        ours = not marks or marks[-1] == self.name[-1]
        return match if match and ours and int(match[2]) not in _MAXIMAL_FORCE_GESTURES else None

    def find(self) -> dict[str, list[DataFile]]:
        found = {
            k: self.matching(p, lambda m: self._subject_and_session(m)[0])
            for k, p in _FILES.items()
        }
        if self.release != "auto":
            return found[self.release]
        used = found["preprocessed"] or found["raw"]
        if unused := sorted(set(found["raw"]) - set(used), key=natural):
            warn(
                f"Subject {listing(unused)} has only raw files. To use those, set data.release=raw."
            )
        return used

    def filters(self) -> Filters:
        raw = self.match(_FILES["raw"], next(iter(self.files.values()))[0])
        return Filters(20, 380, (50,)) if raw else Filters(None, None, ())

    def read(self, subject: str, sources: list[DataFile]) -> Iterator[Recording]:
        for source in sources:
            cut = self.match(_FILES["preprocessed"], source)
            match = cut or self.match(_FILES["raw"], source)
            assert match
            content = read_mat(source, "data", *(() if cut else ("gesture",)))
            signal = matrix(source, "data", content["data"], 128).T
            if not 1 <= int(match[2]) <= len(self.gestures):
                raise EmgnetError(
                    f"{source} is gesture {match[2]}, but {self.name} has {len(self.gestures)}. "
                    "Check that data= names the right database."
                )
            gesture = self.gestures[int(match[2]) - 1]
            if cut:
                segments = [Segment(0, signal.shape[1], gesture, int(cut[3]))]
            else:
                labels = np.ravel(content["gesture"])
                active = [(a, b) for a, b in runs(labels) if labels[a]]
                if len(labels) != signal.shape[1] or not active:
                    raise EmgnetError(f"{source}: gesture does not label data. Get the file again.")
                segments = [Segment(a, b, gesture, i) for i, (a, b) in enumerate(active, 1)]
            yield Recording(
                signal=signal * _FULL_SCALE_MV,
                rate_hz=1000,
                segments=segments,
                source=str(source),
                subject=subject,
                session=self._subject_and_session(match)[1],
                grid=_GRID,
                unit="mV",
            )


class CapgMyoA(_CapgMyo):
    """CapgMyo DB-a: 8 hand postures of 18 subjects, on a 16 × 8 grid at 1 kHz (Geng et al. 2016).

    Missing subjects are downloaded. `holdout` tests on trials 8 to 10.

    Args:
        root: The folder of the files or zips; by default `$EMGNET_DATA/capgmyo_a`,
            else `data/capgmyo_a`.
        subjects: The subjects to use; by default all that are found.
        release: `preprocessed` or `raw` files; `auto` takes the preprocessed ones if there are any.
        url: Where to download from, such as a mirror.
    """

    name = "capgmyo_a"
    people = len(_FIGSHARE)
    gestures = _POSTURES

    url: str = "https://ndownloader.figshare.com/files"

    def download(self, present: Iterable[str]) -> bool:
        absent = [] if self.release == "raw" else self.absent(present, _FIGSHARE)
        for subject in absent:
            number, md5 = _FIGSHARE[subject]
            download_zip(f"{self.url}/{number}", self.folder / f"dba-s{subject}.zip", md5)
        return bool(absent)


class CapgMyoB(_CapgMyo):
    """CapgMyo DB-b: 8 hand postures in two sessions, on a 16 × 8 grid at 1 kHz (Du et al. 2017).

    You supply the files. `holdout` tests on trials 8 to 10.

    Args:
        root: The folder of the files or zips; by default `$EMGNET_DATA/capgmyo_b`,
            else `data/capgmyo_b`.
        subjects: The subjects to use; by default all that are found.
        sessions: The sessions to use; by default all.
        release: `preprocessed` or `raw` files; `auto` takes the preprocessed ones if there are any.
    """

    name = "capgmyo_b"
    people = 10
    gestures = _POSTURES
    sessions_each = 2


class CapgMyoC(_CapgMyo):
    """CapgMyo DB-c: 12 finger movements, on a 16 × 8 grid at 1 kHz (Du et al. 2017).

    You supply the files. `holdout` tests on trials 8 to 10.

    Args:
        root: The folder of the files or zips; by default `$EMGNET_DATA/capgmyo_c`,
            else `data/capgmyo_c`.
        subjects: The subjects to use; by default all that are found.
        release: `preprocessed` or `raw` files; `auto` takes the preprocessed ones if there are any.
    """

    name = "capgmyo_c"
    people = 10
    gestures = FINGER_MOVEMENTS
