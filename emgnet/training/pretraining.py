"""Starting a new person's training from a network that was trained on others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch

from emgnet.core.errors import EmgnetError
from emgnet.core.layout import RATE_TOLERANCE
from emgnet.core.seeding import seeded
from emgnet.decoding.classifier import Classifier
from emgnet.decoding.decoder import Decoder
from emgnet.features.frontend import FrontEnd
from emgnet.models.base import Model, Network


@dataclass
class Pretrained:
    """The parts of the decoder that training starts from, and its name for messages."""

    name: str
    front: FrontEnd
    classifier: Classifier
    classes: Sequence[str]

    @classmethod
    def of(cls, decoder: Decoder, name: str = "the given decoder") -> Self:
        """Take a decoder apart. A regression's is refused."""
        if decoder.outputs:
            raise EmgnetError(
                f"pretrained={name} is a regression, and pretraining is for gestures. Leave it out."
            )
        return cls(name, decoder._front, decoder._classifier, decoder._labels)

    def check(self, model: Model, front: FrontEnd, classes: Sequence[str]) -> None:
        """Refuse to start `model`, on `front`'s inputs, from a network that does not fit."""
        old, new, kind = self.front.layout, front.layout, self.classifier.model
        what = f"pretrained={self.name}"
        if not isinstance(kind, Network):
            raise EmgnetError(
                f"{what} holds model={kind.name}, which is no network. Pretrain with "
                "+experiment=tcn, or adapt this decoder with emgnet calibrate."
            )
        if (
            len(old.channels) != len(new.channels)
            or abs(new.rate_hz / old.rate_hz - 1) > RATE_TOLERANCE
        ):
            raise EmgnetError(
                f"{what} was trained on {len(old.channels)} channels at {old.rate_hz:g} Hz, but "
                f"this data has {len(new.channels)} at {new.rate_hz:g} Hz. Pretrain on recordings "
                "of the same device, or set pretrained=null."
            )
        if old.channels != new.channels and set(old.channels) == set(new.channels):
            raise EmgnetError(
                f"{what} has the channels in another order. Set "
                f"data.channels=[{','.join(old.channels)}]."
            )
        theirs, ours = (
            f"features={'+'.join(f.name for f in own.features)} model={network.name}"
            for own, network in ((self.front, kind), (front, model))
        )
        if theirs != ours:
            raise EmgnetError(f"{what} has {theirs}, but this run has {ours}. Use its experiment.")
        try:
            with seeded(0):
                sized = model.replace().build(len(front.names()), len(classes), new)
            self.hand_over(sized, classes)
            widths = [len(feature.names()) for feature in front.features]
            same = not model.standardised or widths == self.classifier.widths
        except RuntimeError:
            same = False
        if not same:
            raise EmgnetError(
                f"{what} has layers of other sizes. Use the model's, features' and window's "
                "settings that it was trained with, which are in its decoder.json."
            )

    def hand_over(self, model: Model, classes: Sequence[str]) -> None:
        """Copy the weights to `model`. In the last layer, gestures are matched by name.

        A gesture that the pretrained network does not know keeps its random weights.
        """
        known = {gesture: row for row, gesture in enumerate(self.classes)}
        own, weights = model.state_dict(), self.classifier.model.state_dict()
        for name in [name for name, _ in model.named_parameters()][-2:]:  # its weight and bias
            if len(own[name]) == len(classes):
                old, fresh = weights[name], own[name].to(weights[name])
                weights[name] = torch.stack(
                    [old[known[g]] if g in known else fresh[k] for k, g in enumerate(classes)]
                )
        model.load_state_dict(weights)
