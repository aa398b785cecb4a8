"""The boards of BrainFlow."""

import sys
import time
from contextlib import suppress
from importlib import resources
from typing import Any

import numpy as np

from emgnet.core.errors import EmgnetError, suggestion
from emgnet.core.settings import Natural, Text
from emgnet.devices.gaps import Gaps
from emgnet.devices.source import Device, Disconnected, Source, library, numbered

_POLL_S = 0.002  # get_board_data never waits
_CONNECTION = ("serial_port", "mac_address", "serial_number", "ip_address", "ip_port", "other_info")


class Board(Source):
    """A board by its name, such as `cyton`, or its number. The options are BrainFlow's own."""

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
        if "emg_channels" not in rows:
            raise EmgnetError(f"BrainFlow lists no EMG channels for {name}. Name another board.")
        parameters = shim.BrainFlowInputParams()
        for key in _CONNECTION:
            setattr(parameters, key, getattr(self, key))
        try:
            self._board = shim.BoardShim(number, parameters)
            self._board.prepare_session()
            self._board.start_stream()
        except self._error as error:
            raise Disconnected(
                f"The board {name} does not answer ({error}). Switch it on, and say where it is, "
                "as in --option serial_port=COM3."
            ) from None
        self._gaps, count = Gaps(rows["sampling_rate"]), len(rows["emg_channels"])
        return Device(
            rows["sampling_rate"], numbered(count), "µV", simulated=number == known["synthetic"]
        )

    def read(self, timeout_s: float) -> np.ndarray:
        deadline, rows = time.monotonic() + timeout_s, self._rows
        try:
            while not (data := self._board.get_board_data()).size and time.monotonic() < deadline:
                time.sleep(_POLL_S)
        except self._error as error:
            raise Disconnected(f"The board {self.address} is gone ({error}).") from None
        counter = data[rows["package_num_channel"]] if "package_num_channel" in rows else None
        return self._gaps.marked(
            data[rows["emg_channels"]], data[rows["timestamp_channel"]], counter
        )

    def close(self) -> None:
        if self._board:
            with suppress(self._error):
                self._board.release_session()
