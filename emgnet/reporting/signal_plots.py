"""Figures of the signal itself."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from emgnet.reporting.score_plots import PANEL, Results, new_figure

MAPS_ACROSS = 4


def _unit(method: dict[str, Any]) -> tuple[float, str]:
    return (1e3, "mV") if method["unit"] == "V" else (1, method["unit"])


def window(results: Results, drawn: dict[str, Any]) -> Figure:
    """A figure of one window: raw, cleaned and, for HHT features, split into IMFs."""
    method = results["method"]
    cleaned = "denoised" if method["preprocess"]["denoise"] else "filtered"
    traces = {"raw": drawn["raw"], cleaned: drawn["clean"]}
    if modes := drawn.get("imfs"):
        traces |= {f"IMF {i}": imf for i, imf in enumerate(modes[:-1], 1)} | {"residue": modes[-1]}
    figure = new_figure(PANEL[0], 1 + 0.75 * len(traces), results["simulated"])
    ms = 1000 * np.arange(len(drawn["raw"])) / method["rate_hz"]
    scale, unit = _unit(method)
    for axes, (name, trace) in zip(
        figure.subplots(len(traces), sharex=True), traces.items(), strict=True
    ):
        axes.plot(
            ms, scale * np.array(trace), lw=0.8, color="C0" if name in ("raw", cleaned) else "C1"
        )
        axes.set(ylabel=f"{name}\n{unit}", xlim=(0, ms[-1]))
        axes.locator_params("y", nbins=3)
    axes.set_xlabel("time, ms")
    return figure


def hilbert(results: Results, drawn: dict[str, Any]) -> Figure:
    import torch

    from emgnet.dsp import hilbert_spectrum

    method = results["method"]
    (scale, unit), nyquist = _unit(method), method["rate_hz"] / 2
    modes = scale * torch.tensor(drawn["imfs"][:-1])
    figure = new_figure(PANEL[0], 4, results["simulated"])
    axes = figure.subplots()
    image = axes.imshow(
        hilbert_spectrum(modes, 64 if nyquist <= 500 else 256).numpy(),
        origin="lower",
        aspect="auto",
        extent=(0, 1000 * modes.shape[1] / method["rate_hz"], 0, nyquist),
        cmap="magma_r",
        norm=PowerNorm(0.6, 0),
    )
    top = min(nyquist, method["preprocess"]["lowpass_hz"] or nyquist)
    axes.set(xlabel="time, ms", ylabel="frequency, Hz", ylim=(0, top), title="Hilbert spectrum")
    figure.colorbar(image, label=f"amplitude, {unit}")
    return figure


def timeline(results: Results, shown: dict[str, list[list[Any]]]) -> Figure:
    """A band for the cue and one for each way of deciding, coloured by gesture."""
    used = [g for g in results["classes"] if any(s[2] == g for own in shown.values() for s in own)]
    figure = new_figure(PANEL[0], 1.7 + 0.2 * -(-len(used) // 3), results["simulated"])
    axes, colours = (
        figure.subplots(),
        [*colormaps["tab10"](range(10)), *colormaps["tab20b"](range(20))],
    )
    handles = []
    for gesture in used:
        number = results["classes"].index(gesture)
        resting = gesture == results["config"].get("rest") or gesture.casefold() == "rest"
        colour = "0.88" if resting else colours[number % len(colours)]
        for row, own in enumerate(shown.values()):
            bars = [(start, stop - start) for start, stop, said in own if said == gesture]
            axes.broken_barh(bars, (row - 0.4, 0.8), color=colour, lw=0)
        handles.append(Patch(color=colour))
    axes.set_yticks(range(len(shown)), list(shown))
    axes.set(
        xlabel="time, s",
        xlim=(shown["plain"][0][0], shown["plain"][-1][1]),
        ylim=(len(shown) - 0.5, -0.5),
    )
    figure.legend(handles, used, loc="outside upper center", ncols=3, fontsize=8)
    return figure


def maps(results: Results, gestures: dict[str, Any], names: list[str]) -> Figure:
    """The maps of `names`, on one colour scale for all, which ends at the 99th percentile."""
    images = np.array([shown["map"] for shown in gestures.values()])
    rows, columns = images.shape[1:]
    height = min(2.2, 0.85 * rows / columns)
    figure = new_figure(PANEL[0], 1 + max(1.4, 2 * height), results["simulated"])
    panels = figure.subplots(2, MAPS_ACROSS, squeeze=False, sharex=True, sharey=True)
    top = np.percentile(images, 99)
    for (above, below), gesture in zip(panels.T, names, strict=False):
        shown = gestures[gesture]
        image = above.imshow(shown["map"], vmin=0, vmax=top)
        above.set(xticks=[], yticks=[])
        above.set_title(textwrap.fill(gesture, 11), fontsize=8)
        below.set(aspect="equal", facecolor="0.95", visible="hog" in shown)
        below.spines[:].set_visible(False)
        if "hog" in shown:
            below.add_collection(_strokes(np.array(shown["hog"]), shown["cell"]), autolim=False)
    for axes in panels[:, len(names) :].flat:
        axes.set_axis_off()
    figure.colorbar(image, ax=panels, extend="max", label=f"RMS, {results['method']['unit']}")
    return figure


def _strokes(histograms: np.ndarray, cell: int) -> LineCollection:
    """A HOG as lines: one in each cell for each orientation, longer where it is stronger."""
    row, column, orientation = np.indices(histograms.shape).reshape(3, -1)
    angle = np.pi * (orientation + 0.5) / histograms.shape[2]
    length = cell / 2 * np.sqrt(histograms.ravel() / (histograms.max() or 1))
    centre = np.stack([column, row], 1) * cell + (cell - 1) / 2
    half = np.stack([-np.sin(angle), np.cos(angle)], 1) * length[:, None]
    return LineCollection(list(np.stack([centre - half, centre + half], 1)), colors="0.1", lw=1)
