"""What a live source must provide, and the table of those that are built in."""

import importlib
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from emgnet.core.errors import EmgnetError
from emgnet.core.settings import Positive, Settings
from emgnet.data.recording import Grid

_KINDS = {
    "simulated": "emgnet.devices.paced.SimulatedSource",
    "file": "emgnet.devices.paced.FileSource",
    "lsl": "emgnet.devices.lsl.Inlet",
    "brainflow": "emgnet.devices.boards.Board",
    "serial": "emgnet.devices.serial_port.SerialPort",
}
CHOICES = "simulated, a file, lsl[:NAME], brainflow:BOARD, serial:PORT or python:MODULE.CLASS"


class Disconnected(EmgnetError):
    """A source cannot be reached. Once it has been open, it is opened again until it answers."""


@dataclass(frozen=True)
class Device:
    """A description of the signal that a source delivers, which `Source.open` returns.

    Attributes:
        rate_hz: The sampling rate.
        channels: The channels' names.
        unit: `V`, `mV`, `µV`, or `a.u.` if unknown.
        grid: Rows of electrodes, each given by its channel's index, if known.
        simulated: Whether the signal is simulated.
    """

    rate_hz: float
    channels: tuple[str, ...]
    unit: str = "a.u."
    grid: Grid | None = None
    simulated: bool = False


class Source(Settings):
    """The base of live sources of EMG, for `emgnet live` and `emgnet record`.

    A subclass implements `open` and `read`. Its typed fields are set with `--option KEY=VALUE`.

    Args:
        address: What follows the colon in the source's name.

    Attributes:
        always_live: False if a pause of the source loses no samples, as with a file.
    """

    key = "--option"
    always_live: ClassVar[bool] = True

    address: str = ""

    def open(self) -> Device:
        """Connect to the device, within some seconds. It may be called again after `close`.

        Returns:
            The signal's rate, channels and unit.

        Raises:
            Disconnected: If the device cannot be reached.
        """
        raise NotImplementedError

    def read(self, timeout_s: float) -> np.ndarray:
        """Return the new samples, as soon as there are any or the time is up.

        Args:
            timeout_s: The longest time to wait, in seconds.

        Returns:
            `(channels, time)`, with NaN for samples that are known to be lost.

        Raises:
            Disconnected: If the device is gone.
            EOFError: If the signal has ended for good.
        """
        raise NotImplementedError

    def close(self) -> None:
        """Release the device. It is also called if `open` has failed."""

    def cue(self, gesture: str | None) -> None:
        """Called with each instruction to the wearer. By default it does nothing.

        Args:
            gesture: The gesture to make; None for rest, and `(background)` for everyday activity.
        """

    @classmethod
    def _path(cls, name: str) -> str:
        return f"--option {name}"


class Driver(Source):
    """A source behind a library, which states a rate and may deliver large chunks.

    Args:
        rate_hz: The true rate, if the stated one is wrong.
    """

    rate_hz: Positive | None = None


def source_for(name: str, options: dict[str, Any]) -> Source:
    """Make the source that a name such as `serial:COM3` stands for, with these options."""
    kind, _, address = name.partition(":")
    if kind not in (*_KINDS, "python"):
        if not Path(name).is_file():
            raise EmgnetError(f"{name} is no source, and no file. Name one of: {CHOICES}.")
        kind, address = "file", name
    target, _, address = address.partition(":") if kind == "python" else (_KINDS[kind], "", address)
    module, _, class_name = target.rpartition(".")
    try:
        made = getattr(importlib.import_module(module), class_name)
    except (ImportError, AttributeError, ValueError) as error:
        raise EmgnetError(
            f"{target} cannot be imported ({error}). Check the name, and that its module is on "
            "PYTHONPATH."
        ) from None
    if not (isinstance(made, type) and issubclass(made, Source)):
        raise EmgnetError(f"{target} must be a subclass of emgnet.devices.Source.")
    return made.from_settings(options | {"address": address})


def library(module: str, package: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise EmgnetError(f"This needs {package}. Run: pip install {package}") from None


def numbered(count: int) -> tuple[str, ...]:
    return tuple(str(number + 1) for number in range(count))
