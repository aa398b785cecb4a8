import numpy as np
import pytest
import torch
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier

from emgnet.models.convnet import ConvNet
from emgnet.models.feedforward import FFNN, Cascade
from emgnet.models.knn import KNN
from emgnet.models.lda import LDA
from emgnet.models.scg import ScaledConjugateGradient
from tests.helpers import layout


def scores(model, width, classes):
    rng = np.random.default_rng(0)
    y = np.arange(60) % classes
    x = (rng.normal(size=(90, width)) @ rng.normal(size=(width, width))).astype("f4")
    x[:60, 0] += y
    model.setup(width, classes, layout())
    model.fit((torch.tensor(x[:60]), torch.tensor(y)), None, None)
    return x[:60], y, x[60:], model(torch.tensor(x[60:]))


@pytest.mark.parametrize("width", [8, 100])
@pytest.mark.parametrize("shrinkage", [0.2, None])
def test_lda_equals_scikit_learn(width, shrinkage):
    x, y, test, found = scores(LDA(shrinkage=shrinkage), width, 3)
    share = shrinkage or ledoit_wolf_shrinkage(x - np.stack([x[y == k].mean(0) for k in y]))
    expected = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=share).fit(x, y)
    np.testing.assert_allclose(found.softmax(1), expected.predict_proba(test), atol=1e-3)


def test_knn_equals_scikit_learn():
    x, y, test, found = scores(KNN(k=5), 6, 2)
    assert (found.argmax(1).numpy() == KNeighborsClassifier(5).fit(x, y).predict(test)).all()


def minimise(function, start, steps):
    weights = torch.tensor(start, dtype=torch.float64, requires_grad=True)
    optimizer = ScaledConjugateGradient([weights])

    def closure():
        optimizer.zero_grad()
        (loss := function(weights)).backward()
        return loss

    return [optimizer.step(closure) for _ in range(steps)], weights.detach()


def test_scg_solves_a_quadratic_in_as_many_steps_as_it_has_dimensions():
    curvatures = torch.tensor([1.0, 3, 10, 30, 100])
    _, found = minimise(lambda w: (curvatures * w**2 / 2 - w).sum(), [0.0] * 5, 5)
    np.testing.assert_allclose(found, 1 / curvatures, atol=1e-4)


def test_scg_descends_rosenbrocks_valley_and_never_climbs():
    losses, found = minimise(
        lambda w: (1 - w[0]) ** 2 + 100 * (w[1] - w[0] ** 2) ** 2, [-1.2, 1], 300
    )
    np.testing.assert_allclose(found, [1, 1], atol=1e-4)
    assert (np.diff(losses) <= 0).all()


def test_layers_are_those_of_the_papers():
    networks = FFNN(), Cascade(hidden=[5, 4]), ConvNet()
    for network in networks:
        network.setup(16, 3, layout(6, grid=((0, 1, 2), (3, 4, 5))))
    ffnn, cascade, convnet = (
        [tuple(p.shape) for p in n.parameters() if p.ndim > 1] for n in networks
    )
    assert ffnn == [(3, 16), (3, 3)]
    assert cascade == [(5, 16), (4, 21), (3, 25)]
    local, dense = [(6, 64, 64)] * 2, [(512, 384), (512, 512), (128, 512), (3, 128)]
    assert convnet == [(64, 1, 3, 3), (64, 64, 3, 3), *local, *dense]


@pytest.mark.parametrize(("penalty", "factor"), [(None, 0.001), (0, 0), (0.2, 0.2)])
def test_the_penalty_is_on_the_squared_weights_and_only_in_training(penalty, factor):
    network = FFNN(inputs=4, classes=3, penalty=penalty)
    logits, y = torch.eye(3), torch.arange(3)
    squares = sum(layer.weight.square().sum().item() for layer in network.layers)
    plain = np.log(np.e + 2) - 1
    assert network.train().loss(logits, y).item() == pytest.approx(plain + factor / 2 * squares)
    assert network.eval().loss(logits, y).item() == pytest.approx(plain)
