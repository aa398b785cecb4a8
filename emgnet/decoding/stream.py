"""Decisions from a signal that arrives in chunks."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import torch
from numpy.typing import ArrayLike

from emgnet.core.errors import EmgnetError
from emgnet.data.recording import runs
from emgnet.dsp.filters import State
from emgnet.features.frontend import FrontEnd
from emgnet.training.classifier import Classifier

_LARGEST_SAMPLE = 1e12  # beyond this, squares overflow float32: it can only be a glitch


@dataclass(frozen=True)
class Decision:
    """What one window shows.

    Attributes:
        time_s: The window's end, in seconds from the first sample.
        start_s: The window's start.
        gesture: None if the decision was rejected, or the window held NaN.
        confidence: The probability of the likeliest gesture; 0 if the window held NaN.
    """

    time_s: float
    start_s: float
    gesture: str | None
    confidence: float


def as_signal(signal: ArrayLike, channels: int) -> np.ndarray:
    """`(channels, time)` float32, or a clear refusal. One value a channel is one sample."""
    try:
        with np.errstate(over="ignore"):
            x = np.asarray(signal.detach().cpu() if torch.is_tensor(signal) else signal, np.float32)
    except (TypeError, ValueError) as error:
        raise EmgnetError(f"The signal is not an array of numbers ({error}).") from None
    if x.ndim == 1 and (channels == 1 or len(x) in (0, channels)):
        x = x.reshape(channels, len(x) // channels)
    if x.ndim != 2 or len(x) != channels:
        turned = x.ndim == 2 and x.shape[1] == channels
        remedy = "Transpose it." if turned else "Pass the channels that it was trained on."
        raise EmgnetError(
            f"The signal has shape {x.shape}, but the decoder takes {channels} channels, "
            f"as ({channels}, time). {remedy}"
        )
    return x


class Stream:
    """Made by `Decoder.stream`. The decisions do not depend on how the signal is cut up."""

    def __init__(
        self,
        front: FrontEnd,
        classifier: Classifier,
        classes: Sequence[str],
        smooth: int,
        reject_below: float,
    ) -> None:
        if smooth != int(smooth) or smooth < 1:
            raise EmgnetError(f"smooth={smooth} is not a number of windows. Use 1 or more.")
        if not 0 <= reject_below <= 1:
            raise EmgnetError(f"reject_below={reject_below} is no probability. Use 0 to 1.")
        self._front, self._classifier, self._classes = front, classifier, classes
        self._reject_below = reject_below
        self._recent: deque[np.ndarray] = deque(maxlen=int(smooth))
        self._state: State | None = None
        self._tail = np.empty((len(front.layout.channels), 0), np.float32)
        self._seen = 0
        self._next = 0  # where the first undecided window starts

    def push(self, chunk: ArrayLike) -> list[Decision]:
        """Add `(channels, time)` samples, and return the decisions that they complete.

        NaN marks lost samples: windows that touch them have no gesture, and the filters and
        the smoothing start afresh after them.
        """
        decisions = []
        for block in self._front.blocks(as_signal(chunk, len(self._tail))):
            usable = np.abs(block).max(0) < _LARGEST_SAMPLE
            for start, stop in [(0, len(usable))] if usable.all() else runs(usable):
                part = block[:, start:stop]
                decisions += self._advance(part) if usable[start] else self._skip(stop - start)
        return decisions

    def _skip(self, samples: int) -> list[Decision]:
        self._seen += samples
        self._state, self._tail = None, self._tail[:, :0]
        self._recent.clear()
        return [self._decision(start, None) for start in self._due()]

    def _advance(self, part: np.ndarray) -> list[Decision]:
        kept = self._tail.shape[1]
        filtered = np.empty((len(part), kept + part.shape[1]), np.float32)
        filtered[:, :kept] = self._tail
        self._state = self._front.filter_into(filtered[:, kept:], part, self._state)
        origin = self._seen - kept
        self._seen += part.shape[1]
        due = self._due()
        self._tail = filtered[:, max(0, self._next - origin) :].copy()

        decisions = [self._decision(start, None) for start in due if start < origin]
        whole = due[len(decisions) :]
        front, samples = self._front, self._front.layout.samples
        for at in range(0, len(whole), front.batch):
            starts = whole[at : at + front.batch]
            windows = np.array([filtered[:, s - origin : s - origin + samples] for s in starts])
            with torch.inference_mode():
                values = front.describe(front.ordered(torch.from_numpy(windows)))
                decisions += map(self._decision, starts, self._classifier.forward(values).numpy())
        return decisions

    def _due(self) -> range:
        layout = self._front.layout
        due = layout.starts(self._next, self._seen)
        self._next += len(due) * layout.step
        return due

    def _decision(self, start: int, probabilities: np.ndarray | None) -> Decision:
        gesture, confidence = None, 0.0
        if probabilities is not None and np.isfinite(probabilities).all():
            self._recent.append(probabilities)
            total = reduce(np.add, self._recent)
            best = int(total.argmax())
            confidence = float(total[best]) / len(self._recent)
            if confidence >= self._reject_below:
                gesture = self._classes[best]
        layout = self._front.layout
        end = start + layout.samples
        return Decision(end / layout.rate_hz, start / layout.rate_hz, gesture, confidence)
