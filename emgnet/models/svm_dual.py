"""The dual problems of a one-against-one SVM, solved within a budget of memory."""

import torch
from torch import Tensor

from emgnet.models.smo import Duals, smo

_BLOCK = 512  # examples along a side of one block of the kernel matrix
_WORKING_SET = 1024  # the most variables optimised together, if the matrix does not fit in memory


def kernel(a: Tensor, b: Tensor, gamma: float | None) -> Tensor:
    """`(..., m, d)`, `(..., n, d)` → `(..., m, n)`: RBF, or linear if `gamma` is None."""
    products = a @ b.mT
    if gamma is None:
        return products
    a_norm, b_norm = (torch.linalg.vector_norm(v, dim=-1).square_() * gamma for v in (a, b))
    products.mul_(2 * gamma).sub_(a_norm[..., None]).sub_(b_norm[..., None, :])
    return products.clamp_(-80, 0).exp_()  # below that, float32 turns denormal and slow


def pair_members(y: Tensor, classes: int) -> tuple[Tensor, Tensor]:
    """For each pair of classes: its examples, and their signs (+1 first class, 0 padding)."""
    counts = torch.bincount(y, minlength=classes)
    begins = counts.cumsum(0) - counts
    first, second = torch.triu_indices(classes, classes, 1, device=y.device)[..., None]
    slot = torch.arange(int((counts[first] + counts[second]).max()), device=y.device)
    later = slot - counts[first]
    sign = torch.where(later < 0, 1, -(later < counts[second]).long())
    place = torch.where(later < 0, begins[first] + slot, begins[second] + later)
    return y.argsort(stable=True)[place * sign.abs()], sign.double()


def solve(
    x: Tensor,
    members: Tensor,
    sign: Tensor,
    c: float,
    gamma: float | None,
    tol: float,
    limit: int,
    budget_bytes: float,
) -> tuple[Duals, Tensor]:
    """Solve the dual of each pair of classes. Returns the solutions and their counts of steps."""
    bound = sign * c
    duals = Duals(torch.zeros_like(sign), sign.clone(), bound.clamp(max=0), bound.clamp(min=0))
    values = budget_bytes / x.element_size()
    if len(x) ** 2 <= values:
        return duals, smo(_gram(x, gamma), members, members, duals, tol, limit)
    size = members.shape[1]
    working = min(size, _WORKING_SET, max(16, int(values / size / 2)))
    group = max(1, int(values / (size * (x.shape[1] + 2 * working))))
    steps = []
    for at in range(0, len(members), group):
        some = Duals(*(part[at : at + group] for part in duals))
        steps.append(_in_pieces(x[members[at : at + group]], some, gamma, tol, limit, working))
    return duals, torch.cat(steps)


def _gram(x: Tensor, gamma: float | None) -> Tensor:
    """The kernel matrix of `x` with itself. Blocks above the diagonal are mirrored."""
    gram = x.new_empty(len(x), len(x))
    for i in range(0, len(x), _BLOCK):
        for j in range(0, i + 1, _BLOCK):
            block = kernel(x[i : i + _BLOCK], x[j : j + _BLOCK], gamma)
            gram[j : j + _BLOCK, i : i + _BLOCK] = block.T
            gram[i : i + _BLOCK, j : j + _BLOCK] = block
    return gram


def _in_pieces(
    x: Tensor, duals: Duals, gamma: float | None, tol: float, limit: int, working: int
) -> Tensor:
    """Optimise the worst `working` variables at a time, with only their kernel rows in memory."""
    problems, size, _ = x.shape
    rows = torch.arange(problems * working, device=x.device).view(problems, working)
    steps = rows.new_zeros(problems)
    chosen = rows[:, :0]
    while True:
        gap, taken = torch.stack([duals.gap().max(), steps.max()]).tolist()
        if not gap >= tol or taken >= limit:
            return steps
        chosen = rows % working if working == size else _working_set(duals, chosen, working)
        block = kernel(x.take_along_dim(chosen[..., None], 1), x, gamma)
        square = block.take_along_dim(chosen[:, None], 2).flatten(0, 1)
        part = Duals(*(whole.gather(1, chosen) for whole in duals))
        before = part.beta.clone()
        inner = tol if working == size else max(tol, gap / 10)
        steps += smo(square, rows, rows % working, part, inner, limit - int(taken))
        duals.beta.scatter_(1, chosen, part.beta)
        for at in range(0, size, _BLOCK):
            change = (part.beta - before)[:, None] @ block[..., at : at + _BLOCK].double()
            duals.gradient[:, at : at + _BLOCK] -= change[:, 0]


def _working_set(duals: Duals, previous: Tensor, size: int) -> Tensor:
    """The variables to optimise next: those that violate optimality most.

    The newer half of the previous set stays, which keeps the solver from zigzagging.
    """
    chosen = previous[:, previous.shape[1] // 2 :]
    rising, falling = duals.extremes()
    fresh = size - chosen.shape[1]
    for urgency, count in ((rising, fresh // 2), (-falling, fresh - fresh // 2)):
        urgency = urgency.nan_to_num().scatter(1, chosen, -torch.inf)
        chosen = torch.cat([chosen, urgency.topk(count).indices], 1)
    return chosen


def biases(duals: Duals) -> Tensor:
    """Each pair's bias: the mean gradient of its free variables, else the middle of its range."""
    free = (duals.beta > duals.low) & (duals.beta < duals.high)
    rising, falling = duals.extremes()
    middle = (rising.amax(1) + falling.amin(1)) / 2
    return ((duals.gradient * free).sum(1) / free.sum(1)).where(free.any(1), middle)
