"""Ten finger movements on two channels (Khushaba et al. 2012)."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from emgnet.core.errors import EmgnetError
from emgnet.data.dataset import Dataset, Filters
from emgnet.data.reading.table import Reading
from emgnet.data.recording import Recording, Segment
from emgnet.data.sources import DataFile

_GESTURES = {
    "T-T": "thumb",
    "I-I": "index",
    "M-M": "middle",
    "R-R": "ring",
    "L-L": "little",
    "T-I": "thumb-index",
    "T-M": "thumb-middle",
    "T-R": "thumb-ring",
    "T-L": "thumb-little",
    "HC-": "hand close",
}
_FILE = rf"(?:EMG-)?S(\d+)(?:/[^/]+)*?/({'|'.join(_GESTURES)})(\d+)\.csv"
_TRIAL_SAMPLES = 20_000
_READER_THREADS = 3


class Fingers(Dataset):
    """Ten finger movements, six trials each, on two channels at 4 kHz (Khushaba et al. 2012).

    You supply the `EMG-S<n>` zips or folders. `holdout` tests on trials 5 and 6.

    Args:
        root: The folder of the files or zips; by default `$EMGNET_DATA/fingers`,
            else `data/fingers`.
        subjects: The subjects to use; by default all that are found.
    """

    name = "fingers"
    people = 10
    gestures = tuple(_GESTURES.values())
    test_trials = (5, 6)
    remedy = (
        "Download the two-channel finger movements of Khushaba et al. 2012 from "
        "https://www.rami-khushaba.com/biosignals-repository and put the EMG-S<n> zips or "
        "folders there."
    )

    def filters(self) -> Filters:
        return Filters(10, 900, (50,))

    def find(self) -> dict[str, list[DataFile]]:
        return self.matching(_FILE, lambda match: str(int(match[1])))

    def read(self, subject: str, sources: list[DataFile]) -> Iterator[Recording]:
        with ThreadPoolExecutor(_READER_THREADS) as pool:  # unpacking and parsing release the GIL
            signals = list(pool.map(_samples, sources))
        full = min(_TRIAL_SAMPLES, max(signal.shape[1] for signal in signals))
        for source, signal in zip(sources, signals, strict=True):
            if signal.shape[1] < full:
                raise EmgnetError(
                    f"{source} is truncated or altered: it has {signal.shape[1]} rows, "
                    f"not {full}. Get the file again."
                )
            match = self.match(_FILE, source)
            assert match
            trial = Segment(0, signal.shape[1], _GESTURES[match[2].upper()], int(match[3]))
            yield Recording(
                signal=signal,
                rate_hz=4000,
                segments=[trial],
                source=str(source),
                subject=subject,
                unit="V",
            )


def _samples(source: DataFile) -> np.ndarray:
    from emgnet.data.reading.signal_file import SignalFile

    return SignalFile(source, Reading(channels=["1", "2"])).signal(most_lost=0)
