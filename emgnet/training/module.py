"""The one LightningModule, which trains every network."""

import logging
import math
import warnings
from typing import Any

import lightning
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor, nn
from tqdm import tqdm

from emgnet.core.errors import EmgnetError
from emgnet.models.base import Examples, Fitted, Network
from emgnet.training.datamodule import ExampleModule
from emgnet.training.trainer import Trainer

_CURVES = ("train_loss", "gradient_norm", "validation_loss", "validation_accuracy")

for _name in ("lightning.pytorch", "lightning.fabric", "lightning_utilities"):
    logging.getLogger(_name).setLevel(logging.ERROR)


class _Learner(lightning.LightningModule):
    """Curves are a buffer, so that they return with the weights from spawned processes."""

    def __init__(self, network: Network, epochs: int, validating: bool, seed: int) -> None:
        super().__init__()
        self.network, self.validating, self.seed = network, validating, seed
        self.curves = nn.Buffer(torch.full((epochs, len(_CURVES)), math.nan))
        self.best: dict[str, Tensor] = {}
        self.losses: dict[int, Tensor] = {}
        self.totals: list[Tensor] = []

    def configure_optimizers(self) -> torch.optim.Optimizer:
        optimizer = self.network.optimizer()
        self.rates = [group.get("lr") for group in optimizer.param_groups]
        return optimizer

    def on_train_start(self) -> None:
        torch.manual_seed(self.seed + self.global_rank)
        hidden = None if self.trainer.is_global_zero else True  # None: unless on a terminal
        self.bar = tqdm(total=len(self.curves), unit="epoch", leave=False, disable=hidden)

    def on_train_epoch_start(self) -> None:
        factor = self.network.rate_factor(self.current_epoch, len(self.curves), self.validating)
        for group, rate in zip(self.trainer.optimizers[0].param_groups, self.rates, strict=True):
            if rate:
                group["lr"] = rate * factor

    def training_step(self, batch: Examples, index: int) -> Tensor:
        loss = self.network.loss(self.network.logits(batch[0]), batch[1])
        self.losses[index] = loss.detach()
        return loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.trainer.is_last_batch:
            norms = [p.grad.norm() for p in self.network.parameters() if p.grad is not None]
            self.curves[self.current_epoch, 1] = torch.stack(norms).norm()

    def validation_step(self, batch: Examples, index: int) -> None:
        x, y = batch
        logits = self.network.logits(x)
        right = (logits.argmax(1) == y).sum()
        self.totals.append(
            torch.stack([self.network.loss(logits, y) * len(y), right, right.new_tensor(len(y))])
        )

    def on_train_epoch_end(self) -> None:
        epoch = self.current_epoch
        self.curves[epoch, 0] = torch.stack(list(self.losses.values())).mean()
        self.bar.update()
        if self.validating:
            totals = torch.stack(self.totals).sum(0)
            self.totals.clear()
            self.curves[epoch, 2:] = self.trainer.strategy.reduce(totals[:2] / totals[2])
            best = _best_epoch(self.curves)
            if best == epoch:
                self.best = {k: v.clone() for k, v in self.network.state_dict().items()}
            self.trainer.should_stop = epoch - best >= self.network.patience

    def on_train_end(self) -> None:
        self.bar.close()
        if self.best:
            self.network.load_state_dict(self.best)


def _best_epoch(curves: Tensor) -> int:
    return int(curves[:, 2].nan_to_num(math.inf).argmin())


def train_network(
    network: Network, train: Examples, validation: Examples | None, trainer: Trainer
) -> Fitted:
    """Train in place. With validation examples, the best epoch's weights are kept."""
    epochs = min(network.epochs, trainer.max_epochs or network.epochs)
    seed = int(torch.randint(2**31, (), device="cpu"))
    device = train[0].device
    train = network.examples(train, training=True)
    if validation is not None:
        validation = network.examples(validation, training=False)
    size, steps = network.batches(len(train[0]))
    data = ExampleModule(train, validation, max(size, 4 * trainer.processes), steps, seed)
    learner = _Learner(network.train(), epochs, validation is not None, seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning|torch")
        lightning.Trainer(
            accelerator=device.type,
            max_epochs=epochs,
            barebones=True,
            use_distributed_sampler=False,
            limit_val_batches=0 if validation is None else None,
            **_placement(trainer),
        ).fit(learner, datamodule=data)
    network.to(device).eval()
    if not all(parameter.isfinite().all() for parameter in network.parameters()):
        raise EmgnetError(f"model={network.name} diverged in training. Lower model.learning_rate.")

    curves = learner.curves[learner.curves[:, 0].isfinite()].nan_to_num()
    names = _CURVES if validation is not None else _CURVES[:2]
    history = {name: curves[:, i].tolist() for i, name in enumerate(names)}
    return Fitted({"epochs": _best_epoch(curves) + 1} if validation is not None else {}, history)


def _placement(trainer: Trainer) -> dict[str, Any]:
    placement: dict[str, Any] = {"devices": trainer.devices, "num_nodes": trainer.num_nodes}
    if trainer.launched:
        return placement | {"strategy": "ddp"}
    # One job of a SLURM sweep is not a distributed job, whatever its environment suggests.
    placement["plugins"] = [LightningEnvironment()]
    return placement | ({"strategy": "ddp_spawn"} if trainer.devices > 1 else {})
