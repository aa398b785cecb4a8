"""Whole processes, from start-up to the report, with Numba's kernels already compiled."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.common import compare, process, seconds
from emgnet.data.sets.fingers import Fingers

if __name__ == "__main__":
    for argument in ("--help", "window.lenght_ms=100", "window.length_ms=-1"):
        command = [sys.executable, "-m", "emgnet.train", argument]
        took = seconds(partial(subprocess.run, command, capture_output=True))
        print(f"emgnet train {argument}: {took:.2f} s (target 1 s)")

    run = ["-m", "emgnet.train", "+experiment=hht_dnn", "data=fingers", "data.subjects=1"]
    ours = min(process(run)[0] for _ in range(2))
    archive = (Fingers().folder / "EMG-S1.zip").resolve()
    peer = process([str(Path(__file__).resolve().with_name("plain_hht.py")), str(archive)])[0]
    compare("HHT + DNN on one finger subject", ours, peer, 10)
