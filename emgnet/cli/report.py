"""Rebuild the report of a run, or of a sweep or benchmark, finished or not."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from emgnet.cli.console import command
from emgnet.core.errors import EmgnetError
from emgnet.evaluation import folder as files


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("emgnet report", description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of a run, a sweep or a benchmark")
    folder = parser.parse_args(argv).folder
    with command():
        if (folder / files.RESULTS).is_file():
            from emgnet.reporting.run_report import write_report
        elif (folder / files.SWEEP).is_file():
            from emgnet.reporting.sweep_report import write_report
        elif (folder / files.BENCHMARK).is_file():
            from emgnet.reporting.benchmark_report import write_report
        elif (folder / files.SETTINGS).is_file():
            raise EmgnetError(
                f"{folder} is an unfinished run. Repeat its command with out={folder}."
            )
        else:
            raise EmgnetError(
                f"{folder} has no {files.RESULTS} or {files.SWEEP}. Name the folder that "
                "`emgnet train` printed."
            )
        from jinja2 import UndefinedError

        try:
            print(write_report(folder))
        except (KeyError, TypeError, IndexError, UndefinedError) as error:
            raise EmgnetError(
                f"The results in {folder} are incomplete ({error}). Restore them, or run again."
            ) from None
