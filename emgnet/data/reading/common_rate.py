"""One sampling rate for files whose own rates were measured by a computer's clock."""

import math
import statistics
from pathlib import Path
from typing import TYPE_CHECKING

from emgnet.core.errors import warn
from emgnet.core.layout import ESTIMATED_TOLERANCE, RATE_TOLERANCE
from emgnet.data.reading.table import option

if TYPE_CHECKING:
    from emgnet.data.reading.signal_file import SignalFile


class CommonRate:
    """Gives files one sampling rate: the median rate of the first files that it is given."""

    def __init__(self) -> None:
        self._rate_hz: float | None = None
        self._told = False

    def of(self, files: list["SignalFile"], folder: Path) -> list[float]:
        """Each file's rate: the common one if its own is an estimate near to that."""
        rates = [file.rate_hz() or math.nan for file in files]
        if not files or files[0].reading.rate_hz:
            return rates
        self._rate_hz = common = self._rate_hz or statistics.median_low(rates)
        if all(abs(rate / common - 1) <= RATE_TOLERANCE / 2 for rate in rates):
            return rates
        loose = [
            file.table.rate_is_estimated and abs(rate / common - 1) <= ESTIMATED_TOLERANCE
            for file, rate in zip(files, rates, strict=True)
        ]
        if all(loose) and not self._told:
            self._told = True
            warn(
                f"The times in {folder} come from a computer's clock, and give different "
                f"rates, such as from {min(*rates, common):g} to {max(*rates, common):g} Hz. "
                f"All files are taken at {common:g} Hz, "
                f"without resampling. To take another, set {option('rate_hz')}."
            )
        return [common if same else rate for same, rate in zip(loose, rates, strict=True)]
