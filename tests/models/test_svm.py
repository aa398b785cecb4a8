import numpy as np
import pytest
import torch
from sklearn.datasets import make_classification
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from benchmarks.svm import real_problem
from emgnet.data.sets.fingers import Fingers
from emgnet.features.hht import HHT
from emgnet.models import SVM, smo, svm_dual

both_kernels = pytest.mark.parametrize("kernel", ["linear", "rbf"])


def problem(classes, size=400):
    x, y = make_classification(
        2 * size,
        8,
        n_informative=6,
        n_classes=classes,
        weights=[0.2] * (classes - 1),
        random_state=0,
    )
    return x[:size] + 5, y[:size], x[size:] + 5, y[size:]


def objective(model, kernel, gamma):
    """The dual of a two-class model, from its published attributes alone."""
    beta = model.dual_coef_[0]
    gram = pairwise_kernels(model.support_vectors_, metric=kernel, filter_params=True, gamma=gamma)
    return np.abs(beta).sum() - beta @ gram @ beta / 2


@both_kernels
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_is_a_scikit_learn_estimator(kernel):
    outcomes = {result["status"] for result in check_estimator(SVM(kernel=kernel))}
    assert "passed" in outcomes and outcomes <= {"passed", "skipped"}


@both_kernels
@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("path", ["compiled", "in pieces", "batched"])
def test_equals_svc(kernel, classes, path, monkeypatch):
    if path == "batched":
        monkeypatch.setattr(svm_dual, "smo", smo._batched)
    x, y, test, truth = problem(classes)
    settings = {"kernel": kernel, "C": 0.3, "gamma": 0.05}
    ours = SVM(**settings, cache_mb=0.2 if path == "in pieces" else 99).fit(x, y)
    theirs = SVC(**settings).fit(x, y)
    assert np.mean(ours.predict(test) == theirs.predict(test)) >= 0.99
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, atol=0.05)
    pair = SVC(**settings).fit(x[y < 2], y[y < 2])
    assert ours.dual_objective_[0] == pytest.approx(objective(pair, kernel, 0.05), rel=1e-3)
    if classes == 2:
        assert objective(ours, kernel, 0.05) == pytest.approx(ours.dual_objective_[0], rel=1e-4)
        np.testing.assert_allclose(
            ours.decision_function(test), theirs.decision_function(test), atol=0.02
        )
    assert log_loss(truth, ours.predict_proba(test)) < 0.9 * np.log(classes)


@both_kernels
def test_agrees_with_svc_on_real_features(real, kernel):
    x, y, test = real_problem(Fingers(root=str(real("fingers"))), HHT(), 250)
    ours, theirs = (kind(kernel=kernel).fit(x, y).predict(test) for kind in (SVM, SVC))
    assert np.mean(ours == theirs) >= 0.99


def test_no_kernel_block_exceeds_the_budget(monkeypatch):
    sizes, kernel = [], svm_dual.kernel

    def measured(*arguments):
        block = kernel(*arguments)
        sizes.append(block.nbytes)
        return block

    monkeypatch.setattr(svm_dual, "kernel", measured)
    SVM(cache_mb=0.5).fit(*problem(3, 1500)[:2])
    assert 0 < max(sizes) <= 0.5e6


def test_warns_if_it_has_not_converged():
    with pytest.warns(ConvergenceWarning, match="max_iter=3"):
        SVM(max_iter=3).fit(*problem(3)[:2])


@pytest.mark.parametrize("cache_mb", [0.2, 99])
def test_stays_on_the_device_of_its_input(cache_mb, monkeypatch):
    monkeypatch.setattr(svm_dual, "smo", smo._batched)
    x, y, test, _ = map(torch.tensor, problem(3))
    expected = SVM(cache_mb=cache_mb).fit(x, y).predict(test)
    with torch.device("meta"):
        assert (SVM(cache_mb=cache_mb).fit(x, y).predict(test) == expected).all()


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_equals_cpu():
    x, y, test, _ = problem(4)
    assert (
        np.mean(SVM(device="cuda").fit(x, y).predict(test) == SVM().fit(x, y).predict(test)) > 0.99
    )
