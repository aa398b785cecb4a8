"""For a network namespace: sends a recording to `emgnet live`, and prints what comes back."""

import json
import subprocess
import sys
import time

import numpy as np
import pylsl

decoder, recording, save = sys.argv[1:]
signal = np.load(recording)


def outlet():
    info = pylsl.StreamInfo("arm", "EMG", len(signal) + 1, 200, "float32", "arm")
    info.set_channel_types(["EMG"] * len(signal) + ["Accelerometer"])
    return pylsl.StreamOutlet(info)


def send(to, part):
    assert to.wait_for_consumers(30)
    begun = pylsl.local_clock()
    for at in range(0, part.shape[1], 10):
        rows = np.c_[part[:, at : at + 10].T, np.ones(10)]
        to.push_chunk(rows.tolist(), begun + (at + 9) / 200)
        time.sleep(0.02)


sender = outlet()
flags = ["--save", save, "--lsl-out", "decisions", "--steady"]
live = subprocess.Popen(
    [sys.executable, "-m", "emgnet.live", decoder, "lsl", *flags], stdout=subprocess.DEVNULL
)
try:
    listener = pylsl.StreamInlet(pylsl.resolve_byprop("name", "decisions", timeout=120)[0])
    listener.open_stream(10)
    send(sender, signal)
    time.sleep(0.2)
    del sender
    time.sleep(1)
    sender = outlet()
    send(sender, signal[:, :300])
    time.sleep(0.2)
    published = listener.pull_chunk(0.0, 10_000)[0]
finally:
    live.terminate()
print(json.dumps({"published": published, "exit": live.wait(30)}))
