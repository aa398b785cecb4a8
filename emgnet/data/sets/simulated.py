"""Simulated surface EMG, so that a first run needs no download.

The forearm is a cylinder: position is (turns around it, distance along it in the same unit).
Each muscle has motor units that are recruited in order of size, and whose action potentials
fade with distance from an electrode. A gesture is a pattern of drive to the muscles.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emgnet.core.settings import Count, Natural, Positive
from emgnet.data.dataset import Dataset
from emgnet.data.names import UNLABELLED
from emgnet.data.recording import Grid, Recording, Segment
from emgnet.data.sources import DataFile

_RATE_HZ = 1000
_MUSCLES = 8
_UNITS_PER_MUSCLE = 8  # motor units
_RIPPLE_KNOTS_HZ = 3  # how often the random fluctuation of a muscle's drive takes a new value
_MOVEMENT_BAND_HZ = (0.1, 0.6)  # of the free movements that are simulated for regression
_WRIST_DEGREES, _GRIP_NEWTONS = 60, 100  # at most
_RESTING_DRIVE = 0.1  # the drive of a muscle that is not in use
_SYNERGIES = np.array(  # the muscles' drive at full flexion, extension and grip
    [
        [0.8, 0.5, 0.0, 0.0, 0.0, 0.0, 0.0, 0.5],
        [0.0, 0.0, 0.0, 0.5, 0.8, 0.5, 0.0, 0.0],
        [0.0, 0.2, 0.8, 0.0, 0.0, 0.2, 0.8, 0.0],
    ]
)


@dataclass
class _Arm:
    """One simulated person's motor units, and how each gesture drives the muscles."""

    places: np.ndarray  # (units, 2)
    depths: np.ndarray  # (units,)
    sizes: np.ndarray  # (units,), from 0 to 1
    spectra: np.ndarray  # (units, frequencies) of the action potentials
    drives: np.ndarray  # (gestures, muscles)


class Simulated(Dataset):
    """Simulated EMG of six gestures, from four electrodes around the forearm at 1 kHz.

    It needs no files, and says nothing about accuracy on real recordings.

    Args:
        n_subjects: How many people are simulated.
        n_sessions: Sessions of each; the electrodes are put on anew for each.
        n_trials: Trials of each gesture in a session.
        trial_s: A trial's length in seconds.
        seed: The seed of the simulation, apart from that of training.
        subjects: The subjects to use; by default all.
        sessions: The sessions to use; by default all.
        targets: `wrist` (an angle in degrees), `grip` (a force in newtons), or both. The arm then
            moves freely, in as many trials as all gestures would have together.
    """

    name = "simulated"
    simulated = True
    gestures: ClassVar[tuple[str, ...]] = ("fist", "open", "pinch", "point", "flex", "extend")
    known_targets = ("wrist", "grip")
    train_share = 2 / 3
    grid: ClassVar[Grid | None] = None
    trial_spread: ClassVar[float] = 0.17

    n_subjects: Count = 3
    n_sessions: Count = 2
    n_trials: Count = 6
    trial_s: Positive = 2.0
    seed: Natural = 0

    def find(self) -> dict[str, list[DataFile]]:
        return {str(subject + 1): [] for subject in range(self.n_subjects)}

    def electrodes(self) -> np.ndarray:
        """The electrodes' positions around and along the arm, `(channels, 2)`."""
        return np.stack([np.arange(4) / 4, np.zeros(4)], 1)

    def shift(self, rng: np.random.Generator) -> np.ndarray:
        """How far the electrodes are from their first place when they are put on again."""
        return rng.normal(0, 0.03, 2)

    def read(self, subject: str, sources: list[DataFile]) -> Iterator[Recording]:
        samples = max(2, round(self.trial_s * _RATE_HZ))
        arm = self._arm(int(subject), samples)
        for session in range(1, self.n_sessions + 1):
            rng = np.random.default_rng([self.seed, int(subject), session])
            electrodes = self.electrodes() + self.shift(rng) * (session > 1)
            offset = electrodes[:, None] - arm.places
            offset[..., 0] = (offset[..., 0] + 0.5) % 1 - 0.5
            pickup = (1 + (offset**2).sum(-1) / arm.depths**2) ** -1.5
            pickup *= rng.lognormal(0, 0.15, (len(electrodes), 1))
            hum = rng.uniform(0.002, 0.008, (len(electrodes), 1))
            for trial in range(1, self.n_trials + 1):
                for index, gesture in enumerate(self.gestures):
                    drive, targets = arm.drives[index, :, None], None
                    whole = Segment(0, samples, gesture, trial)
                    if self.targets:
                        drive, moved = _free_movement(samples, rng)
                        targets = np.stack([moved[name] for name in self.targets])
                        number = (trial - 1) * len(self.gestures) + index + 1
                        whole = Segment(0, samples, UNLABELLED, number)
                    effort = rng.lognormal(0, 0.1) * rng.lognormal(0, self.trial_spread, _MUSCLES)
                    signal = pickup @ _activity(arm, drive * effort[:, None], samples, rng)
                    signal += 0.01 * rng.standard_normal(signal.shape, np.float32)
                    cycles = 50 * np.arange(samples) / _RATE_HZ + rng.random()
                    yield Recording(
                        signal=signal + hum * np.sin(2 * np.pi * cycles),
                        rate_hz=_RATE_HZ,
                        segments=[whole],
                        source=f"simulated subject {subject}, session {session}, "
                        f"{whole.gesture} {whole.trial}",
                        subject=subject,
                        session=str(session),
                        grid=self.grid,
                        unit="mV",
                        targets=targets,
                        outputs=tuple(self.targets or ()),
                    )

    def _arm(self, subject: int, samples: int) -> _Arm:
        anatomy = np.random.default_rng(self.seed)  # what all people have in common
        centres = np.stack([np.arange(_MUSCLES) / _MUSCLES, anatomy.normal(0, 0.08, _MUSCLES)], 1)
        drives = anatomy.uniform(0.15, 0.8, (len(self.gestures), _MUSCLES))
        widths_ms = anatomy.uniform(1.2, 3.0, _MUSCLES)

        rng = np.random.default_rng([self.seed, subject])
        units = _MUSCLES * _UNITS_PER_MUSCLE
        centres = centres + rng.normal(0, 0.02, centres.shape)
        sizes = np.tile(np.linspace(0, 1, _UNITS_PER_MUSCLE), _MUSCLES)
        widths_s = np.repeat(widths_ms, _UNITS_PER_MUSCLE) * rng.lognormal(0, 0.15, units) / 1000
        u = np.pi * np.fft.rfftfreq(samples, 1 / _RATE_HZ) * widths_s[:, None]
        phases = rng.uniform(0, np.pi / 2, (units, 1))  # from a biphasic to a triphasic shape
        shapes = (1j * u * np.cos(phases) + u**2 * np.sin(phases)) * np.exp(-(u**2))
        return _Arm(
            places=np.repeat(centres, _UNITS_PER_MUSCLE, 0) + rng.normal(0, 0.025, (units, 2)),
            depths=rng.uniform(0.07, 0.14, units),
            sizes=sizes,
            spectra=shapes * (1 + 3 * sizes[:, None]),
            drives=drives * rng.lognormal(0, 0.15, drives.shape),
        )


def _free_movement(
    samples: int, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The muscles' drive, `(muscles, time)`, and the wrist's angle and grip that it causes."""
    hz, phases = rng.uniform(*_MOVEMENT_BAND_HZ, (2, 3, 1)), rng.random((2, 3, 1))
    waves = np.sin(2 * np.pi * (hz * np.arange(samples) / _RATE_HZ + phases))
    wrist, grip = np.tanh(0.7 * waves.sum(1))
    grip = (grip + 1) / 2
    drive = _RESTING_DRIVE + _SYNERGIES.T @ np.maximum([wrist, -wrist, grip], 0)
    return drive, {"wrist": _WRIST_DEGREES * wrist, "grip": _GRIP_NEWTONS * grip}


def _activity(arm: _Arm, drive: np.ndarray, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Each unit's train of action potentials, `(units, time)`. `drive` is `(muscles, time)`."""
    knots = np.linspace(0, samples, 2 + samples * _RIPPLE_KNOTS_HZ // _RATE_HZ)
    ripples = rng.lognormal(0, 0.1, (_MUSCLES, len(knots)))
    ripple = np.stack([np.interp(np.arange(samples), knots, row) for row in ripples])
    excess = np.repeat(drive * ripple, _UNITS_PER_MUSCLE, 0) - 0.7 * arm.sizes[:, None]
    rate_hz = (8 + 30 * excess) * (excess > 0)
    phase = np.cumsum(rate_hz * rng.exponential(1, rate_hz.shape), 1) / _RATE_HZ
    fired = np.floor(phase + rng.random((len(phase), 1)))
    spikes = np.diff(fired, axis=1, prepend=fired[:, :1])
    return np.fft.irfft(np.fft.rfft(spikes) * arm.spectra, samples)
