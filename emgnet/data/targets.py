"""Checks of continuous targets, such as a force or joint angles, over a whole data set."""

from collections import defaultdict

import numpy as np

from emgnet.core.errors import EmgnetError, listing
from emgnet.data.recording import Recording

_QUICK_CHECK_SAMPLES = 64  # compared first, before a whole channel is compared with a target


def refuse_target_among_channels(recording: Recording) -> None:
    """Refuse a channel that is a copy of a target, as a model could read the answer off it."""
    if recording.targets is None:
        return
    for name, target in zip(recording.outputs, recording.targets, strict=True):
        known = np.flatnonzero(np.isfinite(target))
        if not len(known) or not np.ptp(target[known]):
            continue
        some = known[:: max(1, len(known) // _QUICK_CHECK_SAMPLES)]
        for row in np.flatnonzero((recording.signal[:, some] == target[some]).all(1)):
            if np.array_equal(recording.signal[row, known], target[known]):
                raise EmgnetError(
                    f"Channel {recording.channels[row]} of {recording.source} is a copy of the "
                    f"target {name}, which would give the answer away. Leave that channel out."
                )


class Gaps:
    """Counts the trials' samples at which a target has no value."""

    def __init__(self) -> None:
        self._samples = self._lacking = 0
        self._sources: list[str] = []
        self._complete: dict[str, int] = defaultdict(int)  # by subject
        self._outputs: dict[str, set[str]] = defaultdict(set)  # those with a value, by subject

    def add(self, recording: Recording) -> None:
        if recording.targets is None:
            return
        for segment in recording.segments:
            known = np.isfinite(recording.targets[:, segment.start : segment.stop])
            complete = int(known.all(0).sum())
            self._samples += known.shape[1]
            self._lacking += known.shape[1] - complete
            self._complete[recording.subject] += complete
            self._outputs[recording.subject].update(np.array(recording.outputs)[known.any(1)])
            self._sources += [recording.source] * (complete < known.shape[1])

    def refuse_empty(self, outputs: tuple[str, ...]) -> None:
        """Refuse a subject of whom no sample has a value of every target."""
        for subject in (subject for subject, count in self._complete.items() if not count):
            empty = [name for name in outputs if name not in self._outputs[subject]]
            what = f"the target {listing(empty)}" if empty else "all targets at once"
            raise EmgnetError(
                f"No trial of subject {subject} has a value of {what}. Leave out that target, "
                "or that subject."
            )

    def warnings(self) -> list[str]:
        if not self._lacking:
            return []
        return [
            f"A target has no value at {self._lacking} of {self._samples} samples, in "
            f"{listing(dict.fromkeys(self._sources), 3)}. Those gaps are neither trained on nor "
            "scored."
        ]
