"""`+experiment=best` against LibEMG, on the same windows and the same split.

LibEMG is given unfiltered windows, and its best of twelve pipelines, picked on the test trials.
Some of its features depend on the signal's unit, so each also runs at unit variance.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import as_array, libemg, process, subject_windows
from emgnet.data import Dataset
from emgnet.data.preprocess import Preprocess
from emgnet.data.sets.fingers import Fingers
from emgnet.data.sets.grasps import Grasps
from emgnet.data.sets.ninapro import NinaproDB5

UNFILTERED = Preprocess(highpass_hz=None, lowpass_hz=None, notch_hz=None)


def measure(data: Dataset) -> None:
    with tempfile.TemporaryDirectory() as folder:
        process(["-m", "emgnet.train", "+experiment=best", f"data={data.name}", f"out={folder}"])
        results = json.loads(Path(folder, "results.json").read_text("utf-8"))
    peer = []
    for fold in results["folds"]:
        windows = subject_windows(data, fold["subject"], preprocess=UNFILTERED)
        index = np.arange(len(windows.start))
        tested = windows.select(t for t in windows.trials if t.number in fold["test_trials"])
        assert len(tested) == fold["test_windows"]
        labels = windows.labels(index, results["classes"])
        x, test = as_array(windows, index), np.isin(index, tested)
        peer.append({})
        for unit, scale in {"as stored": 1, "unit variance": x[~test].std()}.items():
            found = libemg("accuracy", windows=x / scale, labels=labels, test=test)
            peer[-1] |= {f"{name}, {unit}": scores for name, scores in found.items()}
    means = {name: np.mean([own[name] for own in peer], 0) for name in peer[0]}
    best = max(means, key=lambda name: means[name][0])
    seconds = sum(results["seconds"][stage] for stage in ("features", "train", "test")) / len(peer)
    print(
        f"{data.name}: emgnet {results['summary']['window_accuracy']:.1%} in {seconds:.1f} s a "
        f"subject; LibEMG {means[best][0]:.1%} in {means[best][1]:.1f} s ({best})",
        flush=True,
    )


if __name__ == "__main__":
    for dataset in (Fingers(), Grasps(), NinaproDB5()):
        measure(dataset)
