"""Everything that is learned from trials: scaling, the model, and how sure it may be."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from emgnet.features.base import Stage
from emgnet.features.frontend import FrontEnd
from emgnet.models.base import Examples, Fitted, Model
from emgnet.training.trainer import Trainer

_LIMIT = 8.0  # in SDs: one wild channel must not outweigh all others
_BATCH = 2048
_REMEMBERED_A_CLASS, _REMEMBERED_VALUES = 60, 2**19


class Classifier(nn.Module):
    """Maps `(batch, features)` to `(batch, classes)` probabilities.

    Values pass through the features' fitted stages, are standardised, and go to the model.

    Attributes:
        recipe: The model's settings before validation chose any.
        memory, memory_labels: A few staged training examples, for calibration.
        maps: On a grid, each class's mean log RMS by channel, for calibration.
    """

    def __init__(
        self, model: Model, front: FrontEnd, classes: int, chosen: dict[str, Any] | None = None
    ) -> None:
        super().__init__()
        self.widths, self.classes = [len(f.names()) for f in front.features], classes
        self.stages = nn.ModuleList(feature.stage() for feature in front.features)
        self._unstaged = all(type(stage) is Stage for stage in self.stages)
        self.recipe, self.chosen = model.describe(), chosen or {}
        self.model = model.replace(**self.chosen)
        self.model.setup(sum(self.widths), classes, front.layout)
        scaled = sum(self.widths) if model.standardised else 1
        self.mean = nn.Buffer(torch.zeros(scaled))
        self.scale = nn.Buffer(torch.ones(scaled))
        self.temperature = nn.Buffer(torch.ones(()))
        self.memory = nn.Buffer(torch.empty(0))
        self.memory_labels = nn.Buffer(torch.empty(0, dtype=torch.long))
        self.maps = nn.Buffer(torch.empty(0))
        self.eval()

    def staged(self, values: Tensor) -> Tensor:
        if self._unstaged:
            return values
        out = torch.empty_like(values)
        for rows, target in zip(values.split(_BATCH), out.split(_BATCH), strict=True):
            parts = zip(self.stages, rows.split(self.widths, 1), strict=True)
            torch.cat([stage(part) for stage, part in parts], 1, out=target)
        return out

    def _standardised(self, staged: Tensor) -> Tensor:
        x = (staged - self.mean).div_(self.scale)
        return x.clamp_(-_LIMIT, _LIMIT) if self.model.standardised else x

    def scores(self, staged: Tensor) -> Tensor:
        if len(staged) > _BATCH:
            return torch.cat([self.scores(part) for part in staged.split(_BATCH)])
        with torch.no_grad():
            scores: Tensor = self.model.forward(self._standardised(staged))
        return scores

    def forward(self, values: Tensor) -> Tensor:
        return (self.scores(self.staged(values)) / self.temperature).softmax(1)

    def fit_stages(self, values: Tensor) -> Tensor:
        """Returns the staged values."""
        self.to(values.device)
        for stage, part in zip(self.stages, values.split(self.widths, 1), strict=True):
            stage.fit(part)  # type: ignore[operator]
        return self.staged(values)

    def fit_model(self, train: Examples, validation: Examples | None, trainer: Trainer) -> Fitted:
        """From staged values."""
        x, y = train
        if self.model.standardised:
            spread, mean = torch.std_mean(x, 0, correction=0)
            constant = spread <= 1e-5 * mean.abs()  # all that varies is rounding
            self.mean.copy_(mean)
            self.scale.copy_(spread.masked_fill(constant, torch.inf))
        else:
            self.scale.fill_(x.std().item() or 1.0)
        each = max(2, min(_REMEMBERED_A_CLASS, _REMEMBERED_VALUES // (x.shape[1] * self.classes)))
        members = [(y == k).nonzero()[:, 0] for k in range(self.classes)]
        kept = torch.cat([own[:: 1 + len(own) // (each + 1)] for own in members])
        self.memory, self.memory_labels = nn.Buffer(x[kept]), nn.Buffer(y[kept])

        held_out = validation and (self._standardised(validation[0]), validation[1])
        fitted = self.model.fit((self._standardised(x), y), held_out, trainer)
        self.eval()
        return fitted or Fitted()


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Leaves the caller's random numbers as they were."""
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        yield


def train_classifier(
    model: Model,
    front: FrontEnd,
    classes: int,
    train: Examples,
    validation: Examples | None,
    trainer: Trainer,
    seed: int,
) -> tuple[Classifier, Fitted, float | None]:
    """Fit, choose settings and a temperature on `validation`, then refit on both.

    Also returns the validation accuracy from before the refit.
    """
    with seeded(seed):
        classifier = Classifier(model, front, classes)
        staged = classifier.fit_stages(train[0]), train[1]
        if validation is None:
            return classifier, classifier.fit_model(staged, None, trainer), None
        held_out, y = classifier.staged(validation[0]), validation[1]
        fitted = classifier.fit_model(staged, (held_out, y), trainer)
        scores = classifier.scores(held_out)
        if trainer.refit:
            classifier = Classifier(model, front, classes, fitted.chosen)
            both = classifier.fit_stages(torch.cat([train[0], validation[0]]))
            classifier.fit_model((both, torch.cat([train[1], y])), None, trainer)
    classifier.chosen = fitted.chosen
    classifier.temperature.fill_(_temperature(scores, y))
    return classifier, fitted, (scores.argmax(1) == y).double().mean().item()


def _temperature(scores: Tensor, y: Tensor) -> float:
    """The divisor of scores with the least log loss (Guo et al. 2017).

    Labels are smoothed by one part in n, or a perfect validation would mean certainty.
    """
    candidates = [2 ** (i / 4) for i in range(-8, 41)]
    losses = [
        nn.functional.cross_entropy(scores / t, y, label_smoothing=1 / (len(y) + 1))
        for t in candidates
    ]
    return candidates[int(torch.stack(losses).argmin())]
