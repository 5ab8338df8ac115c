"""Whitened states: their features, and k-means on their components."""

from functools import partial

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power
from scipy.stats import zscore
from sklearn.decomposition import PCA

from bids_app.base.errors import DataError
from bids_app.base.seeds import Seed
from bids_app.network.edges.windowless import WholeRun
from bids_app.stats.states.kmeans import Directions, find_centres, fit_components, fit_layers
from bids_app.stats.states.model import Points, SharedSample
from bids_app.stats.states.whitening import whiten


@pytest.mark.parametrize("volumes", [60, 8], ids=["long", "fewer volumes than regions"])
def test_whitening_equals_its_definition(volumes):
    rng = np.random.default_rng(0)
    series = rng.normal(size=(volumes, 12)) @ rng.normal(size=(12, 12)) + 100
    expected = zscore(series) @ fractional_matrix_power(np.corrcoef(series.T) + np.eye(12), -0.5).real
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    np.testing.assert_allclose(whiten(WholeRun(series, np.arange(volumes))).series, expected, atol=1e-9)


@pytest.mark.parametrize("features", [20, 200], ids=["tall", "wide"])
def test_centres_are_those_of_the_leading_components(features):
    rng = np.random.default_rng(1)
    layers = rng.normal(size=(3, features))[np.repeat([0, 1, 2], [30, 20, 10])] + rng.normal(size=(60, features))
    pca = PCA(5, svd_solver="full")
    expected = pca.inverse_transform(find_centres(pca.fit_transform(layers), 3, Seed("a")))
    sample = [Points(part, np.arange(30)) for part in np.split(layers, 2)]
    np.testing.assert_allclose(fit_components(sample, 3, Seed("a"), 5).centres, expected, atol=1e-8)


def test_a_layer_takes_the_centre_at_the_least_angle_and_not_the_nearest():
    states, score = Directions(np.array([[0.1, 0], [0, 5]])).assign(Points(np.array([[0.6, 0.8], [1, 0]]), [0, 1]))
    assert (states.tolist(), score) == ([1, 0], pytest.approx(1.8))


def test_layers_that_are_all_alike_are_refused():
    with pytest.raises(DataError, match="do not differ"):
        fit_components([Points(np.zeros((9, 6)), np.arange(9))], 2, Seed("a"), 3)


@pytest.mark.parametrize("fit", [fit_layers, partial(fit_components, components=3)])
def test_a_shared_sample_gives_each_k_the_fit_that_it_gets_alone(fit):
    sample = [Points(values, np.arange(8)) for values in np.random.default_rng(0).normal(size=(3, 8, 40))]
    shared = SharedSample(sample)
    for k in (2, 3, 5):
        assert (fit(shared, k, Seed("a")).centres == fit(sample, k, Seed("a")).centres).all()
    assert 0 < len(shared.kept) < 3
