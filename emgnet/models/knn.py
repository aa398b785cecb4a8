"""k nearest neighbours."""

import torch
from torch import Tensor, nn

from emgnet.core.layout import Layout
from emgnet.core.settings import Count
from emgnet.dsp.accumulate import scatter_add
from emgnet.models.base import Examples, Fitted, Model, Training

_CANDIDATE_KS = (1, 3, 5, 9, 15, 25, 45)
_DEFAULT_K = 9
_DISTANCES = 2**22  # held at once


class KNN(Model):
    """A vote of the k nearest training windows, by Euclidean distance.

    A tie goes to the nearer neighbours.

    It maps `(batch, inputs)` standardised features to `(batch, classes)` scores.

    Args:
        k: Neighbours that vote. By default validation chooses; without validation trials it is 9.
    """

    name = "knn"

    k: Count | None = None

    def setup(self, inputs: int, classes: int, layout: Layout) -> None:
        self.classes = classes
        self.points = nn.Buffer(torch.empty(0, inputs))
        self.labels = nn.Buffer(torch.empty(0, dtype=torch.long))

    def fit(self, train: Examples, validation: Examples | None, trainer: Training) -> Fitted:
        self.points, self.labels = map(nn.Buffer, train)
        if self.k or validation is None:
            return Fitted()
        near = self._neighbours(validation[0], max(_CANDIDATE_KS))
        self.k = max(
            _CANDIDATE_KS,
            key=lambda k: int((self._vote(near[:, :k]).argmax(1) == validation[1]).sum()),
        )
        return Fitted({"k": self.k})

    def _neighbours(self, x: Tensor, k: int) -> Tensor:
        """`(batch, k)`: the labels of the nearest training windows, the nearest first."""
        k = min(k, len(self.points))
        parts = x.split(max(1, _DISTANCES // len(self.points)))
        nearest = [torch.cdist(part, self.points).topk(k, largest=False).indices for part in parts]
        return self.labels[torch.cat(nearest)]

    def _vote(self, near: Tensor) -> Tensor:
        """Each class's log votes. Nearer neighbours weigh a little more, which breaks ties."""
        weights = 1 + 0.5 ** torch.arange(2, near.shape[1] + 2, device=near.device)
        votes = weights.new_full((len(near), self.classes), 0.1)
        return scatter_add(votes, 1, near, weights.expand_as(near)).log()

    def forward(self, x: Tensor) -> Tensor:
        return self._vote(self._neighbours(x, self.k or _DEFAULT_K))
