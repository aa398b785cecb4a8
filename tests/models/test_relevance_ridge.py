from itertools import combinations

import numpy as np
import pytest
import torch
from scipy.special import logsumexp
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import rbf_kernel

from emgnet.models import RelevanceRidge
from tests.helpers import layout


def blobs(counts, seed):
    """Three classes, of which one surrounds another."""
    rng, y = np.random.default_rng(seed), np.repeat([0, 1, 2], counts)
    x = rng.normal(size=(len(y), 6)) * np.array([0.5, 1.5, 0.7])[y, None]
    x += np.array([[0.5, 0, 0.3, 0, 0, 0], [0, 1, 0, 0.5, 0, 0], [2, 2, 1, 0, 0.4, 0]])[y]
    return torch.tensor(x, dtype=torch.float32), torch.tensor(y)


def fitted(train, **settings):
    model = RelevanceRidge(**settings)
    model.setup(6, 3, layout(samples=50))
    model.fit(train, None, None)
    return model


def test_the_scores_equal_those_of_scikit_learns_kernel_ridge():
    train, new = blobs([30, 20, 25], 0), blobs([4, 4, 4], 1)[0]
    x, y = train[0].double().numpy(), train[1].numpy()
    means = np.stack([x[y == k].mean(0) for k in range(3)])
    margins, overall = np.zeros((12, 3, 3)), []
    for power, whitening in ((2, 0.3), (1, 0), (0.5, 0.2)):
        scale = (means.var(0) + 1e-6) ** power
        scatter = ((x - means[y]) * scale).T @ ((x - means[y]) * scale)
        mixed = whitening * scatter / scatter.diagonal().mean() + (1 - whitening) * np.eye(6)
        projection = scale[:, None] * np.linalg.cholesky(np.linalg.inv(mixed))
        z = x @ projection
        own, across = (
            rbf_kernel(v, z, 0.7 / z.var(0).sum()) for v in (z, new.numpy() @ projection)
        )
        ridge = KernelRidge(alpha=0.1, kernel="precomputed")
        overall.append(ridge.fit(own, np.eye(3)[y] - 1 / 3).predict(across))
        for a, b in combinations(range(3), 2):
            two = np.isin(y, (a, b))
            ridge.fit(own[np.ix_(two, two)] + 1, np.where(y[two] == a, 1, -1))
            margins[:, a, b] += ridge.predict(across[:, two] + 1) / 3
    expected = 3 * overall[0] - logsumexp(4 * (margins.transpose(0, 2, 1) - margins), 2)
    model = fitted(train)
    for found in (model(new), torch.cat([model(one) for one in new.split(1)])):
        np.testing.assert_allclose(found, expected, atol=2e-3)


def test_a_sample_of_centres_keeps_the_accuracy_and_bounds_the_size():
    x, y = blobs([500] * 3, 3)
    exact, sampled = (fitted(blobs([250] * 3, 2), centres=count) for count in (750, 90))
    assert len(exact.vectors) == 750
    assert len(sampled.vectors) == len(fitted(blobs([3000] * 3, 4), centres=90).vectors) == 90
    full, approximate = ((m(x).argmax(1) == y).double().mean().item() for m in (exact, sampled))
    assert full > 0.8 and approximate == pytest.approx(full, abs=0.02)
