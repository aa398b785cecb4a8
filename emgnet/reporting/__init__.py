"""Tables, plots and HTML, from a folder's files alone."""

from pathlib import Path


def write_run_report(folder: Path) -> None:
    """Matplotlib is imported only now, so that it delays no error message."""
    from emgnet.reporting.run_report import write_report

    write_report(folder)
