"""Small simulated files that stand in for those of the reader, by the names that pages give them.

All hold four channels at 1 kHz, as the default simulated data does, so its decoders take them.
"""

import io
import json
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from emgnet.data import Simulated
from tests.helpers import as_csv, mat, write_files

GESTURES, TRIALS = Simulated.gestures, (1, 2, 3)


@cache
def _recordings(targets=None):
    return Simulated(n_sessions=1, n_trials=4, trial_s=1, targets=targets).load("1")


def trial(gesture, number):
    """`(time, channels)`. Numbers up to 4 give different signals."""
    return _recordings()[(number - 1) * len(GESTURES) + GESTURES.index(gesture)].signal.T


def table(signal, **more):
    """A CSV file with a header, a time column, and `more` columns after the channels."""
    names = ["time", *(f"EMG {i + 1}" for i in range(signal.shape[1])), *more]
    rows = np.column_stack([np.arange(len(signal)) / 1000, signal, *more.values()])
    return ",".join(names) + "\n" + as_csv(rows)


def trials(name, text=table):
    """A file for each trial. `name` may hold {gesture}, its {index}, and {trial}."""
    return {
        name.format(gesture=gesture, index=index, trial=number): text(trial(gesture, number))
        for index, gesture in enumerate(GESTURES)
        for number in TRIALS
    }


def session():
    """One long signal with every trial, and each sample's gesture as a number from 1."""
    signal = np.vstack([trial(g, number) for number in TRIALS for g in GESTURES])
    return signal, np.arange(len(signal)) // 1000 % len(GESTURES) + 1


def moving(number):
    """A free movement: the signal, the wrist's angle and the grip's force."""
    recording = _recordings(("wrist", "grip"))[number]
    return recording.signal.T, *recording.targets


def npy(array):
    out = io.BytesIO()
    np.save(out, array)
    return out.getvalue()


def opensignals(signal):
    about = {"sampling rate": 1000, "column": ["nSeq", "A1", "A2", "A3", "A4"]}
    about |= {"label": about["column"][1:], "sensor": ["EMG"] * 4}
    rows = np.c_[np.arange(len(signal)) % 16, np.round(512 + 100 * signal)]
    header = json.dumps({"00:00:00:00:00:00": about})
    return f"# OpenSignals Text File Format\n# {header}\n# EndOfHeader\n" + as_csv(rows, "\t")


def labelled():
    signal, labels = session()
    return table(signal, **{"class": labels * (np.arange(len(labels)) % 1000 >= 300)})


def events():
    rows = [f"{at},0.9,{gesture}\n" for at, gesture in enumerate(GESTURES * len(TRIALS))]
    return "onset,duration,label\n" + "".join(rows)


def epochs():
    x = np.stack([trial(gesture, number).T for number in TRIALS for gesture in GESTURES])
    return mat(emg=x, labels=np.arange(len(x)) % len(GESTURES) + 1, fs=1000)


def grip(number):
    signal, _, force = moving(number)
    return table(signal, force=force)


def hand():
    files = {}
    for number in range(1, 7):
        signal, *angles = moving(number)
        files[f"emg_{number}.csv"] = table(signal)
        files[f"angles_{number}.csv"] = "index,thumb\n" + as_csv(np.transpose(angles))
    return files


# For a file, its content; for a folder, the content of each file in it.
STAND_INS = {
    "recordings": lambda: trials("{gesture}_{trial}.csv"),
    "new.csv": lambda: table(trial("fist", 4)),
    "opensignals": lambda: trials("{index}_{trial}.txt", opensignals),
    "myo_csv": lambda: (
        trials("s1_r_1-{gesture}-{trial}-emg.csv")
        | trials("s1_r_1-{gesture}-{trial}-orientation.csv", lambda _: "x,y,z,w\n0,0,0,1\n")
    ),
    "libemg": lambda: trials("trial_1/R_{trial}_C_{index}.csv", as_csv),
    "label_column": lambda: {"session.csv": labelled()},
    "study": lambda: dict(zip(("p1_emg.npy", "p1_labels.npy"), map(npy, session()), strict=True)),
    "signal.csv": lambda: table(session()[0]),
    "events.csv": events,
    "epochs.mat": epochs,
    "grip": lambda: {f"grip_{number}.csv": grip(number) for number in range(1, 7)},
    "hand": hand,
}


def supply(words):
    """Write the stand-ins that a command reads, unless an earlier command wrote such a file."""
    for before, word in pairwise(words):
        key, _, value = word.rpartition("=")
        name = value.split("/")[0]
        written = key == "out" or before in ("--out", "--save", "--plot")
        if name in STAND_INS and not written and not Path(name).exists():
            content = STAND_INS[name]()
            folder = isinstance(content, dict)
            write_files(Path(name if folder else "."), content if folder else {name: content})
