"""The model of `+experiment=best_svm`."""

import torch
from torch import Tensor, nn

from emgnet.core.layout import Layout
from emgnet.core.settings import Count, Positive, Share
from emgnet.models.base import Examples, Model, Training, class_means
from emgnet.models.svm import SupportVectorMachine


class RelevanceSVM(Model):
    """Two RBF SVMs on inputs weighted by relevance, with their log probabilities averaged.

    An input's relevance is the share of its variance that lies between classes. The first SVM
    weights by relevance, which suits a few strong inputs. The second weights by its root and partly
    whitens the scatter within classes, which brings out many weak, correlated ones.

    It maps `(batch, inputs)` standardised features to `(batch, classes)` scores.

    Args:
        C: The weight of the hinge loss.
        gamma: The RBF's gamma, in units of one over the inputs' total variance.
        whitening: How far the second SVM whitens, from 0 (not at all) towards 1 (fully).
        most_inputs: Only this many inputs, the most relevant, are used.
    """

    name = "relevance_svm"

    C: Positive = 5.0
    gamma: Positive = 0.7
    whitening: Share = 0.2
    most_inputs: Count = 1024

    def setup(self, inputs: int, classes: int, layout: Layout) -> None:
        size = min(inputs, self.most_inputs)
        self.classes = classes
        self.kept = nn.Buffer(torch.arange(size))
        self.weights = nn.Buffer(torch.ones(size))
        self.projection = nn.Buffer(torch.eye(size))
        self.sharp, self.broad = (
            SupportVectorMachine(C=self.C, gamma=self.gamma) for _ in range(2)
        )
        for machine in (self.sharp, self.broad):
            machine.setup(size, classes)

    def fit(self, train: Examples, validation: Examples | None, trainer: Training) -> None:
        x, y = train
        between = class_means(x, y, self.classes).var(0, correction=0)
        self.kept.copy_(between.topk(len(self.kept)).indices)
        x, relevance = x[:, self.kept], between[self.kept] + 1e-6
        self.weights.copy_(relevance / _spread(x * relevance))

        weighted = x * relevance.sqrt()
        within = (weighted - class_means(weighted, y, self.classes)[y]).double()
        scatter = within.T @ within
        values, vectors = torch.linalg.eigh(scatter / (scatter.diagonal().mean() + 1e-12))
        gains = (self.whitening * values + 1 - self.whitening).rsqrt()
        projection = relevance.sqrt()[:, None] * (vectors * gains).float()
        self.projection.copy_(projection / _spread(x @ projection))

        self.sharp.fit((x * self.weights, y), None, trainer)
        self.broad.fit((x @ self.projection, y), None, trainer)

    def forward(self, x: Tensor) -> Tensor:
        x = x[:, self.kept]
        scores: Tensor = self.sharp(x * self.weights) + self.broad(x @ self.projection)
        return scores / 2


def _spread(x: Tensor) -> Tensor:
    """The root of the columns' summed variances."""
    return x.var(0, correction=0).sum().sqrt() + 1e-12
