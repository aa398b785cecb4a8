import csv
import dataclasses
import io
import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from emgnet.data import Simulated

SMALL = ("data.n_subjects=2", "data.n_sessions=1", "data.trial_s=1", "trainer.max_epochs=6")


class Shuffled(Simulated):
    """Labels are permuted among the training trials."""

    def read(self, subject, sources):
        recordings = list(super().read(subject, sources))
        train = [r for r in recordings if r.segments[0].trial <= 8]
        order = np.random.default_rng(int(subject)).permutation(len(train))
        for recording, segments in zip(train, [train[i].segments for i in order], strict=True):
            recording.segments = segments
        return recordings


class OtherTests(Simulated):
    """The test trials are replaced by something else altogether."""

    def read(self, subject, sources):
        for r in super().read(subject, sources):
            yield (
                dataclasses.replace(r, signal=r.signal[::-1] * 50) if r.segments[0].trial > 4 else r
            )


def train(folder, *overrides):
    """Run `emgnet train` in this process, and return the results."""
    from emgnet.train import main

    main([*map(str, overrides), f"out={folder}"])
    return read_results(folder) if (folder / "results.json").exists() else None


def read_results(folder):
    return json.loads((folder / "results.json").read_text("utf-8"))


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def zipped(members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def mat(**variables):
    from scipy.io import savemat

    out = io.BytesIO()
    savemat(out, variables)
    return out.getvalue()


def write_files(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return root


def as_csv(rows, separator=","):
    return "".join(separator.join(f"{v:.6g}" for v in row) + "\n" for row in rows)


def finger_files(samples=1600, subject=1):
    """Two gestures, laid out as the real files are."""
    rng = np.random.default_rng(subject)
    return {
        f"EMG-S{subject}/{code}{trial}.csv": as_csv(rng.normal(0, 1e-4 * size, (samples, 2)))
        for size, code in enumerate(("T-T", "HC-"), 1)
        for trial in range(1, 7)
    }


def layout(channels=2, samples=200, rate_hz=1000.0, grid=None):
    from emgnet.core.layout import Layout

    return Layout(rate_hz, tuple(map(str, range(channels))), samples, 50, grid)


def ready(feature, x, **more):
    feature.setup(layout(x.shape[1], x.shape[2], **more))
    return feature


def wandb_records(path):
    """The records of an offline run: a LevelDB log, after a header of seven bytes."""
    data, at, record = path.read_bytes(), 7, b""
    while at + 7 <= len(data):
        if 32768 - at % 32768 < 7:
            at += 32768 - at % 32768
            continue
        size, kind = int.from_bytes(data[at + 4 : at + 6], "little"), data[at + 6]
        record += data[at + 7 : at + 7 + size]
        at += 7 + size
        if kind in (1, 4):  # a whole record, or the last piece of one
            yield record
            record = b""


class Band:
    """A simulated armband at 200 Hz: each gesture is a bump of activity at its own place."""

    gestures = ("rest", "close", "open", "flex", "extend")
    bumps = ((0, 0, 1), (9, 0.5, 1.6), (6, 2.2, 0.7), (12, 4.6, 1.0), (4, 6.3, 0.6))

    def __init__(self, seed=0):
        self.rng = np.random.default_rng(seed)

    def hold(self, gesture, seconds=2, turn=0.0):
        size, place, width = self.bumps[self.gestures.index(gesture)]
        apart = (np.arange(8) - place - turn + 4) % 8 - 4
        level = 1 + size * self.rng.lognormal(0, 0.1) * np.exp(-((apart / width) ** 2) / 2)
        return level[:, None] * self.rng.normal(size=(8, round(200 * seconds)))

    def rounds(self, count, **options):
        """A signal with each gesture `count` times, and each sample's gesture."""
        names = self.rng.permuted([self.gestures] * count, axis=1).ravel()
        holds = [self.hold(name, **options) for name in names]
        return np.hstack(holds), np.repeat(names, holds[0].shape[1])

    def decoder(self, gestures=gestures, **settings):
        import emgnet

        names = list(gestures) * 5
        trials = [self.hold(name) for name in names]
        return emgnet.fit(trials, names, rate_hz=200, ring=True, preprocess="none", **settings)


def share_right(decisions, labels, rate_hz=200):
    """Over the windows that lie within one gesture."""
    ends = [
        (labels[round(d.start_s * rate_hz)], labels[round(d.time_s * rate_hz) - 1])
        for d in decisions
    ]
    return np.mean([d.gesture == a for d, (a, b) in zip(decisions, ends, strict=True) if a == b])


# Runs its arguments in a network namespace, once that namespace's only interface is up.
LOOPBACK_ONLY = """
import fcntl, os, socket, struct, sys
assert {name for _, name in socket.if_nameindex()} - {"sit0", "tunl0", "ip6tnl0"} == {"lo"}
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH14x", b"lo", 0x41))
os.execv(sys.argv[1], sys.argv[1:])
"""


def in_namespace():
    start = ["unshare", "--net", "--map-root-user"]
    if (
        not shutil.which("unshare")
        or subprocess.run([*start, "true"], capture_output=True).returncode
    ):
        pytest.skip("needs a network namespace, in which nothing but loopback can be reached")
    return [*start, sys.executable, "-c", LOOPBACK_ONLY]


def awkward_arrays(whole_numbers):
    """The same values as arrays of several kinds, most of which `torch.from_numpy` cannot use."""
    read_only = whole_numbers.copy()
    read_only.flags.writeable = False
    backwards = whole_numbers[..., ::-1].copy()[..., ::-1]
    return [read_only, backwards, *(whole_numbers.astype(kind) for kind in ("f8", "i2", ">f4"))]
