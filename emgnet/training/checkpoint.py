"""A fold's checkpoint: where its networks' training stands, so that it can go on exactly."""

import io
import os
import zipfile
from pathlib import Path
from typing import Any

import torch

from emgnet.core.errors import EmgnetError, warn
from emgnet.core.storage import replacing

FORMAT = 1
State = dict[str, Any]


class Checkpoint:
    """One file of tensors and plain values, read with `weights_only`.

    A fold may train several networks in turn: one with validation, then the refit. On resuming it
    starts from the top, and each training takes its own entry of `trainings` by its number.

    Attributes:
        trainings: Each has its `history` and `weights`. An unfinished one also has the `position`
            and the states that `Supervisor` restores, and a finished one the `random` state after.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.trainings: list[State] = []
        self.begun = 0
        if path and path.exists():
            self._read(path)

    def _read(self, path: Path) -> None:
        try:
            content = io.BytesIO(path.read_bytes())
            if zipfile.ZipFile(content).testzip():  # torch itself does not check the CRCs
                raise ValueError
            content.seek(0)
            stored = torch.load(content, map_location="cpu", weights_only=True)
            too_new, self.trainings = stored["format"] > FORMAT, list(stored["trainings"])
        except Exception:  # damage can raise nearly anything
            self.discard("is damaged")
            return
        if too_new:
            raise EmgnetError(
                f"{path} has format {stored['format']}, newer than format {FORMAT} that this "
                "emgnet reads. Upgrade emgnet, or delete the file to start that fold again."
            )

    def discard(self, cause: str) -> None:
        warn(f"The checkpoint {self.path} {cause}. That fold's training starts again.")
        del self.trainings[max(0, self.begun - 1) :]

    def begin(self, network: torch.nn.Module) -> State | None:
        """Count a new training, and return what is stored of it."""
        self.begun += 1
        if len(self.trainings) < self.begun:
            return None
        state = self.trainings[self.begun - 1]
        stored, wanted = (
            {
                name: None if torch.nn.parameter.is_lazy(t) else t.shape
                for name, t in weights.items()
            }
            for weights in (state["weights"], network.state_dict())
        )
        if stored.keys() == wanted.keys() and all(wanted[k] in (stored[k], None) for k in stored):
            return state
        self.discard("does not fit the network")
        return None

    def save(self, state: State) -> None:
        """Store the present training's state."""
        self.trainings[self.begun - 1 : self.begun] = [state]
        if self.path:
            with replacing(self.path) as draft, draft.open("wb") as out:
                torch.save({"format": FORMAT, "trainings": self.trainings}, out)
                out.flush()
                os.fsync(out.fileno())
