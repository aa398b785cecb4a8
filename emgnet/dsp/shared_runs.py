"""Finding runs of samples that occur in two pieces of signal, at any offset and scale.

A short run is hashed by which of its samples rise and which fall, as no gain or offset changes
that. Runs at regular places are the probes. One pass looks every place up among the probes, and
checks a bounded number of hits by their values, so the time is linear in the data.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emgnet.dsp.jit import kernel

CHECKED = 64  # samples round a probe that must agree, as far as both pieces reach
_LEAST_RUN = 12  # samples
_PROBES_CHECKED = 4  # at one place; more with one hash repeat the same run, or a common one
_SAME_COSINE, _PERIODIC_COSINE = 0.9999, 0.999  # the cosine between second differences
_LONGEST_PERIOD = 256  # samples
_LEAST_VARIETY = 10  # different steps, beyond the two a channel that scale and offset explain


class _Probes(NamedTuple):
    """A hash table of the probes.

    Attributes:
        places, keys, owners: Each probe's last sample, its hash, and its piece.
        first, following: For each slot its first probe, and for each probe the next in its slot.
        judged: 1 if a probe's run is evidence, -1 if it is none, and 0 until that is needed.
    """

    places: np.ndarray
    keys: np.ndarray
    owners: np.ndarray
    first: np.ndarray
    following: np.ndarray
    judged: np.ndarray


def shared_runs(pieces: Sequence[np.ndarray], first_new: int = 0) -> list[set[int]]:
    """Groups of the indices of `(channels, time)` pieces that hold one run of samples.

    Pieces have 1, 2, 4 or 8 channels. Those before `first_new` are not compared with each other.
    A run that is flat, nearly so, or periodic like mains hum is no evidence, and does not count.
    """
    x = np.concatenate([piece.T for piece in pieces], dtype=np.float32)
    edges = np.cumsum([0, *(piece.shape[1] for piece in pieces)])
    lags = {1: 4, 2: 2, 4: 2, 8: 1}[x.shape[1]]
    span = 64 // (lags * x.shape[1]) + lags
    ends = [
        np.r_[a + span - 1 : b - 1 : span, b - 1]
        for a, b in pairwise(edges)
        if b - a >= max(span, _LEAST_RUN)
    ]
    if not ends:
        return []
    probes = np.concatenate(ends)
    hashes, inverted = np.zeros((2, len(x)), np.int64)
    _hash(x, lags, hashes)
    _hash(-x, lags, inverted)  # a copy may have the other polarity
    keys, probes = np.r_[hashes[probes], inverted[probes]], np.tile(probes, 2)
    owners = np.searchsorted(edges, probes, "right") - 1
    table = _Probes(probes, keys, owners, np.full(2 * len(keys) + 1, -1), 0 * keys, 0 * keys)
    groups: dict[int, set[int]] = {}
    for probe, piece in _search(x, edges, hashes, table, span, first_new):
        groups.setdefault(probes[probe], {int(owners[probe])}).add(piece)
    return [set(group) for group in dict.fromkeys(map(frozenset, groups.values()))]


@kernel()
def _hash(x: np.ndarray, lags: int, out: np.ndarray) -> None:
    """Write a 64-bit hash of the run that ends at each time to `out`.

    Each bit says whether a channel's sample is above the one 1 to `lags` samples before it.
    """
    bits = 0
    for t in range(lags, len(x)):
        for c in range(x.shape[1]):
            for lag in range(1, lags + 1):
                bits = (bits << 1) | (x[t, c] > x[t - lag, c])
        out[t] = bits


@kernel(error_model="numpy")
def _agree(x: np.ndarray, a: int, b: int, length: int, least: float) -> bool:
    """Whether the runs at `a` and `b` differ only by a gain and an offset on each channel."""
    for c in range(x.shape[1]):
        both, one, other, alike, opposed = 0.0, 0.0, 0.0, 0, 0
        for t in range(length - 2):
            u = np.float64(x[a + t, c]) - 2.0 * x[a + t + 1, c] + x[a + t + 2, c]
            v = np.float64(x[b + t, c]) - 2.0 * x[b + t + 1, c] + x[b + t + 2, c]
            both, one, other = both + u * v, one + u * u, other + v * v
            alike, opposed = alike + (u * v > 0), opposed + (u * v < 0)
        if (one > 0) != (other > 0) or abs(both) < least * np.sqrt(one * other):
            return False
        if min(alike, opposed) > 0.2 * length:  # one spike in both outweighs all else
            return False
    return True


@kernel()
def _is_evidence(x: np.ndarray, at: int, length: int, start: int, stop: int) -> bool:
    """Whether a run of the piece `start:stop` is too varied to occur twice by chance."""
    variety = 0
    for c in range(x.shape[1]):
        low, high, different = np.inf, -np.inf, 0
        for t in range(at + 1, at + length):
            low, high = min(low, x[t, c] - x[t - 1, c]), max(high, x[t, c] - x[t - 1, c])
        for t in range(at + 1, at + length):
            step, nearest = x[t, c] - x[t - 1, c], np.inf
            for s in range(at + 1, t):
                nearest = min(nearest, abs(step - (x[s, c] - x[s - 1, c])))
            different += nearest > 1e-3 * (high - low)
        variety += max(0, different - 2)
    if variety < _LEAST_VARIETY:
        return False
    for lag in range(1, _LONGEST_PERIOD):
        ahead, behind = min(length, stop - at - lag), max(at, start + lag)
        if ahead >= _LEAST_RUN and _agree(x, at, at + lag, ahead, _PERIODIC_COSINE):
            return False
        left = at + length - behind
        if left >= _LEAST_RUN and _agree(x, behind, behind - lag, left, _PERIODIC_COSINE):
            return False
    return True


@kernel()
def _search(
    x: np.ndarray, edges: np.ndarray, hashes: np.ndarray, probes: _Probes, span: int, first_new: int
) -> list[tuple[int, int]]:
    """Each match as a probe's index, and the other piece that holds it."""
    places, keys, owners, first, following, judged = probes
    for p in range(len(keys)):
        following[p], first[keys[p] % len(first)] = first[keys[p] % len(first)], p
    matches = []
    for piece in range(first_new, len(edges) - 1):
        for t in range(edges[piece] + span - 1, edges[piece + 1]):
            p, tried = first[hashes[t] % len(first)], 0
            while p >= 0 and tried < _PROBES_CHECKED:
                at, own = places[p], owners[p]
                if keys[p] == hashes[t] and own != piece and judged[p] >= 0:
                    before = min(at - edges[own], t - edges[piece], (CHECKED + span) // 2)
                    after = min(edges[own + 1] - at, edges[piece + 1] - t, CHECKED - before)
                    a, length = at - before, before + after
                    if length >= _LEAST_RUN and _agree(x, a, t - before, length, _SAME_COSINE):
                        if not judged[p]:
                            telling = _is_evidence(x, a, length, edges[own], edges[own + 1])
                            judged[p] = 1 if telling else -1
                        if judged[p] > 0:
                            matches.append((p, piece))
                p, tried = following[p], tried + 1
    return matches
