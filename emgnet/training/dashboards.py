"""Trackers that feed Weights & Biases and TensorBoard."""

import configparser
import os
import sys
import uuid
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from emgnet.core.errors import EmgnetError, warn
from emgnet.core.settings import Text
from emgnet.core.storage import write_text
from emgnet.training.trackers import Job, Tracker, Values

_CONNECT_S = 30


def _wandb_settings() -> dict[str, str]:
    """What `wandb offline`, `disabled` and `login --host` have written, under the environment's."""
    import wandb

    paths = wandb.Settings(root_dir=os.environ.get("WANDB_DIR") or os.getcwd())
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    for path in (paths.settings_system, paths.settings_workspace):
        with suppress(configparser.Error, UnicodeError):
            parser.read(path or [])
    found = dict(parser["default"]) if "default" in parser else {}
    names = ("mode", "base_url")
    return found | {n: value for n in names if (value := os.environ.get(f"WANDB_{n.upper()}"))}


def _logged_in(address: str) -> bool:
    """Looks where the client would, but can neither prompt nor connect."""
    from requests.utils import get_netrc_auth

    keys = ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE")
    return any(map(os.environ.get, keys)) or get_netrc_auth(address) is not None


class WandbTracker(Tracker):
    """One run a job, whose id is kept in its folder. The jobs of a sweep share a group."""

    project: Text = "emgnet"
    entity: Text | None = None
    offline: bool = False

    def _mode(self, folder: Path) -> Literal["online", "offline", "disabled"]:
        settings = _wandb_settings()
        asked = "offline" if self.offline else settings.get("mode")
        if settings.get("mode") == "disabled":
            return "disabled"
        logged_in = _logged_in(settings.get("base_url", "https://api.wandb.ai"))
        if logged_in and asked not in ("offline", "dryrun"):
            return "online"
        cause = "as asked" if logged_in else "as there is no login"
        print(f"W&B is offline, {cause}. {_upload(folder)}", file=sys.stderr)
        return "offline"

    def open(self, job: Job) -> bool:
        import wandb

        self.job, mode = job, self._mode(job.folder)
        self.run: Any = None
        self._curves: set[str] = set()
        if mode == "disabled":
            return False
        if not os.access(Path.home(), os.W_OK):  # as in many containers
            for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR"):
                os.environ.setdefault(name, str(job.folder.resolve() / "wandb" / "cache"))
        marker = job.folder / "wandb" / "run-id"
        if not marker.exists():
            write_text(marker, os.environ.get("WANDB_RUN_ID") or uuid.uuid4().hex[:12])
        try:
            self._start(mode, marker.read_text().strip())
        except wandb.Error as error:
            if mode == "offline":
                raise
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            warn(f"W&B is offline, as it could not go online: {cause}. {_upload(job.folder)}")
            self._start("offline", marker.read_text().strip())
        return bool(self.run and self.run.resumed)

    def _start(self, mode: Literal["online", "offline"], run_id: str) -> None:
        import wandb

        job = self.job
        self.run = wandb.init(
            project=self.project,
            entity=self.entity,
            id=run_id,
            resume="allow" if mode == "online" else None,
            name=f"{job.sweep}/{job.folder.name}" if job.sweep else job.folder.name,
            group=job.sweep,
            tags=["simulated"] if job.simulated else [],
            config=dict(job.config),
            dir=job.folder,
            mode=mode,
            reinit="create_new",
            settings=wandb.Settings(
                silent=True, console="off", x_disable_stats=True, init_timeout=_CONNECT_S
            ),
        )

    def epoch(self, fold: str, epoch: int, values: Values) -> None:
        if self.run:
            for name in {f"{fold}/{name}" for name in values} - self._curves:
                self.run.define_metric(name, step_metric=f"{fold}/epoch")
                self._curves.add(name)
            self.run.log({f"{fold}/{k}": v for k, v in {**values, "epoch": epoch}.items()})

    def fold(self, result: Mapping[str, Any], scores: Values) -> None:
        import numpy as np
        import wandb

        if self.run:
            name, classes = result["name"], self.job.classes
            counts = np.ravel(result["confusion_matrix"])
            true, predicted = np.divmod(np.repeat(np.arange(len(counts)), counts), len(classes))
            chart = wandb.plot.confusion_matrix(
                y_true=true.tolist(), preds=predicted.tolist(), class_names=classes, title=name
            )
            named = {f"scores/{name}/{key}": value for key, value in scores.items()}
            self.run.log({f"confusion/{name}": chart, **named})

    def finish(self, results: Mapping[str, Any]) -> None:
        import wandb

        if self.run:
            columns = ["name", "subject", "session", *results["summary"]]
            rows = [[fold[column] for column in columns] for fold in results["folds"]]
            scores = results["summary"] | {"validation_accuracy": results["validation_accuracy"]}
            self.run.log({"folds": wandb.Table(columns=list(columns), data=rows), **scores})
            artifact = wandb.Artifact(f"decoders-{self.run.id}", type="model")
            artifact.add_dir(str(self.job.folder / "decoders"))
            self.run.log_artifact(artifact)

    def close(self, failed: bool) -> None:
        if run := vars(self).pop("run", None):
            run.finish(exit_code=int(failed))


def _upload(folder: Path) -> str:
    return f"To upload later: wandb sync {folder}/wandb/offline-run-*"


class TensorBoardTracker(Tracker):
    """Event files under `tensorboard/`, a folder for each fold."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not find_spec("tensorboard"):
            raise EmgnetError("logger=tensorboard needs TensorBoard. Run: pip install tensorboard")

    def open(self, job: Job) -> bool:
        self.job = job
        self._loggers: dict[str, Any] = {}
        for old in job.folder.glob("tensorboard/*/events.out.tfevents.*"):
            old.unlink()  # all that they hold is sent again
        return False

    def _log(self, fold: str, kind: str, step: int, values: Values) -> None:
        from lightning.pytorch.loggers import TensorBoardLogger

        if fold not in self._loggers:
            self.close(failed=False)
            self._loggers[fold] = TensorBoardLogger(self.job.folder / "tensorboard", "", fold)
        prefix = "simulated " * self.job.simulated + kind
        self._loggers[fold].log_metrics({f"{prefix}/{k}": v for k, v in values.items()}, step)
        self._loggers[fold].experiment.flush()

    def epoch(self, fold: str, epoch: int, values: Values) -> None:
        self._log(fold, "curves", epoch, values)

    def fold(self, result: Mapping[str, Any], scores: Values) -> None:
        self._log(result["name"], "scores", 0, scores)

    def close(self, failed: bool) -> None:
        while self._loggers:
            self._loggers.popitem()[1].finalize("failed" if failed else "success")
