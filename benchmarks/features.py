"""td5 against LibEMG, and aih against a loop of SciPy and scikit-image, on simulated noise."""

import numpy as np
import torch
from scipy import signal
from skimage.feature import hog

from benchmarks.common import compare, libemg, seconds
from emgnet.core.layout import Layout
from emgnet.data.recording import grid_of
from emgnet.features.maps import AIH
from emgnet.features.time_domain import TD5


def aih_loop(windows: np.ndarray) -> np.ndarray:
    """One window at a time, with all of its channels in each SciPy call."""
    sos = signal.butter(2, 10, fs=1000, output="sos")
    settled, rows = signal.sosfilt_zi(sos)[:, None], []
    for window in windows:
        rectified = np.abs(window)
        envelope = signal.sosfilt(sos, rectified, zi=settled * rectified.mean(1)[:, None])[0]
        rms = np.sqrt((envelope**2).mean(1))
        rows.append(np.r_[np.log10(rms), hog(rms.reshape(16, 8) / rms.max(), 9, (2, 2), (2, 2))])
    return np.array(rows)


if __name__ == "__main__":
    x = np.random.default_rng(0).standard_normal((4000, 128, 200), np.float32)
    batch, td5, aih = torch.from_numpy(x), TD5(log=False), AIH()
    for feature in (td5, aih):
        grid = grid_of(np.arange(128).reshape(16, 8))
        feature.setup(Layout(1000, tuple(map(str, range(128))), 200, 50, grid))

    peer = libemg("td5", windows=x)
    np.testing.assert_allclose(td5(batch[:1])[0, :4], peer["first"][:4], rtol=1e-4)
    compare("td5, 4000 × 128 × 200", seconds(lambda: td5(batch), 7), peer["seconds"], 30)

    np.testing.assert_allclose(aih(batch[:5]), aih_loop(x[:5]), atol=1e-4)
    compare(
        "aih, 4000 × 128 × 200", seconds(lambda: aih(batch), 7), seconds(lambda: aih_loop(x)), 30
    )
