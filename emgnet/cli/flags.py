"""The flags of commands that read a file. They mirror the keys of `data=files`."""

import argparse
from typing import Any

_READING = {
    "rate_hz": "the sampling rate, if the file does not give it",
    "channels": "the EMG columns, by name or by number from 1, with commas between",
    "variable": "the sheet or variable that holds the signal, if several could",
    "encoding": "the code page of text that is not Unicode, such as cp1250",
    "decimal": "point or comma, where a number such as 1,234 is ambiguous",
    "max_gap_ms": "read across jumps in time up to this long",
    "axes": "the order of an array of epochs, such as trials,channels,time",
}
LABELLING = {
    "pattern": "for a folder: its paths, such as {gesture}_{trial}.csv",
    "label_column": "the column whose runs are the trials",
    "ignore_labels": "labels that are no gesture, with commas between",
}


def add_flags(parser: argparse.ArgumentParser, more: dict[str, str] | None = None) -> None:
    for name, summary in ((more or {}) | _READING).items():
        parser.add_argument(f"--{name.replace('_', '-')}", help=summary)


def given_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    values = {name: getattr(arguments, name, None) for name in _READING | LABELLING}
    return {
        name: value.strip("[]").split(",")
        if name in ("channels", "ignore_labels", "axes")
        else value
        for name, value in values.items()
        if value is not None
    }
