"""Simulated recordings, laid out as each known text format writes them."""

import csv
import io
import json
import re
from dataclasses import dataclass, field

import numpy as np
import openpyxl


@dataclass
class Written:
    """Rows of cells, and what a reader should find in them."""

    format: str
    head: list
    body: list
    signal: np.ndarray
    names: list
    rate_hz: float
    unit: str
    separator: str = ","
    tail: list = field(default_factory=list)
    breaks: list = field(default_factory=list)

    @property
    def rows(self):
        return [[str(cell) for cell in row] for row in self.head + self.body + self.tail]

    def text(self):
        return "".join(self.separator.join(row) + "\r\n" for row in self.rows)


def noise(rng, channels, samples=None):
    return rng.normal(0, 30, (channels, samples or rng.integers(260, 400))).round(4)


def cells(*columns):
    """Rows, with empty cells where a column has ended."""
    texts = [[f"{v:.6f}" if isinstance(v, float) else str(v) for v in c] for c in columns]
    return [[c[i] if i < len(c) else "" for c in texts] for i in range(max(map(len, texts)))]


def counted(name, n):
    return [name + f" #{i + 1}" * (i > 0) for i in range(n)]


def emgworks(rng):
    x, rate = noise(rng, rng.integers(1, 4)), 1259.259
    head, names, columns = [], [], []
    for i, own in enumerate(x, 1):
        for kind, hz, unit, v in (("EMG", rate, "V", own), ("ACC.X", 148.1481, "g", own[:30] / 9)):
            name = f"EMG sensor {i}: {kind} {i}"
            facts = f"Sampling frequency: {hz:e} Number of points: {len(v)} start: 0.000000e+000"
            head.append([f"Label: {name} {facts} Unit: {unit} Domain Unit: s"])
            names += ["X[s]", name]
            columns += [np.arange(len(v)) / hz, v]
    return Written(
        "Delsys EMGworks", [*head, [], names], cells(*columns), x, names[1::4], rate, "v"
    )


def discover(rng, timed=False):
    x, rate = noise(rng, rng.integers(1, 4)), float(rng.choice([1259.2593, 2148.1481]))
    described, columns = [], []
    for i, own in enumerate(x):
        for name, unit, hz, v in (("EMG 1", "mV", rate, own), ("ACC X", "G", 148.1481, own[:30])):
            if timed:
                described.append(["", "", f"{name} Time Series (s)", "", ""])
                columns.append(np.arange(len(v)) / hz)
            described.append(["", "", f"{name} ({unit})", f"{hz} Hz", f"{1 / hz:.7f} s"])
            columns.append(v)
        described[-2 - 2 * timed][:2] = f"Muscle {i} (10{i})", "sensor mode: 40"
    head = [["Application:", "Trigno Discover (1.6)"], ["Date/Time:", "1/2/2020 3:04:05 PM"]]
    head += [["Collection Length (seconds):", "1.5"], *zip(*described, strict=True)][: 5 + timed]
    names = counted("EMG 1", len(x))
    return Written("Delsys Trigno Discover", head, cells(*columns), x, names, rate, "mv", ", ")


def discover_timed(rng):
    return discover(rng, timed=True)


def delsys_api(rng):
    x = noise(rng, rng.integers(1, 4))
    head = [["(1)Sensor", ""] * len(x), ["EMG 1 (1925.926)", "ACC X (148.148)"] * len(x)]
    body = cells(*(v for own in x for v in (own, own[:25] / 9)))
    return Written("Delsys API", head, body, x, counted("EMG 1", len(x)), 1925.926, "")


def vicon(rng, before=0):
    x, rate = noise(rng, rng.integers(1, 4)), int(rng.choice([1000, 2000]))
    n, names = x.shape[1], ["FCR", "ECR", "FDS"][: len(x)]
    head = [
        ["Devices"],
        [rate],
        ["", "", "Plate - Force", "Plate - CoP", "Plate - Raw", "Amplifier"],
    ]
    head += [["Frame", "Sub Frame", "Fz", "Cx", "Pin 1", *names], ["", "", "N", "mm", "V"]]
    head[-1] += ["V"] * len(x)
    other = [["Trajectories"], [100], ["", "", "Model:A"], ["Frame", "Sub Frame", *"XYZ"]]
    other += [["", "", "mm", "mm", "mm"]]
    other += cells(range(1, before + 31), [0] * (before + 30), *noise(rng, 3, before + 30))
    body = cells(np.arange(n) // 10 + 1, np.arange(n) % 10, *noise(rng, 3, n), *x)
    head, tail = ([*other, [], *head], []) if before else (head, [[], *other])
    return Written("Vicon Nexus", head, body, x, names, rate, "v", tail=tail)


def vicon_devices_last(rng):
    return vicon(rng, before=int(rng.choice([1, 300, 1100])))


def labchart(rng):
    x, rate = noise(rng, 2), int(rng.choice([1000, 2000]))
    head = [["Interval=", f"{1 / rate} s"], ["TimeFormat=", "StartOfBlock"]]
    head += [["ChannelTitle=", "Grip", "Biceps", "Triceps"], ["Range=", "10.000 V"]]
    head[-1] += ["2.000 mV"] * 2
    head += [["UnitName=", "N", "*", "*"]]
    cut = int(rng.integers(100, 200))
    times = np.r_[np.arange(cut), np.arange(x.shape[1] - cut)] / rate
    body = cells(times, x[0] / 7, *x)
    for i in rng.integers(0, len(body), 3):
        body[i].append("#* grip")
    body[cut:cut] = head
    names = ["Biceps", "Triceps"]
    return Written("LabChart", head, body, x, names, rate, "mv", "\t", breaks=[cut])


def biopac(rng):
    x, timed = noise(rng, 1), int(rng.integers(2))
    n = x.shape[1]
    head = [["a.acq"], ["0.5 msec/sample"], ["3 channels"], ["EMG (5 - 250 Hz)"], ["mV"]]
    head += [["Force"], ["kg"], ["Integrated EMG"], ["mV"]]
    head += [["sec"] * timed + ["CH1", "CH2", "CH40"], [""] * timed + [n] * 3]
    body = cells(*[np.arange(n) / 2000] * timed, x[0], *noise(rng, 2, n))
    return Written("BIOPAC text", head, body, x, ["CH1"], 2000, "mv", "\t")


def noraxon(rng):
    x = noise(rng, 2)
    n, names = x.shape[1], ["RT BICEPS", "RT TRICEPS"]
    head = [["type", "name", "time_units", "begin_time", "frequency", "count"]]
    head += [["record", "Trial", "s", "0.00000", "1500.00000", n], []]
    head += [["time", "Activity", "Marker", *(f"{name} (uV)" for name in names), "Hand Ax (mG)"]]
    body = cells(np.arange(n) / 1500, [""] * n, [""] * n, *x, x[0] / 7)
    return Written("Noraxon", head, body, x, names, 1500, "uv")


def shimmer(rng):
    x = noise(rng, 2)
    n, names = x.shape[1], ["A_EMG_CH1_24BIT_CAL", "A_EMG_CH2_24BIT_CAL"]
    head = [["A_Timestamp_Unix_CAL", "A_EMG_Status1_CAL", *names, "A_Battery_CAL"]]
    head += [["ms", "no_units", "mV", "mV", "mV"]]
    body = cells(1.6e12 + np.arange(n) * 1000 / 512, [128] * n, *x, x[0] + 3700)
    return Written("Shimmer", head, body, x, names, 512, "mv", "\t")


def openbci(rng, named=True):
    x = noise(rng, rng.choice([4, 8, 16]))
    i = np.arange(x.shape[1])
    head = [
        ["%OpenBCI Raw EEG Data"],
        [f"%Number of channels = {len(x)}"],
        ["%Sample Rate = 250 Hz"],
    ]
    names = [f"EXG Channel {k}" if named else str(k + 2) for k in range(len(x))]
    if named:
        others = ["Accel Channel 0", "Other", "Analog Channel 0", "Timestamp"]
        head.append(["Sample Index", *names, *others])
    elif rng.integers(2):
        del head[1]
    body = cells(i % 256, *x, *noise(rng, 3, len(i)), 1_500_000_000_000 + i // 3 * 12)
    return Written("OpenBCI", head, body, x, names, 250, "uv", ", ")


def openbci_old(rng):
    return openbci(rng, named=False)


def brainflow(rng):
    width, count, rate = [(15, 4, 200), (24, 8, 250), (25, 4, 1600), (32, 16, 125)][rng.integers(4)]
    x = noise(rng, count)
    i = np.arange(x.shape[1])
    others = noise(rng, width - count - 3, len(i))
    body = cells(i % 256.0, *x, *others, 1.6e9 + i // 3 * 3 / rate, i * 0.0)
    return Written("BrainFlow", [], body, x, [str(k + 2) for k in range(count)], rate, "uv", "\t")


def opensignals(rng):
    x = noise(rng, 3).round() + 512
    i = np.arange(x.shape[1])
    device = {"sensor": ["EMG", "ACC", "EMG"], "label": ["A1", "A2", "A3"], "sampling rate": 1000}
    device["column"] = ["nSeq", "I1", "A1", "A2", "A3"]
    head = [
        ["# OpenSignals Text File Format"],
        ["# " + json.dumps({"a": device})],
        ["# EndOfHeader"],
    ]
    body = cells(i % 16, i // 7 % 2, *x.astype(int))
    return Written("OpenSignals", head, body, x[::2], ["A1", "A3"], 1000, "", "\t")


LAYOUTS = [emgworks, discover, discover_timed, delsys_api, vicon, vicon_devices_last, labchart]
LAYOUTS += [biopac, noraxon, shimmer, openbci, openbci_old, brainflow, opensignals]
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def resaved(written, rng):
    """As a spreadsheet would save it: another separator, decimal mark, quoting and encoding."""
    rows, separator = written.rows, str(rng.choice([",", ";", "\t"]))
    if rng.integers(2):
        rows = [[re.sub(r"^(-?\d+)(?:\.0+|(\.\d*?)0+)$", r"\1\2", c) for c in row] for row in rows]
    if separator != "," and rng.integers(2):
        rows = [[c.replace(".", ",") if _NUMBER.fullmatch(c) else c for c in row] for row in rows]
    if rng.integers(2):
        width = max(map(len, rows)) + rng.integers(3)
        rows = [row + [""] * (width - len(row)) for row in rows]
    out = io.StringIO()
    quoting = csv.QUOTE_ALL if rng.integers(3) == 0 else csv.QUOTE_MINIMAL
    csv.writer(out, delimiter=separator, quoting=quoting).writerows(rows)
    return out.getvalue().encode(str(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))


def workbook(written):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in written.rows:
        book.active.append([float(c) if _NUMBER.fullmatch(c) else c or None for c in row])
    book.save(out)
    return out.getvalue()


def damaged(written, rng):
    """With a logger's fault: the file cut off, or a line torn, run into the next or zeroed."""
    lines = written.text().splitlines(keepends=True)
    fault = rng.integers(5)
    if fault == 0:
        return "".join(lines[: rng.integers(1, len(written.head) + 3)]).encode()
    at = len(written.head) + int(rng.integers(1, 90))
    own = lines[at].rstrip("\r\n").split(written.separator)
    if fault == 1:
        lines[at:] = [written.separator.join(own[:1])]
    elif fault == 2:
        lines[at] = written.separator.join(own[1:]) + "\r\n"
    elif fault == 3:
        lines[at] = written.separator.join(own[:1] + own) + "\r\n"
    else:
        lines[at] = "\0" * 20 + lines[at][20:-2] + "\r\n"
    return "".join(lines).encode()
