"""The picture of `emgnet check --plot`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import welch

from emgnet.core.errors import EmgnetError
from emgnet.data.units import NO_UNIT
from emgnet.reporting.page import picture
from emgnet.reporting.score_plots import new_figure

_MOST_CHANNELS = 16
_MOST_POINTS = 4000


def save_overview(path: Path, signal: np.ndarray, found: dict[str, Any]) -> None:
    if (kind := path.suffix[1:].lower()) not in ("png", "svg", "pdf"):
        raise EmgnetError(f"--plot {path} names no picture. End it in .png, .svg or .pdf.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(picture(kind, _draw, signal, found))


def _draw(signal: np.ndarray, found: dict[str, Any]) -> Figure:
    shown = range(0, len(signal), -(-len(signal) // _MOST_CHANNELS))
    rate, size = found["rate_hz"] or 1, -(-signal.shape[1] // _MOST_POINTS)
    figure = new_figure(11, max(3.5, 1.5 + 0.4 * len(shown)), found["simulated"])
    traces, spectra = figure.subplots(1, 2, width_ratios=(3, 2))
    for row, index in enumerate(shown):
        x = np.nan_to_num(signal[index] - np.nanmean(signal[index], dtype=np.float64))
        starts = np.arange(0, len(x), size)  # extremes of each stretch, so that no spike is lost
        outline = np.stack([np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)], 1)
        traces.plot(
            np.repeat(starts, 2) / rate, outline.ravel() / (2 * np.abs(x).max() or 1) - row, lw=0.5
        )
        hz, power = welch(x, rate, nperseg=min(len(x), max(256, round(rate / 2))))
        spectra.plot(hz[1:], 10 * np.log10(np.where(power > 0, power, np.nan))[1:], lw=0.8)
    traces.set_yticks(-np.arange(len(shown)), [found["channels"][index] for index in shown])
    traces.set_title(f"{len(shown)} of {len(signal)} channels, each at its own scale")
    traces.set_xlabel("time, s" if found["rate_hz"] else "sample")
    unit = found["unit"]
    scale = (
        "dB, in arbitrary units (no voltage is stated)"
        if unit == NO_UNIT
        else f"dB re 1 {unit}²/Hz"
    )
    spectra.set(title="Power spectrum", ylabel=scale)
    spectra.set_xlabel("frequency, Hz" if found["rate_hz"] else "cycles a sample")
    figure.suptitle(Path(found.get("example", found["source"])).name)
    return figure
