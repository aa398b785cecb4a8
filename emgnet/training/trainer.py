"""Where, and for how long at most, models are trained."""

import os
from typing import TYPE_CHECKING, Literal

from emgnet.core.errors import EmgnetError
from emgnet.core.settings import Count, Settings

if TYPE_CHECKING:
    from emgnet.models.base import Examples, Fitted, Network


class Trainer(Settings):
    """`max_epochs` caps the model's own budget. `refit` trains once more, with the validation
    trials included, after they have chosen the settings."""

    key = "trainer"

    accelerator: Literal["auto", "cpu", "gpu", "cuda"] = "auto"
    devices: Count = 1
    num_nodes: Count = 1
    max_epochs: Count | None = None
    refit: bool = True

    def train(
        self, network: "Network", train: "Examples", validation: "Examples | None"
    ) -> "Fitted":
        """Train a network in place, under Lightning."""
        from emgnet.training.module import train_network

        return train_network(network, train, validation, self)

    def device(self) -> str:
        import torch

        if self.accelerator == "cpu" or (
            self.accelerator == "auto" and not torch.cuda.is_available()
        ):
            return "cpu"
        if (found := torch.cuda.device_count()) < self.devices:
            raise EmgnetError(
                f"trainer.devices={self.devices} on trainer.accelerator={self.accelerator}, but "
                f"torch finds {found} GPUs. Ask for fewer, or set trainer.accelerator=cpu."
            )
        return f"cuda:{self._variable('LOCAL_RANK', 'SLURM_LOCALID')}"

    @property
    def processes(self) -> int:
        return self.devices * self.num_nodes

    @property
    def launched(self) -> bool:
        """Whether torchrun or srun has started all the processes already."""
        return self._variable("WORLD_SIZE", "SLURM_NTASKS") > 1

    @property
    def writes(self) -> bool:
        """Whether this is the one process that writes the run's folder."""
        return not self.launched or self._variable("RANK", "SLURM_PROCID") == 0

    def _variable(self, *names: str) -> int:
        values = [os.environ[name] for name in names if name in os.environ]
        return int(values[0]) if values and self.processes > 1 else 0
