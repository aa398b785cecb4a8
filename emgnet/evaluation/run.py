"""A whole run: every fold, saved as it finishes, then the results and the report."""

import platform
import shutil
import sys
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from emgnet import __version__
from emgnet.core.storage import write_csv
from emgnet.data.splits import Fold, final_folds
from emgnet.evaluation import folder as files
from emgnet.evaluation.experiment import Experiment, Plan
from emgnet.evaluation.folds import PREDICTION_COLUMNS, FoldRunner, Stopwatch
from emgnet.evaluation.metrics import METRICS
from emgnet.evaluation.tracking import Tracker

_LIBRARIES = ("torch", "lightning", "numpy", "scipy", "numba")


def run(
    experiment: Experiment, folder: Path, config: Mapping[str, Any], tracker: Tracker, report: bool
) -> dict[str, Any] | None:
    """Do what is not yet done in `folder`, and return the results.

    Of several processes that a launcher started, all train but only the first writes. The
    others return None.
    """
    files.refuse_other(folder, files.SETTINGS, files.identity(config))
    watch = Stopwatch()
    with watch("check"):
        plan = experiment.plan()
    folds = plan.folds + (
        final_folds(experiment.split, plan.survey) if experiment.final_fit else []
    )
    runner = FoldRunner(experiment, plan)
    if not experiment.trainer.writes:
        for fold in [] if (folder / files.RESULTS).exists() else _unfinished(folds, folder):
            runner.run(fold)
        return None

    with files.locked(folder):
        files.refuse_other(folder, files.SETTINGS, files.identity(config))
        files.claim(folder, files.identity(config), plan.survey.digest)
        if not (folder / files.RESULTS).exists():
            _run_folds(runner, folds, folder, verbose=report)
            _collect(experiment, plan, folder, config, watch)
        results = files.read(folder / files.RESULTS)
        if report and not (folder / "report.html").exists():
            with watch("report"):
                from emgnet.reporting.run_report import write_report

                write_report(folder)
            results["seconds"]["report"] = watch.seconds["report"]
            files.write(folder / files.RESULTS, results)
        # The progress folder goes last, so that a run killed just before this is still logged.
        if (folder / files.PROGRESS).exists() or results["config"]["logger"] != config["logger"]:
            results["config"]["logger"] = config["logger"]
            tracker.log(folder, results)
            files.write(folder / files.RESULTS, results)
            shutil.rmtree(folder / files.PROGRESS, ignore_errors=True)
        else:
            print(f"{folder} was already finished.", file=sys.stderr)
    return results


def _progress(folder: Path, fold: Fold) -> Path:
    return folder / files.PROGRESS / f"{fold.name}.json"


def _unfinished(folds: list[Fold], folder: Path) -> list[Fold]:
    return [fold for fold in folds if not _progress(folder, fold).exists()]


def _run_folds(runner: FoldRunner, folds: list[Fold], folder: Path, verbose: bool) -> None:
    remaining = _unfinished(folds, folder)
    done = len(folds) - len(remaining)
    if done:
        print(f"Resuming: {done} of {len(folds)} folds are finished.", file=sys.stderr)
    with tqdm(total=len(folds), initial=done, unit="fold", leave=False, disable=None) as bar:
        for number, fold in enumerate(remaining, done + 1):
            bar.set_description(fold.name)
            if bar.disable and verbose:
                print(f"[{number}/{len(folds)}] {fold.name}", file=sys.stderr)
            decoder, record = runner.run(fold)
            decoder.save(folder / "decoders" / fold.name)
            files.write(_progress(folder, fold), record)
            bar.update()


def _collect(
    experiment: Experiment, plan: Plan, folder: Path, config: Mapping[str, Any], watch: Stopwatch
) -> None:
    records = [files.read(_progress(folder, fold)) for fold in plan.folds]
    folds = [record["result"] for record in records]
    rows = (row for record in records for row in record["predictions"])
    write_csv(folder / "predictions.csv", PREDICTION_COLUMNS, rows)
    drawn = {record["result"]["subject"]: record["illustrations"] for record in records}
    files.write(folder / files.ILLUSTRATIONS, {"subjects": drawn})

    for fold in folds:
        for stage, seconds in fold["seconds"].items():
            watch.seconds[stage] += seconds
    validated = [f["validation_accuracy"] for f in folds if f["validation_accuracy"] is not None]
    layout = plan.front.layout
    results = {
        "simulated": experiment.data.simulated,
        "classes": plan.survey.classes,
        "summary": {name: float(np.mean([fold[name] for fold in folds])) for name in METRICS},
        "validation_accuracy": float(np.mean(validated)) if validated else None,
        "folds": folds,
        "seconds": watch.seconds,
        "method": {
            "data": experiment.data.name,
            "rate_hz": layout.rate_hz,
            "channels": layout.channels,
            "unit": layout.unit,
            "window_ms": 1000 * layout.samples / layout.rate_hz,
            "step_ms": 1000 * layout.step / layout.rate_hz,
            "preprocess": plan.front.preprocess.settings(),
            "features": [feature.name for feature in plan.front.features],
            "inputs": len(plan.front.names()),
            "model": experiment.model.name,
            "split": experiment.split.protocol,
            "calibration": experiment.calibration,
            "device": plan.device,
            "threads": torch.get_num_threads(),
        },
        "feature_cache": experiment.cache.counts,
        "warnings": plan.warnings,
        "versions": {"emgnet": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        "config": config,
    }
    files.write(folder / files.RESULTS, results)
