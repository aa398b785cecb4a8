"""Run a saved decoder over a recording, and write a decision for each window."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from emgnet.cli.console import command
from emgnet.cli.flags import add_flags, given_flags
from emgnet.core.errors import EmgnetError, warn
from emgnet.core.storage import print_csv, write_csv

_COLUMNS = ("time_s", "start_s", "gesture", "confidence")


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("emgnet predict", description=__doc__)
    parser.add_argument("decoder", type=Path, help="a folder under a run's decoders/")
    parser.add_argument("file", type=Path, help="the recording")
    parser.add_argument("--out", type=Path, help="a CSV file; by default, standard output")
    parser.add_argument("--smooth", type=int, default=1, help="windows to average over")
    parser.add_argument("--reject-below", type=float, default=0.0, help="the least confidence")
    add_flags(parser)
    arguments = parser.parse_args(argv)
    with command():
        from emgnet.data.reading.matching import read_for
        from emgnet.data.reading.table import Reading
        from emgnet.decoding.decoder import load

        out = arguments.out
        if out and out.exists() and (out.is_dir() or out.samefile(arguments.file)):
            raise EmgnetError(
                f"--out {out} is a folder, or the recording itself. Name another file."
            )
        decoder = load(arguments.decoder)
        signal = read_for(decoder._front.layout, arguments.file, Reading(**given_flags(arguments)))
        if decoder.simulated:
            warn("This decoder was trained on simulated data.")
        decisions = decoder.predict(
            signal, smooth=arguments.smooth, reject_below=arguments.reject_below
        )
        rows = ((d.time_s, d.start_s, d.gesture, round(d.confidence, 6)) for d in decisions)
        if out:
            write_csv(out, _COLUMNS, rows)
            print(f"{len(decisions)} decisions are in {out}", file=sys.stderr)
        else:
            print_csv(sys.stdout, _COLUMNS, rows)
