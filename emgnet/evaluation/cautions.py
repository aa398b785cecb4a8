"""Warnings beside a score, such as that classes are unequal, or that it is at chance level."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emgnet.core.errors import listing
from emgnet.evaluation.metrics import task_of

_LEAST_MARGIN = 0.05  # of a score over chance; less means nothing, as windows are correlated


def _tested(folds: list[dict[str, Any]]) -> np.ndarray:
    """`(folds, classes)`: each true class's number of test windows that got a gesture."""
    return np.array([np.sum(fold["confusion_matrix"], 1) for fold in folds])


def _chance(folds: list[dict[str, Any]]) -> float:
    """The balanced accuracy of guessing: one over the number of tested classes."""
    return float(np.mean(1 / np.count_nonzero(_tested(folds), 1).clip(min=1)))


def has_unequal_classes(results: Mapping[str, Any]) -> bool:
    """Whether always naming the commonest gesture scores well above guessing."""
    even = _chance(results["folds"])
    return bool(results["summary"]["majority_accuracy"] > min(1.5 * even, even + 0.1))


def _is_guessing(folds: list[dict[str, Any]], method: Mapping[str, Any]) -> bool:
    """Whether the balanced accuracy is within two standard errors of chance."""
    chance, counts = _chance(folds), _tested(folds).sum(0)
    separate = counts[counts > 0] * min(1, method["step_ms"] / method["window_ms"])
    error = np.sqrt(chance * (1 - chance) * (1 / separate).sum()) / max(1, len(separate))
    balanced = np.mean([fold["balanced_accuracy"] for fold in folds])
    return bool(balanced <= chance + max(_LEAST_MARGIN, min(2 * error, (1 - chance) / 2)))


def cautions(results: Mapping[str, Any]) -> list[str]:
    """The warnings that apply to a run's results, as sentences for the terminal and the report."""
    if task_of(results) == "regression":
        return [
            "This R² is no better than always answering the mean. Check that the targets vary and "
            "are in step with the signal, and see what emgnet check says of the files."
        ] * (results["summary"]["r2"] <= _LEAST_MARGIN)
    if task_of(results) == "commands":
        return [
            "No everyday activity was trained on, so expect many false activations in daily life. "
            "Add background=DIR or, for a Myo, background=daily_life."
        ] * ("background" not in results)
    folds, summary, found = results["folds"], results["summary"], []
    commonest = results["classes"][_tested(folds).sum(0).argmax()]
    always = f"always answering {commonest} would score {summary['majority_accuracy']:.1%}"
    if unequal := has_unequal_classes(results):
        found.append(
            f"The classes are unequal: {always}. The balanced accuracy, in which each gesture "
            f"counts alike, is {summary['balanced_accuracy']:.1%}."
        )
    subjects: dict[str, list[dict[str, Any]]] = {}
    for fold in folds:
        subjects.setdefault(fold["subject"], []).append(fold)
    advice = "Check the labels and the electrodes, and see what emgnet check says of the files."
    if _chance(folds) == 1:
        found.append(f"Only {commonest} is tested, so the score says little. Add test trials.")
    elif _is_guessing(folds, results["method"]):
        found.append(
            "This score is no better than guessing, which gives a balanced accuracy of "
            f"{_chance(folds):.1%}{'' if unequal else f'; {always}'}. {advice}"
        )
    elif poor := [name for name, own in subjects.items() if _is_guessing(own, results["method"])]:
        found.append(f"For subject {listing(poor)}, it is no better than guessing. {advice}")
    elif summary["window_accuracy"] <= summary["majority_accuracy"]:
        found.append(f"The window accuracy is no better than always answering {commonest}.")
    return found
