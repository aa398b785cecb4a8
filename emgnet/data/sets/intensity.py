"""Gestures that are held at different levels of effort."""

from collections.abc import Iterator

from emgnet.data.dataset import Filters, chosen
from emgnet.data.names import canonical
from emgnet.data.recording import Recording, Segment
from emgnet.data.sets.armbands import Armband, read_columns
from emgnet.data.sources import DataFile

_LEADERBOARD_LEVELS = ("Ramp", *(f"{percent}P" for percent in range(20, 90, 10)), "MVC")
_LEVELS = {canonical(level): level for level in (*_LEADERBOARD_LEVELS, "Light", "Medium", "Hard")}


class Intensity(Armband):
    """Seven gestures of 10 people at 12 levels of effort (Scheme and Englehart 2013).

    It is a ring of 8 electrodes at 1 kHz. A recording's `session` is its level: `Ramp`; `20P` to
    `80P`, in percent of the greatest force; `MVC`, the greatest force; or, without feedback,
    `Light`, `Medium` or `Hard`.

    Args:
        sessions: The levels to use. The first trains, and the others test. By default `Ramp`
            trains, and `20P` to `80P` and `MVC` test, as on LibEMG's leaderboard.
        root, subjects, url: As in `CiilMinimal`.
    """

    name, repository = "intensity", "LibEMG/ContractionIntensity"
    commit = "18139b3a7705f2ac523b6a7435830ab470435292"
    file = rf"S(\d+)_({'|'.join(_LEVELS)})_C(\d+)_R(\d+)\.csv"
    gestures = ("rest", "flexion", "extension", "pronation", "supination", "chuck grip", "open")
    people, window_ms, sampled_hz = 10, (200, 50), 1000

    def filters(self) -> Filters:
        return Filters(20, 450, (60,))

    @property
    def session_order(self) -> list[str]:
        return self.sessions or list(_LEADERBOARD_LEVELS)

    def read(self, subject: str, sources: list[DataFile]) -> Iterator[Recording]:
        found = [(s, _LEVELS[canonical(m[2])], m) for s, m in self._matched(sources)]
        present = list(dict.fromkeys(level for _, level, _ in found))
        # A missing first level must be refused, or the next would train in its place.
        wanted = self.sessions or [v for v in _LEADERBOARD_LEVELS if v in present or v == "Ramp"]
        levels = chosen("sessions", wanted, present, f" for subject {subject}")
        for source, level, match in found:
            if level in levels:
                signal, gesture = read_columns(source), self._gesture(source, int(match[3]) - 1)
                segment = Segment(0, signal.shape[1], gesture, int(match[4]))
                yield self._recording(source, subject, level, signal, [segment])
