"""`emgnet check` against the first release: long simulated text, and many small real files."""

import io
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import compare, process, released


def against_release(name: str, arguments: list[str], target: float) -> None:
    command = ["-m", "emgnet.check", *arguments]
    (ours, peak), (theirs, _) = process(command), process(command, released())
    compare(f"{name} (peak {peak:.2f} GB)", ours, theirs, target)


if __name__ == "__main__":
    second = io.StringIO()
    np.savetxt(second, np.random.default_rng(0).normal(size=(2000, 128)), "%.4f", ",")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        for minutes in map(int, sys.argv[1:] or (1, 10)):
            with path.open("w") as out:
                out.writelines([second.getvalue()] * 60 * minutes)
            against_release(f"{minutes} min of 128 channels", [str(path), "--rate-hz=2000"], 1)
    days = Path(os.environ.get("EMGNET_DATA", "data"), "kanoga_days").resolve()
    pattern = "--pattern=sub{subject}/day{session}/D*M{gesture}T{trial}.csv"
    against_release("the small files of kanoga_days", [str(days), pattern, "--rate-hz=200"], 3)
