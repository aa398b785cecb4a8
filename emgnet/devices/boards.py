"""The boards of BrainFlow."""

import sys
import time
from contextlib import suppress
from importlib import resources
from typing import Any

import numpy as np

from emgnet.core.errors import EmgnetError, suggestion, warn
from emgnet.core.settings import Natural, Text
from emgnet.data.units import NO_UNIT
from emgnet.devices.gaps import Gaps
from emgnet.devices.source import Device, Disconnected, Driver, library, numbered

_POLL_S = 0.002  # get_board_data never waits
_CONNECTION = ("serial_port", "mac_address", "serial_number", "ip_address", "ip_port", "other_info")
_KINDS_OF_ROW = ("emg", "exg", "eeg", "ecg")  # the first that a board lists is taken


class Board(Driver):
    """A board by its name, such as `cyton`, or its number. The other options are BrainFlow's own.

    Args:
        config: Commands for the board, with spaces between. They are sent at every connection,
            since BrainFlow resets a Cyton to its defaults.
    """

    config: Text = ""
    serial_port: Text = ""
    mac_address: Text = ""
    serial_number: Text = ""
    ip_address: Text = ""
    ip_port: Natural = 0
    other_info: Text = ""

    def open(self) -> Device:
        self._board: Any = None
        shim: Any = library("brainflow.board_shim", "brainflow")
        if sys.version_info < (3, 12):  # there it would turn to pkg_resources, which is gone
            shim.files = lambda _: resources.files("brainflow")
        self._error = shim.BrainFlowError
        shim.BoardShim.disable_board_logger()
        known = {own.name.lower().removesuffix("_board"): own.value for own in shim.BoardIds}
        name = self.address.lower().removesuffix("_board")
        number = (known | {str(value): value for value in known.values()}).get(name)
        if number is None:
            raise EmgnetError(f"BrainFlow has no board {name!r}. {suggestion(name, known)}")
        try:
            self._rows = rows = shim.BoardShim.get_board_descr(number)
        except self._error:
            rows = {}
        kind = next((kind for kind in _KINDS_OF_ROW if rows.get(f"{kind}_channels")), None)
        if not kind:
            raise EmgnetError(f"BrainFlow lists no electrodes for {name}. Name another board.")
        if kind != "emg":
            warn(f"BrainFlow lists no EMG rows for {name}, so its {kind.upper()} rows are taken.")
        self._channels = rows[f"{kind}_channels"]
        self._name = next(own for own in known if known[own] == number)
        parameters = shim.BrainFlowInputParams()
        for key in _CONNECTION:
            setattr(parameters, key, getattr(self, key))
        try:
            self._board = shim.BoardShim(number, parameters)
            self._board.prepare_session()
            self._configure()
            self._board.start_stream()
        except self._error as error:
            raise Disconnected(
                f"The board {name} does not answer ({error}). Switch it on, and say where it is, "
                "as in --option serial_port=COM3."
            ) from None
        rate_hz, unit = self.rate_hz or rows["sampling_rate"], "µV"
        self._gaps = Gaps(rate_hz)
        self.former_unit: str | None = None
        if self._name.startswith("gforce"):  # BrainFlow passes on its converter's counts
            unit, self.former_unit = NO_UNIT, unit
        names = numbered(len(self._channels))
        return Device(rate_hz, names, unit, simulated=self._name == "synthetic")

    def _configure(self) -> None:
        for command in self.config.split():
            try:
                answer = self._board.config_board(command) or ""
            except UnicodeDecodeError:  # it was sent, but the answer is not text
                continue
            except self._error as error:
                answer = f"Failure: {error}"
            if "Failure" in answer:
                raise Disconnected(
                    f"The board {self._name} refuses {command} ({' '.join(answer.split())}). "
                    "Check --option config= against the board's list of commands."
                )

    def _counter(self, data: np.ndarray) -> np.ndarray | None:
        """The row of `data` that counts packets, or None if it cannot show losses."""
        # A gForce's samples are counted by the computer, which knows nothing of losses.
        if "package_num_channel" not in self._rows or self._name.startswith("gforce"):
            return None
        counter: np.ndarray = data[self._rows["package_num_channel"]]
        if self._name in ("ganglion", "ganglion_native"):  # 100 is added to tell the compression
            return np.where(counter > 100, counter - 100, counter)
        return counter

    def read(self, timeout_s: float) -> np.ndarray:
        deadline, rows = time.monotonic() + timeout_s, self._rows
        try:
            while not (data := self._board.get_board_data()).size and time.monotonic() < deadline:
                time.sleep(_POLL_S)
        except self._error as error:
            raise Disconnected(f"The board {self.address} is gone ({error}).") from None
        return self._gaps.marked(
            data[self._channels], data[rows["timestamp_channel"]], self._counter(data)
        )

    def close(self) -> None:
        if self._board:
            with suppress(self._error):
                self._board.release_session()
