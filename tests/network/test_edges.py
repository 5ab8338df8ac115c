import numpy as np
import pytest
from scipy.stats import spearmanr
from sklearn.covariance import LedoitWolf

from bids_app import build_network
from tests import literal
from tests.support import bold, cubes, regional

SERIES = regional(volumes=25)


def weighted(weights):
    covariance = np.cov(SERIES.T, aweights=weights)
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def partial():
    precision = LedoitWolf().fit(SERIES / SERIES.std(axis=0)).precision_
    return 2 * np.eye(12) - precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))


@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        ({}, np.corrcoef(SERIES.T)),
        ({"intralayer": "spearman"}, spearmanr(SERIES).statistic),
        ({"intralayer": "partial"}, partial()),
        ({"intralayer": "distance"}, [[literal.distance_correlation(x, y) for x in SERIES.T] for y in SERIES.T]),
        ({"taper": "hamming"}, weighted(np.hamming(25))),
        ({"taper": {"method": "gaussian", "sigma": 0.2}}, weighted(np.exp(-(np.arange(-12, 13) ** 2) / 50))),
    ],
)
def test_intralayer_weights(edges, expected):
    network = build_network(SERIES, windows={"length": 25}, nodes="atlas", edges=edges)
    assert network.weights(0).to_numpy() == pytest.approx(np.array(expected))


def test_weights_are_between_the_mean_series_of_nodes():
    data = bold()
    network = build_network(data, atlas=cubes(), windows={"length": 30}, nodes="greedy")
    means = [data[network.labels(1) == node][:, 30:].mean(axis=0) for node in network.weights(1).index]
    assert network.timeseries(1).to_numpy() == pytest.approx(np.transpose(means))
    assert network.weights(1).to_numpy() == pytest.approx(np.corrcoef(means))
    expected = (np.corrcoef(means).sum(axis=1) - 1) / (len(means) - 1)
    assert network.tables["nodes"].query("layer == 1")["mean_edge"].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "weight"), [("jaccard", literal.jaccard), ("overlap", lambda a, b: len(a & b) / len(a))]
)
def test_interlayer_weights(kind, weight):
    network = build_network(bold(), atlas=cubes(), windows={"length": 20}, nodes="greedy", edges={"interlayer": kind})
    sets = [literal.node_sets(network.labels(layer)) for layer in range(3)]
    expected = {
        (layer, source, target): weight(a, b)
        for layer in (0, 1)
        for source, a in sets[layer].items()
        for target, b in sets[layer + 1].items()
        if a & b
    }
    assert network.tables["interlayer"].set_index(["layer", "source", "target"])["weight"].to_dict() == pytest.approx(
        expected
    )
