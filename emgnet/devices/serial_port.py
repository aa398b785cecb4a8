"""Lines of numbers from a serial port, as an Arduino prints them."""

import re
import time
from collections import Counter
from typing import Any

import numpy as np

from emgnet.core.errors import EmgnetError, warn
from emgnet.core.layout import ESTIMATED_TOLERANCE
from emgnet.core.settings import Count, Positive
from emgnet.devices.source import Device, Disconnected, Source, library, numbered

_BOOT_S, _SETTLE_S, _MEASURE_S = 5.0, 0.2, 1.0  # opening the port resets an Arduino
_LONGEST_LINE = 65536
_LABEL = re.compile(rb"[A-Za-z_]\w*:")  # as the Arduino plotter has them


def _numbers(line: bytes) -> list[float]:
    try:
        return [
            float(cell) for cell in re.split(rb"[\s,;]+", _LABEL.sub(b"", line).strip(b" \t\r,;"))
        ]
    except ValueError:
        return []


class SerialPort(Source):
    """A line is a sample, with commas, semicolons or spaces between channels.

    The first second is listened to, for the channel count and the rate. A line that is torn is a
    lost sample; one that is lost whole cannot be seen.
    """

    baud: Count = 115200
    rate_hz: Positive | None = None

    def open(self) -> Device:
        self._port: Any = None
        self._rest = b""
        serial = library("serial", "pyserial")
        try:
            self._port = serial.Serial(self.address, self.baud, timeout=0.05)
        except (OSError, ValueError) as error:
            raise Disconnected(
                f"The port {self.address} cannot be opened ({error}). Plug the device in, close "
                "other programs that use it, and name it as in serial:/dev/ttyACM0 or serial:COM3."
            ) from None
        deadline = time.monotonic() + _BOOT_S
        while not any(map(_numbers, self._lines())) and time.monotonic() < deadline:
            pass
        self._listen(_SETTLE_S)
        lines, seconds = self._listen(_MEASURE_S)
        widths = Counter(len(_numbers(line)) for line in lines).most_common(1)
        if not widths or not widths[0][0] or 2 * widths[0][1] < len(lines):
            raise Disconnected(
                f"{self.address} sends no lines of numbers at {self.baud} baud. Print one line a "
                "sample, and set --option baud= as in the sketch."
            )
        self._width, measured = widths[0][0], len(lines) / seconds
        if self.rate_hz is None:
            self.rate_hz = float(f"{measured:.2g}")
            warn(
                f"{self.address} is taken at {self.rate_hz:g} Hz, as measured. "
                "If that is not its rate, set --rate-hz."
            )
        elif abs(measured / self.rate_hz - 1) > ESTIMATED_TOLERANCE:
            raise EmgnetError(
                f"{self.address} sends about {measured:.0f} lines a second, not {self.rate_hz:g}. "
                "Pace the sketch by micros(), and raise its baud rate if the lines do not fit."
            )
        return Device(self.rate_hz, numbered(self._width))

    def _listen(self, seconds: float) -> tuple[list[bytes], float]:
        begun, lines = time.monotonic(), []
        while (elapsed := time.monotonic() - begun) < seconds:
            lines += self._lines()
        return lines, elapsed

    def _lines(self) -> list[bytes]:
        try:  # read(n) waits for all n bytes, so ask for one, and then for what has come
            self._rest += self._port.read(1) + self._port.read(self._port.in_waiting)
        except OSError as error:
            raise Disconnected(f"{self.address} is gone ({error}).") from None
        *lines, self._rest = self._rest[-_LONGEST_LINE:].split(b"\n")
        return [line for line in lines if line.strip()]

    def read(self, timeout_s: float) -> np.ndarray:
        rows = [
            row if len(row) == self._width else [np.nan] * self._width
            for row in map(_numbers, self._lines())
        ]
        return np.array(rows, float).reshape(-1, self._width).T

    def close(self) -> None:
        if self._port:
            self._port.close()
