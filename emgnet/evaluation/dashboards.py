"""Trackers that feed Weights & Biases and TensorBoard."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

import numpy as np

from emgnet.core.errors import EmgnetError
from emgnet.core.settings import Text
from emgnet.evaluation import folder as files
from emgnet.evaluation.metrics import METRICS
from emgnet.evaluation.tracking import Tracker, epochs, final_scores


def _logged_in() -> bool:
    """Looks where the client would, but can neither prompt nor connect."""
    from requests.utils import get_netrc_auth

    address = os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")
    keys = ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE")
    return any(map(os.environ.get, keys)) or get_netrc_auth(address) is not None


class WandbTracker(Tracker):
    """One run a job. The jobs of a sweep share a group, named after its folder."""

    project: Text = "emgnet"
    entity: Text | None = None
    offline: bool = False

    def _mode(self, folder: Path) -> Literal["online", "offline", "disabled"]:
        asked = os.environ.get("WANDB_MODE")
        if asked == "disabled":
            return "disabled"
        if _logged_in() and not self.offline and asked not in ("offline", "dryrun"):
            return "online"
        cause = "as asked" if _logged_in() else "as there is no login"
        print(
            f"W&B is offline, {cause}. To upload later: wandb sync {folder}/wandb/offline-run-*",
            file=sys.stderr,
        )
        return "offline"

    def log(self, folder: Path, results: dict[str, Any]) -> None:
        import wandb

        in_sweep = (folder.parent / files.SWEEP).exists()
        try:
            with wandb.init(
                project=self.project,
                entity=self.entity,
                name=f"{folder.parent.name}/{folder.name}" if in_sweep else folder.name,
                group=folder.parent.name if in_sweep else None,
                tags=["simulated"] if results["simulated"] else [],
                config=results["config"],
                dir=folder,
                mode=self._mode(folder),
                reinit="create_new",
                settings=wandb.Settings(silent=True, console="off", x_disable_stats=True),
            ) as run:
                self._send(run, folder, results)
        except wandb.Error as error:
            raise EmgnetError(
                f"logger=wandb failed: {error}. The results are safe in {folder}. Repeat the "
                "command with that folder to try again, or add logger.offline=true."
            ) from None

    def _send(self, run: Any, folder: Path, results: dict[str, Any]) -> None:
        import wandb

        classes, columns = results["classes"], ["name", "subject", "session", *METRICS]
        for fold in results["folds"]:
            name = fold["name"]
            run.define_metric(f"{name}/*", step_metric=f"{name}/epoch")
            for epoch, values in epochs(fold):
                run.log({f"{name}/{k}": v for k, v in (values | {"epoch": epoch}).items()})
            counts = np.ravel(fold["confusion_matrix"])
            true, predicted = np.divmod(np.repeat(np.arange(len(counts)), counts), len(classes))
            chart = wandb.plot.confusion_matrix(
                y_true=true.tolist(), preds=predicted.tolist(), class_names=classes, title=name
            )
            run.log({f"confusion/{name}": chart})
        rows = [[fold[column] for column in columns] for fold in results["folds"]]
        scores = results["summary"] | {"validation_accuracy": results["validation_accuracy"]}
        run.log({"folds": wandb.Table(columns=list(columns), data=rows), **scores})
        artifact = wandb.Artifact(f"decoders-{run.id}", type="model")
        artifact.add_dir(str(folder / "decoders"))
        run.log_artifact(artifact)


class TensorBoardTracker(Tracker):
    """Event files under `tensorboard/`, a folder for each fold."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not find_spec("tensorboard"):
            raise EmgnetError("logger=tensorboard needs TensorBoard. Run: pip install tensorboard")

    def log(self, folder: Path, results: dict[str, Any]) -> None:
        from torch.utils.tensorboard import SummaryWriter

        prefix = "simulated " * results["simulated"]
        for fold in results["folds"]:
            with SummaryWriter(str(folder / "tensorboard" / fold["name"]), purge_step=0) as writer:
                for epoch, values in [(0, final_scores(fold)), *epochs(fold)]:
                    for name, value in values.items():
                        writer.add_scalar(
                            f"{prefix}{'curves' if epoch else 'scores'}/{name}", value, epoch
                        )
