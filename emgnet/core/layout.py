"""The shape of what features and models receive."""

from dataclasses import dataclass

from emgnet.core.errors import EmgnetError
from emgnet.core.settings import Positive, Settings

RATE_TOLERANCE = 0.02
_MIN_SAMPLES = 4


@dataclass(frozen=True)
class Layout:
    """A window of `samples` samples begins every `step`, counted from a recording's start."""

    rate_hz: float
    channels: tuple[str, ...]
    samples: int
    step: int
    grid: tuple[tuple[int, ...], ...] | None = None
    unit: str = "a.u."
    unused: tuple[str, ...] = ()

    def check(self, what: str, samples: int | None, rate_hz: float | None) -> None:
        """Refuse a signal that is too short, or at another rate."""
        if rate_hz is not None and not abs(rate_hz / self.rate_hz - 1) <= RATE_TOLERANCE:
            raise EmgnetError(
                f"{what} is sampled at {rate_hz:g} Hz, but the decoder was trained at "
                f"{self.rate_hz:g} Hz. Resample it, or train at its rate."
            )
        if samples is not None and samples < self.samples:
            raise EmgnetError(
                f"{what} has {samples} samples, fewer than one window of {self.samples}. "
                "Use a longer one."
            )

    def starts(self, start: int, stop: int) -> range:
        """Where the windows begin that lie wholly between two samples."""
        return range(-(-start // self.step) * self.step, stop - self.samples + 1, self.step)


class Window(Settings):
    key = "window"

    length_ms: Positive = 250
    step_ms: Positive = 50

    def in_samples(self, rate_hz: float) -> tuple[int, int]:
        """Length and step."""
        length, step = (round(ms * rate_hz / 1000) for ms in (self.length_ms, self.step_ms))
        for name, samples, least in (("length_ms", length, _MIN_SAMPLES), ("step_ms", step, 1)):
            if samples < least:
                raise EmgnetError(
                    f"window.{name}={getattr(self, name):g} is {samples} samples at {rate_hz:g} "
                    f"Hz. Use {1000 * least / rate_hz:g} ms or more."
                )
        return length, step
