"""Finding faults in a recording, such as a flat or clipped channel, mains hum or spikes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emgnet.core.errors import listing
from emgnet.data.names import natural
from emgnet.data.stalls import find_stalls

_CLIPPED_SHARE = 0.01  # of a channel's samples, at its extreme value
_CLIPPED_Z_SCORE = 2.5  # by which the count at the extreme exceeds that at the next value
_SPIKE_RATIO = 20  # a spike is this many times further from the median than any other sample
_MAX_SPIKE_SHARE = 0.01  # of a channel's samples
_MAX_SPIKE_SAMPLES = 3  # a spike's length, on average
_MIN_HUM_RATE_HZ = 125
_HUM_SHARE = 0.5  # of the power above 20 Hz
_HUM_WIDTH_HZ = 1.5  # on each side of 50 or 60 Hz
_HUM_EXCERPT_S = 10  # from the middle of the recording

# Each kind of fault, with its remedy.
FAULTS = {
    "flat": "Check the electrode; the channel carries nothing.",
    "clipped": "Lower the amplifier's gain when you record again.",
    "hum": "Check the electrodes' contact, and keep the notch (preprocess.notch_hz) on.",
    "spikes": "If they are numbers that ran together, empty those cells, which marks them as lost. "
    "Otherwise check the leads.",
    "repeated": "The logger writes faster than the device sends. The rows can be used, but hold no "
    "more than the new ones do: log each sample once when you record again.",
    "frozen": "The same values kept arriving: check the radio link, the cable and the logger.",
}
OF_ALL_CHANNELS = ("repeated", "frozen")  # the faults of whole rows, not of single channels
_WARNING_TEMPLATES = {
    "flat": "The signal is flat on channel {}",
    "clipped": "The signal is clipped on channel {}",
    "hum": "Mains hum dominates channel {}",
    "spikes": "There are spikes on channel {}",
    "repeated": "Rows repeat",
    "frozen": "The signal is frozen",
}


class Fault(NamedTuple):
    """One kind of fault in one recording: a key of `FAULTS`, the channels' names, and specifics."""

    kind: str
    channels: list[str]
    source: str
    detail: str = ""
    subject: str = ""


def diagnose(
    signal: np.ndarray, rate_hz: float | None, names: Sequence[str], source: str
) -> list[Fault]:
    """All faults of a `(channels, time)` recording, which may have NaN for lost samples."""
    rows = np.flatnonzero(np.isfinite(signal).all(0))
    if not len(rows):
        return []
    signal = signal if len(rows) == signal.shape[1] else signal[:, rows]
    stalls, faults = find_stalls(signal, rate_hz), []
    for kind, indices in channel_faults(signal, rate_hz, stalls.new).items():
        if indices:
            detail = ""
            if kind == "spikes":
                channel = signal[indices[0]]
                places = (f"{channel[at]:g} at sample {rows[at] + 1}" for at in _spikes(channel))
                detail = f"channel {names[indices[0]]} has {listing(places, 3)}"
            faults.append(Fault(kind, [names[index] for index in indices], source, detail))
    if stalls.repeated:
        share = stalls.new.mean()
        detail = f"{share:.0%} of the rows are new"
        if rate_hz:
            detail = f"of {rate_hz:g} rows a second, about {share * rate_hz:.0f} are new"
        faults.append(Fault("repeated", list(names), source, detail))
    if stalls.frozen:
        start, length = max(stalls.frozen, key=lambda stall: stall[1])
        lasts = f"{1000 * length / rate_hz:.0f} ms" if rate_hz else f"{length} samples"
        detail = f"one row is held for {lasts} from sample {rows[start] + 1}"
        detail += f", the longest of {len(stalls.frozen)} stalls" * (len(stalls.frozen) > 1)
        faults.append(Fault("frozen", list(names), source, detail))
    return faults


def faulty_channels(faults: Sequence[Fault]) -> dict[str, list[str]]:
    """For each kind of fault, the channels that have it in any recording."""
    return {
        kind: sorted({name for f in faults if f.kind == kind for name in f.channels}, key=natural)
        for kind in FAULTS
    }


def fault_warnings(faults: Sequence[Fault]) -> list[str]:
    """One warning for each kind of fault, however many recordings have it."""
    found = []
    for kind, channels in faulty_channels(faults).items():
        if own := [fault for fault in faults if fault.kind == kind]:
            detail = f" ({own[0].detail})" * bool(own[0].detail)
            more = f" and {len(own) - 1} more recording{'s' * (len(own) > 2)}" * (len(own) > 1)
            subjects = sorted({fault.subject for fault in own} - {""}, key=natural)
            whose = f", of subject{'s' * (len(subjects) > 1)} {listing(subjects)}" * bool(subjects)
            found.append(
                f"{_WARNING_TEMPLATES[kind].format(listing(channels, 8))} in {own[0].source}"
                f"{detail}{more}{whose}. {FAULTS[kind]}"
            )
    return found


def why_no_hum_check(samples: int, rate_hz: float | None) -> str | None:
    """Why hum cannot be looked for in a recording, or None if it can."""
    if not rate_hz:
        return "the rate is unknown"
    if rate_hz <= _MIN_HUM_RATE_HZ:
        return f"it needs a rate above {_MIN_HUM_RATE_HZ} Hz"
    return "it needs a recording of 1 s" if samples < rate_hz else None


def channel_faults(
    signal: np.ndarray, rate_hz: float | None, new: np.ndarray | None = None
) -> dict[str, list[int]]:
    """The indices of the channels of `(channels, time)` that have each kind of fault.

    Clipped: over 1% of the samples sit at an extreme, and clearly more than at the next level.
    Only rows that are `new` count, as `find_stalls` marks them.
    Hum: over half of the power above 20 Hz lies within 1.5 Hz of 50 or 60 Hz.
    """
    faults: dict[str, list[int]] = {kind: [] for kind in FAULTS if kind not in OF_ALL_CHANNELS}
    new = find_stalls(signal, rate_hz).new if new is None else new
    for index, channel in enumerate(signal if new.all() else signal[:, new]):
        if channel.min() == channel.max():
            faults["flat"].append(index)
        elif _piles_up(channel) or (channel.min() < 0 and _piles_up(-channel)):
            faults["clipped"].append(index)
        elif len(_spikes(signal[index])):
            faults["spikes"].append(index)
    if rate_hz and not why_no_hum_check(signal.shape[1], rate_hz):
        faults["hum"] = np.flatnonzero(_hum_share(signal, rate_hz) > _HUM_SHARE).tolist()
    return faults


def _piles_up(channel: np.ndarray) -> bool:
    """Whether samples collect at the channel's maximum, as they do when it is clipped."""
    at_top = channel == channel.max()
    count = np.count_nonzero(at_top)
    if count <= max(3, _CLIPPED_SHARE * len(channel)):
        return False
    others = channel[~at_top]
    beside = np.count_nonzero(others == others.max())
    return bool(count - beside > _CLIPPED_Z_SCORE * np.sqrt(count + beside))


def _spikes(channel: np.ndarray) -> np.ndarray:
    """The indices of a few lone samples, 20 times further from the median than all others."""
    some = np.sort(channel[:: max(1, len(channel) // 64)])
    far, most = np.abs(channel - some[len(some) // 2]), max(3, int(_MAX_SPIKE_SHARE * len(channel)))
    if len(far) > 4 * most and np.count_nonzero(far > far.max() / _SPIKE_RATIO) <= most:
        top = np.sort(far)[-most - 1 :].astype(float)
        if len(gaps := np.flatnonzero((top[1:] > _SPIKE_RATIO * top[:-1]) & (top[:-1] > 0))):
            at = np.flatnonzero(far > top[gaps[0]])
            if len(at) <= _MAX_SPIKE_SAMPLES * (1 + np.count_nonzero(np.diff(at) > 1)):
                return at
    return np.empty(0, int)


def _hum_share(signal: np.ndarray, rate_hz: float) -> np.ndarray:
    """For each channel, the share of its power above 20 Hz that lies at 50 Hz, or at 60 Hz."""
    middle, half = signal.shape[1] // 2, int(_HUM_EXCERPT_S * rate_hz / 2)
    part = signal[:, max(0, middle - half) : middle + half]
    taper = np.hanning(part.shape[1]).astype(np.float32)
    power = np.abs(np.fft.rfft((part - part.mean(1, keepdims=True)) * taper)) ** 2
    hz = np.fft.rfftfreq(part.shape[1], 1 / rate_hz)
    hum = np.max([power[:, abs(hz - mains) <= _HUM_WIDTH_HZ].sum(1) for mains in (50, 60)], 0)
    share: np.ndarray = hum / np.maximum(power[:, hz >= 20].sum(1), 1e-37)
    return share
