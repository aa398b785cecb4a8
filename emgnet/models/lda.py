"""Linear discriminant analysis with a shrunk covariance."""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn

from emgnet.core.layout import Layout
from emgnet.models.base import Examples, Model, Training, class_means

_LEAST_SHRINKAGE = 1e-6


class LDA(Model):
    """Linear discriminant analysis with a shrunk covariance.

    It maps `(batch, inputs)` standardised features to `(batch, classes)` scores.

    Args:
        shrinkage: The weight, from 0 to 1, of a scaled identity in the pooled covariance. By
            default, the estimate of Ledoit and Wolf 2004.
    """

    name = "lda"

    shrinkage: Annotated[float, Field(ge=0, le=1)] | None = None

    def setup(self, inputs: int, classes: int, layout: Layout) -> None:
        self.weight = nn.Buffer(torch.zeros(inputs, classes))
        self.bias = nn.Buffer(torch.zeros(classes))

    def fit(self, train: Examples, validation: Examples | None, trainer: Training) -> None:
        x, y = train[0].double(), train[1]
        n, size = x.shape
        counts = torch.bincount(y, minlength=len(self.bias))
        means = class_means(x, y, len(counts))
        x = x - means[y]
        wide = size > n  # then the n × n matrix is the smaller, and has the same eigenvalues
        scatter = (x @ x.T if wide else x.T @ x) / n
        variance = scatter.trace().item() / size
        share = _ledoit_wolf(x, scatter, variance) if self.shrinkage is None else self.shrinkage
        ridge = max(share, _LEAST_SHRINKAGE) * (variance or 1.0)
        scatter.mul_(1 - share).diagonal().add_(ridge)
        if wide:
            weight = (
                means.T - (1 - share) / n * x.T @ torch.linalg.solve(scatter, x @ means.T)
            ) / ridge
        else:
            weight = torch.linalg.solve(scatter, means.T)
        self.weight.copy_(weight)
        self.bias.copy_((counts.clamp(min=1e-9) / n).log() - (means.T * weight).sum(0) / 2)

    def forward(self, x: Tensor) -> Tensor:
        return torch.addmm(self.bias, x, self.weight)


def _ledoit_wolf(x: Tensor, scatter: Tensor, variance: float) -> float:
    """The shrinkage of Ledoit and Wolf 2004, from 0 to 1, for centred examples `x`."""
    squares = scatter.square().sum().item()
    distance = squares - x.shape[1] * variance**2
    noise = (x.square().sum(1).square().mean().item() - squares) / len(x)
    return min(1.0, max(0.0, noise / distance)) if distance > 0 else 1.0
