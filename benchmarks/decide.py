"""Times decisions with whichever emgnet is on the path: `decide.py DECODER SIGNAL.npy OUT`."""

import sys
import time

import numpy as np
import torch

import emgnet

if __name__ == "__main__":
    torch.set_num_threads(1)
    decoder, signal = emgnet.load(sys.argv[1]), np.load(sys.argv[2])
    stream, times = decoder.stream(), []
    for chunk in np.split(signal, signal.shape[1] // round(0.05 * decoder.rate_hz), 1):
        start = time.perf_counter()
        stream.push(chunk)
        times.append(time.perf_counter() - start)
    np.save(sys.argv[3], times[100:])  # the first compile, and fill the window
