"""The flags that choose a live source, for `record` and `live`."""

import argparse
from typing import TYPE_CHECKING, Any

from emgnet.cli.flags import add_flags, given_flags
from emgnet.core.errors import EmgnetError, listing

if TYPE_CHECKING:
    from emgnet.devices import Device, Source


def add_source_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        help="where the signal comes from: simulated, a file to replay, lsl[:NAME] (Lab Streaming "
        "Layer), brainflow:BOARD, serial:PORT or python:MODULE.CLASS",
    )
    parser.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting of the source, such as baud=230400, serial_port=COM3 or speed=2; may be "
        "repeated",
    )
    add_flags(parser)


def seconds(text: str) -> float:
    if not 0 <= float(text) < 1e7:
        raise ValueError
    return float(text)


def chosen_source(arguments: argparse.Namespace, rate_hz: float | None = None) -> "Source":
    """The live source that the flags name.

    A source that cannot know its rate gets `--rate-hz`, or else `rate_hz`. One that states its rate
    gets only `--rate-hz`.
    """
    from emgnet.data.reading.table import Reading
    from emgnet.devices.source import Driver, source_for

    options: dict[str, Any] = dict(text.partition("=")[::2] for text in arguments.option)
    source = source_for(arguments.source, options)
    if "rate_hz" in source.settings() and "rate_hz" not in options:
        rate_hz = None if isinstance(source, Driver) else rate_hz
        return source.replace(rate_hz=Reading(**given_flags(arguments)).rate_hz or rate_hz)
    return source


def chosen_rows(arguments: argparse.Namespace, device: "Device") -> list[int]:
    """The indices of the device's channels that `--channels` names, by default all.

    A `--rate-hz` that is not the device's is refused.
    """
    from emgnet.core.layout import RATE_TOLERANCE
    from emgnet.data.reading.table import Reading

    reading, names = Reading(**given_flags(arguments)), [n.casefold() for n in device.channels]
    if reading.rate_hz and abs(reading.rate_hz / device.rate_hz - 1) > RATE_TOLERANCE:
        raise EmgnetError(f"{arguments.source} runs at {device.rate_hz:g} Hz. Leave out --rate-hz.")
    wanted = [name.strip().casefold() for name in reading.channels or names]
    if not set(wanted) <= set(names):
        names = [str(number + 1) for number in range(len(names))]
    if not set(wanted) <= set(names) or len(set(wanted)) < len(wanted):
        raise EmgnetError(
            f"--channels does not fit {arguments.source}. Name each once, or give its number, "
            f"from: {listing(device.channels, 40)}."
        )
    return [names.index(name) for name in wanted]
