import numpy as np
import pytest
from scipy import ndimage, sparse
from sklearn.cluster import AgglomerativeClustering
from sklearn.feature_extraction.image import grid_to_graph
from sklearn.metrics import adjusted_rand_score

from bids_app import build_network
from bids_app.base.seeds import Seed
from bids_app.network.nodes.eigenvectors import leading_eigenvectors
from bids_app.network.nodes.growth import grow
from bids_app.network.nodes.reho import reho
from bids_app.network.series import unit_window
from bids_app.network.space import face_neighbors
from bids_app.simulate.brain import make_brain, simulate_run
from bids_app.simulate.settings import Simulation
from tests import literal
from tests.support import SHAPE, bold, cubes

PRIORITIES = ["consistency", "min-correlation", "min-correlation-queued"]
METHODS = [
    *({"method": "greedy", "priority": priority} for priority in PRIORITIES),
    *({"method": "greedy", "seeds": seeds} for seeds in ("centroid", "random")),
    {"method": "random"},
    {"method": "ncut"},
    *({"method": "agglomerative", "linkage": linkage} for linkage in ("average", "ward")),
]


def labels_of(data, nodes, **options):
    return build_network(data, windows={"length": data.shape[3]}, nodes=nodes, **options).labels(0)


@pytest.mark.parametrize("priority", PRIORITIES)
@pytest.mark.parametrize(("regularization", "threshold"), [(100, 0.3), (0, None), (1, 0.5), (0.1, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_growth_equals_the_literal_rules(priority, regularization, threshold, seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((5, 4, 3)) < 0.85
    series = bold(seed, 17 + 10 * seed, mask.shape)[mask]
    seeds = rng.choice(len(series), 6, replace=False)
    unit = unit_window(series, np.arange(series.shape[1]))
    owner = grow(unit, series.shape[1], face_neighbors(mask), seeds, priority, regularization, threshold)
    expected = literal.grow(series, literal.neighbours(mask), list(seeds), priority, regularization, threshold)
    assert [set(np.flatnonzero(owner == node)) for node in range(6)] == list(map(set, expected))


def test_growth_is_exact_where_the_screen_cannot_decide():
    # Every r is within 1e-8 of 1, and there are more nodes than one block of the threshold test holds.
    mask = np.ones((8, 6, 4), bool)
    series = np.random.default_rng(0).normal(size=30) + 1e-4 * bold(1, 30, mask.shape)[mask]
    seeds = np.arange(0, 140, 2)
    owner = grow(unit_window(series, np.arange(30)), 30, face_neighbors(mask), seeds, "min-correlation", 0, 0.1)
    expected = literal.grow(series, literal.neighbours(mask), list(seeds), "min-correlation", 0, 0.1)
    assert [set(np.flatnonzero(owner == node)) for node in range(70)] == list(map(set, expected))


@pytest.mark.parametrize(("shared", "threshold"), [(0, 0.9), (0, 0.3), (100, 0.3)])
def test_the_screen_loses_no_negative_or_close_score(shared, threshold):
    mask, rng = np.ones((5, 4, 3), bool), np.random.default_rng(0)
    series = shared * rng.normal(size=9) + rng.normal(size=(60, 9))
    seeds = np.arange(0, 60, 6)
    owner = grow(unit_window(series, np.arange(9)), 9, face_neighbors(mask), seeds, "consistency", 0, threshold)
    expected = literal.grow(series, literal.neighbours(mask), list(seeds), "consistency", 0, threshold)
    assert [set(np.flatnonzero(owner == node)) for node in range(10)] == list(map(set, expected))


@pytest.mark.parametrize("priority", PRIORITIES)
def test_a_tie_goes_to_the_lowest_node(priority):
    series = np.array([[1.0, 2, 4, 3], [1, 3, 2, 5], [1, 2, 4, 3]])
    neighbors = face_neighbors(np.ones((3, 1, 1), bool))
    assert list(grow(unit_window(series, np.arange(4)), 4, neighbors, np.array([2, 0]), priority, 0, None)) == [1, 0, 0]


@pytest.mark.parametrize(("volumes", "decimals"), [(23, 9), (40, 1), (1010, 2)])
def test_reho_is_kendalls_w(volumes, decimals):
    mask = np.random.default_rng(0).random((5, 4, 3)) < 0.4
    series, near = bold(0, volumes, mask.shape)[mask].round(decimals), literal.neighbours(mask)
    assert [] in near
    expected = [literal.kendall_w(series[[row, *others]]) for row, others in enumerate(near)]
    assert reho(unit_window(series, np.arange(volumes)), volumes, face_neighbors(mask)) == pytest.approx(expected)


@pytest.mark.parametrize("nodes", METHODS, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_nodes_are_contiguous_and_ignore_scale_and_shift(nodes, seed):
    rng = np.random.default_rng(seed)
    nodes = nodes | {"min_size": 1}
    data, mask = bold(seed, 30), rng.random(SHAPE) < 0.8
    network = build_network(data, atlas=cubes(), mask=mask, windows={"length": 30}, nodes=nodes)
    labels, table = network.labels(0), network.tables["nodes"]
    assert len(table) >= 5
    assert not labels[~mask].any()
    for node, size in zip(table["node"], table["size"], strict=True):
        assert ndimage.label(labels == node)[1] == 1
        assert (labels == node).sum() == size
    moved = data * rng.uniform(0.1, 50, (*SHAPE, 1)) + rng.uniform(-500, 500, (*SHAPE, 1))
    assert (labels_of(moved, nodes, atlas=cubes(), mask=mask) == labels).all()


@pytest.mark.parametrize("count", [2, 9, 100])
@pytest.mark.parametrize(("linkage", "metric"), [("ward", "euclidean"), ("average", "cosine")])
def test_agglomerative_equals_scikit_learn(linkage, metric, count):
    rng = np.random.default_rng(count)
    data = ndimage.gaussian_filter(rng.normal(size=(10, 9, 8, 30)), (0.7, 0.7, 0.7, 0))
    pieces = ndimage.label(rng.random(data.shape[:3]) < 0.8)[0]
    mask = pieces == np.bincount(pieces.ravel()).argmax()
    scores = (data[mask] - data[mask].mean(axis=1, keepdims=True)) / data[mask].std(axis=1, keepdims=True)
    graph = grid_to_graph(*mask.shape, mask=mask)
    expected = AgglomerativeClustering(count, metric=metric, linkage=linkage, connectivity=graph).fit_predict(scores)
    found = labels_of(data, {"method": "agglomerative", "linkage": linkage, "n_rois": count, "min_size": 1}, mask=mask)
    assert adjusted_rand_score(expected, found[mask]) == 1


def test_agglomerative_never_joins_separate_pieces():
    mask = np.ones(SHAPE, bool)
    mask[2] = False
    labels = labels_of(bold(), {"method": "agglomerative", "n_rois": 1}, mask=mask)
    assert adjusted_rand_score(ndimage.label(mask)[0].ravel(), labels.ravel()) == 1


@pytest.mark.parametrize("scale", [1, 2])
def test_ncut_finds_planted_blocks(scale):
    rng, truth = np.random.default_rng(0), np.kron(cubes(), np.ones((scale,) * 3, int))
    data = rng.normal(size=(9, 80))[truth] + rng.normal(size=(*truth.shape, 80))
    assert adjusted_rand_score(truth.ravel(), labels_of(data, {"method": "ncut", "n_rois": 8}).ravel()) == 1


@pytest.mark.parametrize(("size", "copies"), [(100, 1), (400, 1), (80, 5)])
def test_the_eigenvectors_of_ncut_are_lapacks(size, copies):
    rng = np.random.default_rng(0)
    half = sparse.block_diag([sparse.random_array((size, size), density=6 / size, rng=rng)] * copies)
    matrix = sparse.csr_array(half + half.T) / np.abs(np.linalg.eigvalsh((half + half.T).toarray())).max()
    found, expected = leading_eigenvectors(matrix, 10, rng, 0), np.linalg.eigh(matrix.toarray())[1][:, -10:]
    assert found @ found.T == pytest.approx(expected @ expected.T, abs=1e-3)


def test_random_nodes_fill_the_mask_with_new_seeds_in_each_layer():
    network = build_network(bold(), windows={"length": 30}, nodes={"method": "random", "n_rois": 7, "min_size": 1})
    assert set(network.labels(0).ravel()) == set(range(1, 8))
    assert (network.labels(0) != network.labels(1)).any()


def test_filtered_keeps_the_most_consistent_regions_within_the_matched_size():
    windows, data = {"length": 30}, bold()
    networks = {
        "grown": {"windows": windows, "nodes": {"threshold": 0.1, "min_size": 18}},
        "best": {"windows": windows, "nodes": {"method": "filtered", "match": "grown"}},
    }
    grown, best = (
        build_network(data, {"spec_version": 1, "networks": networks}, network=name, atlas=cubes()) for name in networks
    )
    count = np.count_nonzero(grown.labels(1)) // 18
    assert 0 < count < 8
    r = np.corrcoef(data[..., 30:].reshape(-1, 30))
    regions = literal.node_sets(cubes())
    ranked = sorted(regions, key=lambda label: -literal.consistency(r, regions[label]))
    assert set(literal.node_sets(best.labels(1))) == set(ranked[:count])


def test_small_nodes_are_dropped_and_counted():
    every = labels_of(bold(), {"min_size": 1}, atlas=cubes())
    sizes = np.bincount(every.ravel())[1:]
    network = build_network(bold(), atlas=cubes(), windows={"length": 60}, nodes={"min_size": int(sizes.max())})
    assert network.tables["layers"]["n_dropped"][0] == (sizes < sizes.max()).sum() > 0


@pytest.mark.parametrize("method", ["greedy", "atlas"])
def test_a_voxel_that_is_constant_in_one_window_leaves_that_layer_only(method):
    data = bold()
    data[0, 0, 0, :30] = 5
    network = build_network(
        data, atlas=cubes(), windows={"length": 30}, nodes={"threshold": None} if method == "greedy" else method
    )
    assert [np.count_nonzero(network.labels(layer) == 0) for layer in (0, 1)] == [1, 0]


def test_grown_nodes_recover_planted_borders_better_than_the_atlas():
    settings = Simulation(volumes=160, artifacts=0)
    brain = make_brain(settings)
    run = simulate_run(brain, settings, 1, Seed("borders"))
    data, atlas = np.zeros((*brain.mask.shape, 160)), np.zeros(brain.mask.shape)
    data[brain.mask], atlas[brain.mask] = run.series, brain.labels
    network = build_network(data, atlas=atlas, windows={"length": 40}, nodes="greedy")
    for layer, truth in enumerate(run.labels):
        assert (
            adjusted_rand_score(truth, network.labels(layer)[brain.mask])
            > adjusted_rand_score(truth, brain.labels) + 0.05
        )
