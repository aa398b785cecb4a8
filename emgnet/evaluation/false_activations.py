"""How often a decoder gives a gesture in held-out everyday activity, where none is meant."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

from emgnet.data.background import Background
from emgnet.decoding.choosing import Assessment, Decision
from emgnet.decoding.decoder import Decoder

STRICTNESS = (-4.0, -2.0, 0.0, 2.0, 4.0)  # the values at which the report's curve has a point
Decide = Callable[[list[Assessment], float], list[Decision]]


def in_background(
    decoder: Decoder,
    background: Background,
    decide: Decide,
    found: Callable[[float], float | None],
    rest: str | None,
    adapt: bool,
) -> dict[str, Any]:
    """A fold's `background` scores. Each person's recordings are played through one new stream.

    Args:
        decide: Turns a recording's assessments into decisions, at a strictness.
        found: The share of the test gestures that are found at a strictness.
        rest: The name of the rest gesture, which does not count as an activation.
    """
    hours: dict[str, float] = defaultdict(float)
    counts = {value: Counter[tuple[str, str]]() for value in STRICTNESS}
    streams = defaultdict[str, Any](lambda: decoder.stream(adapt=adapt))
    for recording in background.held_out:
        stream, activity = streams[recording.subject], recording.session
        stream._restart()
        with warnings.catch_warnings(action="ignore"):
            assessed = stream._assess(recording.signal)
        hours[activity] += sum(b - a for a, b in recording.stretches()) / recording.rate_hz / 3600
        for value, count in counts.items():
            said = [decision.gesture for decision in decide(assessed, value)]
            changes = (
                now for before, now in zip([None, *said], said, strict=False) if now != before
            )
            count.update((activity, now) for now in changes if now is not None and now != rest)
    shares = {value: found(value) for value in STRICTNESS}
    total, usual = sum(hours.values()), counts[0.0]
    gestures = [gesture for gesture in decoder.classes if gesture != rest]
    return {
        "hours": total,
        "false_an_hour": usual.total() / total,
        "gestures_found": shares[0.0],
        "by_activity": {a: sum(usual[a, g] for g in gestures) / h for a, h in hours.items()},
        "by_gesture": {g: sum(usual[a, g] for a in hours) / total for g in gestures},
        "curve": {
            f"{value:g}": {"false_an_hour": count.total() / total, "gestures_found": shares[value]}
            for value, count in counts.items()
        },
    }
