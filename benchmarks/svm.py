"""The SVM against scikit-learn's SVC: agreement, dual objective, and time to fit and predict."""

from itertools import combinations

import numpy as np
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from benchmarks.common import compare, seconds, subject_windows
from emgnet.core.layout import Window
from emgnet.data import Dataset
from emgnet.data.sets.fingers import Fingers
from emgnet.data.sets.flexemg import FlexEMG
from emgnet.data.sets.simulated_grid import SimulatedGrid
from emgnet.features import Feature
from emgnet.features.hht import HHT
from emgnet.features.maps import AIH
from emgnet.models import SVM

Problem = tuple[np.ndarray, np.ndarray, np.ndarray]


def real_problem(data: Dataset, feature: Feature, length_ms: float) -> Problem:
    """Standardised features of the first subject: training values and labels, and test values."""
    windows = subject_windows(data, next(iter(data.files)), Window(length_ms=length_ms))
    feature.setup(windows.front.layout)
    x = windows.front.extract(windows.filtered, windows.position, [feature]).double().numpy()
    y = windows.labels(np.arange(len(x)), list(data.gestures))
    trial = np.array([t.number for t in windows.trials])[windows.segment]
    train = trial <= round(0.7 * trial.max())
    x = StandardScaler().fit(x[train]).transform(x)
    return x[train], y[train], x[~train]


def large_problem() -> Problem:
    """Simulated: ten overlapping Gaussian classes."""
    rng = np.random.default_rng(0)
    y = rng.integers(10, size=25_000)
    x = rng.normal(0, 0.2, (10, 256))[y] + rng.normal(size=(len(y), 256))
    return x[:20_000], y[:20_000], x[20_000:]


def objectives(model: SVC, gamma: float) -> np.ndarray:
    owner = np.repeat(np.arange(len(model.classes_)), model.n_support_)
    values = []
    for i, j in combinations(range(len(model.classes_)), 2):
        beta = np.r_[model.dual_coef_[j - 1, owner == i], model.dual_coef_[i, owner == j]]
        vectors = model.support_vectors_[(owner == i) | (owner == j)]
        gram = pairwise_kernels(vectors, metric=model.kernel, filter_params=True, gamma=gamma)
        values.append(np.abs(beta).sum() - beta @ gram @ beta / 2)
    return np.array(values)


def measure(name: str, problem: Problem, kernel: str, target: float, repeats: int) -> None:
    x, y, test = problem
    ours, theirs, predicted = SVM(kernel=kernel), SVC(kernel=kernel), {}

    def run(model: SVM | SVC) -> float:
        return seconds(lambda: predicted.update({model: model.fit(x, y).predict(test)}), repeats)

    compare(f"{name}, {len(x)} × {x.shape[1]}, {kernel}", run(ours), run(theirs), target)
    error = np.abs(ours.dual_objective_ / objectives(theirs, 1 / x.shape[1] / x.var()) - 1).max()
    same = np.mean(predicted[ours] == predicted[theirs])
    print(f"  same prediction {same:.2%} (target 99%), dual within {error:.4%} (target 0.1%)")


if __name__ == "__main__":
    small = {
        "simulated grid, AIH, 1 s": (SimulatedGrid(n_sessions=1, trial_s=1), AIH(), 1000),
        "flexemg, AIH, 200 ms": (FlexEMG(sessions=["1"]), AIH(), 200),
        "fingers, HHT": (Fingers(), HHT(), 250),
    }
    for title, recipe in small.items():
        found = real_problem(*recipe)
        for kind in ("linear", "rbf"):
            measure(title, found, kind, 0.5, repeats=20)
    measure("simulated Gaussians", large_problem(), "rbf", 3, repeats=1)
