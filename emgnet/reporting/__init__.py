"""Tables, plots and HTML, from a folder's files alone."""

from pathlib import Path


def write_run_report(folder: Path) -> None:
    """Write a run's `report.html`. Matplotlib is imported only now, as that is slow."""
    from emgnet.reporting.run_report import write_report

    write_report(folder)
