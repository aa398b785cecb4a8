"""The simulator under a 16 × 8 grid."""

import numpy as np

from emgnet.core.settings import Count, NonNegative, Positive
from emgnet.data.recording import grid_of
from emgnet.data.sets.simulated import Simulated

_ROWS, _COLUMNS = 16, 8
_PITCH = np.array([1 / _ROWS, 0.04])


class SimulatedGrid(Simulated):
    """Rows go round the arm. In later sessions the grid lies up to `max_shift` electrodes off."""

    name = "simulated_grid"
    gestures = (*Simulated.gestures, "thumb up", "spread")
    train_share = 0.7
    grid = grid_of(np.arange(_ROWS * _COLUMNS).reshape(_ROWS, _COLUMNS))
    trial_spread = 0.22

    n_trials: Count = 10
    trial_s: Positive = 1.2
    max_shift: NonNegative = 2.0

    def electrodes(self) -> np.ndarray:
        cells = np.indices((_ROWS, _COLUMNS)).reshape(2, -1).T
        positions: np.ndarray = (cells - [0, (_COLUMNS - 1) / 2]) * _PITCH
        return positions

    def shift(self, rng: np.random.Generator) -> np.ndarray:
        return rng.uniform(-self.max_shift, self.max_shift, 2) * _PITCH
