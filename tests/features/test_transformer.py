import doctest
import pickle

import numpy as np
import pytest
import torch
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from emgnet import features
from emgnet.core.errors import EmgnetError
from emgnet.core.layout import Layout
from emgnet.data.preprocess import Preprocess
from emgnet.features import AIH, HHT, Covariance, FeatureTransformer, Hudgins, Raw, transformer
from emgnet.features.frontend import FrontEnd

KINDS = [getattr(features, name) for name in features.__all__ if not name.startswith("Feature")]


def windows(count=90, channels=3, samples=100):
    """Noise that is louder on the channel of each window's class."""
    y = np.arange(count) % channels
    gain = 1 + np.eye(channels)[y, :, None]
    return np.random.default_rng(0).normal(size=(count, channels, samples)) * gain, y


@pytest.mark.parametrize("kind", KINDS)
def test_values_are_the_pipelines_after_clone_and_pickling(kind):
    X, _ = windows(12, 16)
    grid = tuple(map(tuple, np.arange(16).reshape(4, 4).tolist()))
    layout = Layout(1000, tuple(map(str, range(1, 17))), 100, 100, grid)
    front = FrontEnd(layout, Preprocess(highpass_hz=None, lowpass_hz=None, notch_hz=None), [kind()])
    values = front.extract(torch.tensor(np.hstack(X)).float(), np.arange(12) * 100)
    stage = front.features[0].stage()
    stage.fit(values[:8])

    fitted = clone(FeatureTransformer(kind(), 1000, grid=[4, 4])).fit(X[:8])
    fitted = pickle.loads(pickle.dumps(fitted))
    for given in (X[8:], torch.tensor(X[8:], requires_grad=True)):
        np.testing.assert_allclose(fitted.transform(given), stage(values[8:]), 1e-4, 1e-5)
    assert list(fitted.get_feature_names_out()) == front.names()


def test_a_list_gives_named_columns_and_leaves_its_input_alone():
    X = windows()[0].astype(np.float32)
    before, given = X.copy(), [Covariance(), Raw()]
    both = FeatureTransformer(given, 1000, channels=["a", "b", "c"]).set_output(transform="pandas")
    table = clone(both.set_params(feature__covariance__copies=1)).fit_transform(X)
    alone = FeatureTransformer(Covariance(copies=1), 1000).fit(X).transform(X)
    np.testing.assert_allclose(table.iloc[:, :6], alone, 1e-5)
    np.testing.assert_array_equal(table["raw/b/7"], X[:, 1, 7])
    np.testing.assert_array_equal(X, before)
    assert given[0].copies is None and not hasattr(given[0], "layout")


@pytest.mark.parametrize("convert", [np.asarray, torch.tensor])
def test_a_grid_search_reaches_the_features_settings(convert):
    X, y = windows()
    feature = HHT(statistics="paper")
    pipeline = make_pipeline(FeatureTransformer(feature, 1000), LinearDiscriminantAnalysis())
    space = {"featuretransformer__feature__max_imfs": [1, 2]}
    search = GridSearchCV(pipeline, space, cv=3, error_score="raise").fit(convert(X), y)
    imfs = search.best_params_["featuretransformer__feature__max_imfs"]
    assert search.best_estimator_[-1].n_features_in_ == 3 * 4 * imfs
    assert search.best_score_ > 0.9 and feature.max_imfs == 3


def test_shuffled_labels_fall_to_chance():
    X, y = windows(300)
    both = FeatureTransformer([Hudgins(), Covariance(copies=2)], 1000)
    pipeline = make_pipeline(both, LinearDiscriminantAnalysis())
    assert cross_val_score(pipeline, X, y).mean() > 0.95
    shuffled = np.random.default_rng(0).permutation(y)
    assert cross_val_score(pipeline, X, shuffled).mean() == pytest.approx(1 / 3, abs=0.09)


X = windows(6)[0]
GAP = X.copy()
GAP[4, 1, 9] = np.nan


@pytest.mark.parametrize(
    ("params", "fit", "then", "message"),
    [
        ({}, X[:, 0], X, r"shape \(6, 100\)"),
        ({}, X[:0], X, r"shape \(0, 3, 100\)"),
        ({}, X.swapaxes(1, 2), X, "swapaxes"),
        ({}, [X[0], X[1, :, :50]], X, "same shape"),
        ({}, X + 1j, X, "real numbers"),
        ({}, GAP, X, r"X\[4, 1, 9\] is NaN"),
        ({}, X, torch.tensor(GAP), r"X\[4, 1, 9\] is NaN"),
        ({}, X, X[:, :2], "2 channels × 100 samples, but fit had 3 × 100"),
        ({}, X, X[..., :50], "3 channels × 50 samples"),
        ({"feature": AIH()}, X, X, r"grid=\[rows, columns\]"),
        ({"feature": HHT}, X, X, "not a feature"),
        ({"feature": []}, X, X, "not a feature"),
        ({"feature__max_imf": 2}, X, X, "Did you mean feature__max_imfs"),
        ({"feature__max_imfs": 0}, X, X, "max_imfs=0"),
        ({"grid": [2, 2]}, X, X, "product is 3"),
        ({"grid": [[1, 2, 3]]}, X, X, "from 0 to 2"),
        ({"channels": ["a", "b"]}, X, X, "3 different names"),
        ({"rate_hz": 0}, X, X, "rate_hz=0"),
    ],
)
def test_bad_input_is_refused(params, fit, then, message):
    with pytest.raises(EmgnetError, match=message):
        FeatureTransformer(HHT(), 1000).set_params(**params).fit(fit).transform(then)


def test_transform_needs_fit():
    with pytest.raises(NotFittedError):
        FeatureTransformer(HHT(), 1000).transform(X)


def test_the_docstrings_example_runs():
    assert tuple(doctest.testmod(transformer)) == (0, 7)
