"""EMD on any device: all signals sift together, and each leaves the batch when it is done."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from emgnet.dsp import emd_rules as rules


def decompose(rows: Tensor, max_imfs: int) -> Tensor:
    """`(signals, time)` → `(signals, max_imfs + 1, time)`."""
    x = rows.double()
    out = x.new_zeros(len(x), max_imfs + 1, x.shape[1])
    if len(x) and x.shape[1] > 4:
        scale = x.std(1, correction=0, keepdim=True)
        scale = scale.masked_fill(scale == 0, 1)
        rest, live = x / scale, _positions(len(x), x)
        for k in range(max_imfs):
            mode, trend = _sift(rest)
            rest = rest - mode
            finished = trend | (_span(rest) < rules.RESIDUE_RANGE) | (k + 1 == max_imfs)
            finished |= rest.abs().sum(1) < rules.RESIDUE_SUM
            keep = ~finished | (_extrema(mode)[1] > 2)  # a final trend belongs to the residue
            out[live, k] = mode * scale[live] * keep[:, None]
            going = (~finished).nonzero()[:, 0]
            rest, live = rest[going], live[going]
            if not len(live):
                break
    out[:, -1] = x - out[:, :-1].sum(1)
    return out


def _positions(n: int, like: Tensor) -> Tensor:
    return torch.arange(n, device=like.device)


def _span(x: Tensor) -> Tensor:
    return x.amax(1) - x.amin(1)


def _sift(x: Tensor) -> tuple[Tensor, Tensor]:
    """Sift one IMF out of each signal. Also returns whether each ran out of extrema."""
    mode, live = x.clone(), _positions(len(x), x)
    trend = torch.zeros_like(live, dtype=torch.bool)
    found, count = _extrema(x)
    go = torch.ones_like(trend)
    for _ in range(rules.MAX_SIFTS):
        trend[live] = go & (count <= 2)
        go = go & (count > 2)
        # The loop's only read from the device: how many signals go on, and their most extrema.
        remaining, most = torch.stack([go.sum(), (count * go).max()]).tolist()
        if not remaining:
            break
        going = (~go).byte().argsort(stable=True)[:remaining]
        live, found, count = live[going], found[going, :most], count[going]
        old = mode[live]
        mean, around_zero = _mean_envelope(old, found, count)
        mode[live] = new = old - mean
        found, count = _extrema(new)
        go = ~(around_zero & ((count - _crossings(new)).abs() < 2) & _has_settled(new, old))
    return mode, trend


def _crossings(x: Tensor) -> Tensor:
    before, after = x[:, :-1], x[:, 1:]
    return ((before * after < 0) | ((after == 0) & (before != 0))).sum(1) + (x[:, 0] == 0)


def _has_settled(new: Tensor, old: Tensor) -> Tensor:
    """Whether the last sifting step changed each signal little enough, by `emd_rules`."""
    change = (new - old).square().sum(1)
    return (new.square().sum(1) >= rules.MIN_ENERGY) & (
        (change < rules.CHANGE_TO_ENERGY * old.square().sum(1))
        | (change < rules.CHANGE_TO_RANGE * _span(old))
        | (((new - old) / new).square().sum(1) < rules.POINTWISE_CHANGE)
    )


def _pack(values: Tensor, valid: Tensor) -> Tensor:
    """Move the valid entries of each row to its front, and pad with zeros."""
    width = valid.shape[1]
    slots = torch.where(valid, valid.cumsum(1) - 1, width)
    return values.new_zeros(len(values), width + 1).scatter_(1, slots, values)[:, :width]


def _extrema(x: Tensor) -> tuple[Tensor, Tensor]:
    """Positions of the extrema, padded with zeros, and their counts. Their kinds alternate."""
    rise = x.diff().sign()
    index = _positions(rise.shape[1], x)
    last_move = (index * (rise != 0)).cummax(1).values[:, :-1]
    turns = rise.gather(1, last_move) * rise[:, 1:] < 0
    middle = ((last_move + 1 + index[1:]) / 2).round().long()
    return _pack(middle, turns), turns.sum(1)


def _mirror(x: Tensor, found: Tensor, count: Tensor, left: bool) -> tuple[Tensor, Tensor]:
    """How to extend the envelopes beyond one end, by reflecting extrema about an axis.

    Returns the axis's position as `(signals, 1, 1)`, and the positions to reflect as `(signals,
    envelope, 2)`: the nearest first, and -1 for none.
    """
    depth = _positions(5, x).expand(len(x), 5)
    index = depth if left else count[:, None] - 1 - depth
    near = found.gather(1, index.clamp(0, found.shape[1] - 1))
    e0, e1, e2, e3, e4 = near.masked_fill(depth >= count[:, None], -1).unbind(1)
    edge = torch.full_like(e0, 0 if left else x.shape[1] - 1)
    at_edge, first, second = x.gather(1, torch.stack([edge, e0, e1], 1)).unbind(1)
    inside = torch.where(first > second, at_edge > second, at_edge < second)
    reach = torch.minimum(
        (e4.where(count > 4, e2) - e0).abs(), (e3.where(count > 3, e1) - e0).abs()
    )
    about_extremum = inside & (reach >= (e0 - edge).abs())
    same = torch.stack([e2, e4], 1).where(about_extremum[:, None], torch.stack([e0, e2], 1))
    other = torch.stack([e1, e3], 1).where(inside[:, None], torch.stack([edge, e1], 1))
    points = torch.stack([same, other], 1)
    points = points.where(index[:, :1, None] % 2 == 0, points.flip(1))
    return e0.where(about_extremum, edge)[:, None, None], points


def _mean_envelope(x: Tensor, found: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
    """The mean of both envelopes, and whether their knots all lie on their own side of zero."""
    left_axis, left = _mirror(x, found, count, left=True)
    right_axis, right = _mirror(x, found, count, left=False)
    left = left.flip(2)
    inner = found.masked_fill(_positions(found.shape[1], x) >= count[:, None], -1)
    inner = pad(inner, (0, inner.shape[1] % 2), value=-1).unflatten(1, (-1, 2)).mT
    sources = torch.cat([left, inner, right], 2)
    times = torch.cat([2 * left_axis - left, inner, 2 * right_axis - right], 2)
    values = x.gather(1, sources.clamp(min=0).flatten(1)).view_as(sources)
    valid = sources >= 0

    sign = -x.gather(1, found[:, :2]).diff().sign()
    strays = valid & (torch.stack([sign, -sign], 1) * values < 0)
    valid = valid.flatten(0, 1)
    t, y = (_pack(part.flatten(0, 1), valid) for part in (times.double(), values))
    envelopes = _spline(t, y, valid.sum(1, keepdim=True), x.shape[1])
    return envelopes.unflatten(0, (-1, 2)).mean(1), ~strays.flatten(1).any(1)


def _spline(t: Tensor, y: Tensor, m: Tensor, n: int) -> Tensor:
    """Sample at 0..n-1 the not-a-knot cubic through each row's first `m` knots."""
    index = _positions(t.shape[1], t)
    t = t.where(index < m, t.gather(1, m - 1) + index)
    h = t.diff()
    slope = y.diff() / h

    # `curve` is a sixth of the second derivative. The end conditions are folded into the first
    # and last inner rows; three knots make a natural spline, and padding gets identity rows.
    before, after, row = h[:, :-1], h[:, 1:], index[1:-1]
    inner, first, last = row < m - 1, (row == 1) & (m > 3), (row == m - 2) & (m > 3)
    total = before + after
    diagonal = 2 * total
    diagonal = diagonal.where(~first, total * (total + after) / after)
    diagonal = diagonal.where(~last, total * (total + before) / before)
    lower = before.where(~last, total * (before - after) / before) * (inner & (row > 1))
    upper = after.where(~first, total * (after - before) / after) * (row < m - 2)
    curve = pad(_solve_tridiagonal(lower, diagonal, upper, slope.diff() * inner), (1, 1))
    for end, step in ((torch.zeros_like(m), 1), (m - 1, -1)):
        t0, t1, t2 = (t.gather(1, end + step * i) for i in range(3))
        c1, c2 = (curve.gather(1, end + step * i) for i in (1, 2))
        curve.scatter_(1, end, (c1 + (c2 - c1) * (t0 - t1) / (t2 - t1)) * (m > 3))

    grid = _positions(n, t).double().expand(len(t), n).contiguous()
    piece = torch.minimum(torch.searchsorted(t, grid, right=True) - 1, m - 2)
    u = grid - t.gather(1, piece)
    b = (slope - h * (2 * curve[:, :-1] + curve[:, 1:])).gather(1, piece)
    d = (curve.diff() / h).gather(1, piece)
    return y.gather(1, piece) + u * (b + u * (3 * curve.gather(1, piece) + u * d))


def _solve_tridiagonal(lower: Tensor, diagonal: Tensor, upper: Tensor, rhs: Tensor) -> Tensor:
    """Solve tridiagonal systems by parallel cyclic reduction, in log2(size) steps."""
    stride = 1
    while stride < rhs.shape[1]:
        rows = torch.stack([lower, upper, rhs]) / diagonal
        above, below = pad(rows, (stride, -stride)), pad(rows, (-stride, stride))
        diagonal = diagonal - lower * above[1] - upper * below[0]
        rhs = rhs - lower * above[2] - upper * below[2]
        lower, upper = -lower * above[0], -upper * below[1]
        stride *= 2
    return rhs / diagonal
