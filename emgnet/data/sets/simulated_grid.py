"""Simulated high-density EMG, from a 16 × 8 grid of electrodes."""

import numpy as np

from emgnet.core.settings import Count, NonNegative, Positive
from emgnet.data.recording import grid_of
from emgnet.data.sets.simulated import Simulated

_ROWS, _COLUMNS = 16, 8
# Electrode spacing around and along the arm, in circumferences.
_PITCH = np.array([1 / _ROWS, 0.04])


class SimulatedGrid(Simulated):
    """Simulated EMG of eight gestures, from a 16 × 8 grid at 1 kHz.

    The 16 rows are spread around the forearm. It says nothing about accuracy on real recordings.

    Args:
        n_subjects: How many people are simulated.
        n_sessions: Sessions of each; the electrodes are put on anew for each.
        n_trials: Trials of each gesture in a session.
        trial_s: A trial's length in seconds.
        seed: The seed of the simulation, apart from that of training.
        subjects: The subjects to use; by default all.
        sessions: The sessions to use; by default all.
        targets: As in `Simulated`.
        max_shift: How far the grid may lie off in later sessions, in electrode spacings.
    """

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
