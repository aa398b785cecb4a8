"""Lines of numbers from a serial port, as an Arduino prints them."""

import re
import time
from collections import Counter
from typing import Any

import numpy as np

from emgnet.core.errors import EmgnetError, warn
from emgnet.core.layout import ESTIMATED_TOLERANCE
from emgnet.core.settings import Count, Positive
from emgnet.devices.arrivals import measured_rates, rounded
from emgnet.devices.source import Device, Disconnected, Source, library

# Opening the port resets an Arduino. The longest wait for its first line, the time that is then
# discarded, and the time over which the rate is measured:
_BOOT_S, _SETTLE_S, _MEASURE_S = 5.0, 0.2, 2.0
_LONGEST_LINE_BYTES = 65536
_BITS_A_BYTE = 10  # with its start and stop bits
_FULL_PORT_TOLERANCE = 0.06  # a bit rate within this share of the baud rate fills the port
_TICKS_A_SECOND = np.array([1, 1e3, 1e6])  # of clocks in s, ms and µs
_LABEL = re.compile(rb"[A-Za-z_]\w*:")  # as in `emg:512`, for the Arduino plotter


def _numbers(line: bytes) -> list[float]:
    try:
        return [
            float(cell) for cell in re.split(rb"[\s,;]+", _LABEL.sub(b"", line).strip(b" \t\r,;"))
        ]
    except ValueError:
        return []


class SerialPort(Source):
    """A serial port that sends a line for each sample, as numbers between separators.

    Commas, semicolons or spaces separate the channels. The first two seconds serve to find the
    channels and the rate. An incomplete line is a lost sample; a missing one cannot be detected.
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
        lines, times, counts = self._listen(_MEASURE_S)
        rows = list(map(_numbers, lines))
        widths = Counter(map(len, rows)).most_common(1)
        if len(times) < 3 or not widths[0][0] or 2 * widths[0][1] < len(lines):
            raise Disconnected(
                f"{self.address} sends no lines of numbers at {self.baud} baud. Print one line a "
                "sample, and set --option baud= as in the sketch."
            )
        self._width, measured = widths[0][0], measured_rates(np.array(times), np.cumsum(counts))[0]
        whole = np.array([row for row in rows if len(row) == self._width])
        self._columns = self._signal_columns(whole, measured * len(whole) / len(rows))
        rate_hz = self._rate(measured, sum(len(line) + 1 for line in lines) / len(lines))
        return Device(rate_hz, tuple(str(column + 1) for column in self._columns))

    def _rate(self, measured: float, line_bytes: float) -> float:
        """The rate to use: `rate_hz` if the measured one agrees, or without it the measured."""
        fits = self.rate_hz and abs(measured / self.rate_hz - 1) <= ESTIMATED_TOLERANCE
        # Far above the baud rate is native USB, which ignores it.
        if abs(measured * line_bytes * _BITS_A_BYTE / self.baud - 1) < _FULL_PORT_TOLERANCE:
            message = (
                f"{self.address} sends as fast as {self.baud} baud allows, now {measured:.0f} "
                "lines a second, so it slows down when the muscle flexes and numbers get longer. "
                "Pace the sketch by micros(), and raise the baud rate there and in --option baud=."
            )
            if not fits:
                raise EmgnetError(message)
            warn(message)
        if self.rate_hz is None:
            self.rate_hz = rounded(measured)
            warn(
                f"{self.address} is taken at {self.rate_hz:g} Hz, as measured. "
                "If that is not its rate, set --rate-hz."
            )
        elif not fits:
            raise EmgnetError(
                f"{self.address} sends about {measured:.0f} lines a second, not {self.rate_hz:g} "
                "as --rate-hz, the decoder or the earlier trials have it. Pace the sketch to that "
                "by micros(), or record anew at its own rate."
            )
        return self.rate_hz

    def _signal_columns(self, rows: np.ndarray, rate_hz: float) -> list[int]:
        """The indices of all columns but clocks, which count seconds, ms or µs."""
        columns, apart = [], max(1, len(rows) // 4)
        for column, values in enumerate(rows.T):
            steps, name = np.diff(values), f"Column {column + 1} of {self.address}"
            per_s = np.median(values[apart:] - values[:-apart]) * rate_hz / apart
            if (steps >= 0).mean() > 0.95 and (abs(per_s / _TICKS_A_SECOND - 1) < 0.15).any():
                warn(f"{name} is a clock, such as millis(), and is left out.")
                continue
            if (steps == 1).mean() > 0.95:
                warn(f"{name} seems to count the lines. If so, name the others with --channels.")
            columns.append(column)
        if not columns:
            raise EmgnetError(f"{self.address} sends only a clock. Print the EMG on the same line.")
        return columns

    def _listen(self, seconds: float) -> tuple[list[bytes], list[float], list[int]]:
        """The lines, and the time and the number of lines of each arrival."""
        end, lines, times, counts = time.monotonic() + seconds, [], [], []
        while time.monotonic() < end:
            if new := self._lines():
                lines += new
                times.append(time.monotonic())
                counts.append(len(new))
        return lines, times, counts

    def _lines(self) -> list[bytes]:
        try:  # read(n) waits for all n bytes, so ask for one, and then for what has come
            self._rest += self._port.read(1) + self._port.read(self._port.in_waiting)
        except OSError as error:
            raise Disconnected(f"{self.address} is gone ({error}).") from None
        *lines, self._rest = self._rest[-_LONGEST_LINE_BYTES:].split(b"\n")
        return [line for line in lines if line.strip()]

    def read(self, timeout_s: float) -> np.ndarray:
        rows = [
            row if len(row) == self._width else [np.nan] * self._width
            for row in map(_numbers, self._lines())
        ]
        return np.array(rows, float).reshape(-1, self._width).T[self._columns]

    def close(self) -> None:
        if self._port:
            self._port.close()
