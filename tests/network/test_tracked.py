"""Tracked nodes, their switch cost, and the halves of windows."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal, sparse, spatial
from scipy.sparse.csgraph import connected_components

from bids_app import build_network
from bids_app.base.seeds import Seed
from bids_app.network.halves import autocorrelation, degrees_of_freedom, split
from bids_app.network.nodes.dilation import dilate
from bids_app.network.nodes.tracked import tracked_nodes
from bids_app.network.nodes.tracking import NEIGHBOR_BONUS, Tracker, Windows
from bids_app.network.nodes.voxels import WindowedRun
from bids_app.network.space import face_neighbors
from bids_app.spec.nodes import TrackedNodes
from tests.support import SHAPE, bold, cubes

WHITE = np.eye(1, 400)[0]


def is_one_piece(rows, neighbors):
    links = np.array([[other in neighbors[row] for other in rows] for row in rows])
    return connected_components(sparse.csr_array(links))[0] == 1


def plain_sweep(series, windows, labels, neighbors, order, cost, min_size):
    """Try every course of labels for each voxel in turn."""
    labels, uses = labels.copy(), np.bincount(np.concatenate(windows))

    def options(voxel, layer):
        own, volumes = labels[:, layer], windows[layer]
        around = [own[other] for other in neighbors[voxel] if other >= 0]
        scores = series[:, volumes] - series[:, volumes].mean(axis=1, keepdims=True)
        scores /= scores.std(axis=1, keepdims=True)
        others = np.arange(len(own)) != voxel
        rest = np.flatnonzero((own == own[voxel]) & others)
        if len(rest) < min_size or not is_one_piece(rest, neighbors):
            return {own[voxel]: 0}
        found = {}
        for node in {own[voxel], *around}:
            r = max(0, np.corrcoef(scores[voxel], scores[(own == node) & others].sum(axis=0))[0, 1])
            fit = -(len(volumes) - 1) / 2 * np.log(1 - r**2) + NEIGHBOR_BONUS * around.count(node)
            found[node] = np.mean(1 / uses[volumes]) * fit + 1e-6 * (node == own[voxel])
        return found

    for voxel in order:
        gains = [options(voxel, layer) for layer in range(len(windows))]
        labels[voxel] = max(
            itertools.product(*gains),
            key=lambda course: sum(map(dict.get, gains, course)) - sum(cost for step in np.diff(course) if step),
        )
    return labels


def mesh(rng, size):
    """The neighbours of a random triangulation, which differ in number."""
    starts, others = spatial.Delaunay(rng.random((size, 2))).vertex_neighbor_vertices
    neighbors = np.full((size, np.diff(starts).max() + 1), -1, np.int32)
    for row in range(size):
        neighbors[row, : starts[row + 1] - starts[row]] = others[starts[row] : starts[row + 1]]
    return rng.permuted(neighbors, axis=1)


@pytest.mark.parametrize(("cost", "min_size", "step"), [(0, 1, 20), (0.7, 6, 20), (0.4, 2, 9), (np.inf, 2, 20)])
@pytest.mark.parametrize("is_mesh", [False, True])
def test_a_sweep_equals_the_search_of_every_course(cost, min_size, step, is_mesh):
    rng = np.random.default_rng(min_size + step)
    neighbors = mesh(rng, 36) if is_mesh else face_neighbors(np.ones((6, 3, 2), bool))
    series = (rng.normal(size=(36, 60)) + rng.normal(size=(3, 60))[rng.integers(3, size=36)]).astype(np.float32)
    windows = [np.arange(20), step + np.delete(np.arange(20), [4, 11]), 2 * step + np.arange(17)]
    start = np.zeros(36, int)
    start[rng.choice(36, 4, replace=False)] = [1, 2, 3, 4]
    first = expected = np.repeat(dilate(start, neighbors)[:, None], 3, axis=1)
    tracker = Tracker(Windows.of(series, windows, WHITE), first)
    for _ in range(2):
        order = rng.permutation(36)
        tracker.sweep(neighbors, order, np.ones(36, bool), np.zeros(5), cost, min_size)
        expected = plain_sweep(series.astype(float), windows, expected, neighbors, order, cost, min_size)
        assert (tracker.labels == expected).all()
    assert (expected != first).sum() > 5
    assert (np.ptp(expected, axis=1) > 0).any() == (cost < np.inf)


def slabs(borders, seed=0, smooth=None):
    """Two regions that meet, in each window of 40 volumes, at the given x. Returns data, atlas and truth."""
    rng = np.random.default_rng(seed)
    truth = np.stack([np.indices((10, 4, 4))[0] >= border for border in borders], axis=-1) + 1
    n = 40 * len(borders)
    data = rng.normal(size=(3, n))[np.repeat(truth, 40, axis=-1), np.arange(n)] + rng.normal(size=(10, 4, 4, n))
    if smooth:
        data = signal.sosfiltfilt(signal.butter(4, smooth, output="sos"), ndimage.gaussian_filter(data, (1, 1, 1, 0)))
    return data, (np.indices((10, 4, 4))[0] >= 5) + 1, truth


def track(data, atlas, windows=None, measures=None, **nodes):
    nodes = {"method": "tracked", **nodes}
    return build_network(data, atlas=atlas, windows=windows or {"length": 40}, nodes=nodes, measures=measures or {})


def chosen(network):
    table = network.tables["switchcosts"]
    return table.loc[table["chosen"], "switch_cost"].item()


def test_one_moving_border_is_followed():
    data, atlas, truth = slabs([3, 3, 7, 7, 4, 6])
    network = track(data, atlas)
    assert chosen(network) > 0
    assert np.mean([network.labels(layer) == truth[..., layer] for layer in range(6)]) > 0.99


@pytest.mark.parametrize("smooth", [None, 0.3])
@pytest.mark.parametrize("step", [40, 7])
def test_a_still_border_stays_still_despite_filters_and_overlap(smooth, step):
    for seed in range(4):
        data, atlas, truth = slabs([3] * 6, seed, smooth)
        network = track(data, atlas, {"length": 40, "step": step}, {"stability": {}})
        assert np.isnan(chosen(network))
        assert network.tables["summary"]["stability"].item() == 1
        assert np.mean(network.labels(0) == truth[..., 0]) > 0.97


def test_short_windows_get_a_stated_cost():
    network = track(*slabs([3, 7])[:2], {"length": 10})
    assert chosen(network) == 4
    assert any("fixed at 4" in text for text in network.warnings)
    assert not track(*slabs([3, 7])[:2], {"length": 10}, switch_cost=1).warnings


@pytest.mark.parametrize("is_mesh", [False, True])
def test_nodes_keep_their_label_in_one_piece_and_only_the_seed_matters(is_mesh):
    rng = np.random.default_rng(0)
    neighbors = mesh(rng, 144) if is_mesh else face_neighbors(np.ones(SHAPE, bool))
    series, regions = rng.normal(size=(144, 90)), rng.choice([0, 3, 8, 900], 144)  # regions in many pieces

    def labels(seed, threads, cost):
        run = WindowedRun(series, list(np.arange(90).reshape(3, 30)), neighbors, regions, Seed(seed), threads)
        found, notes = tracked_nodes(run, TrackedNodes(method="tracked", switch_cost=cost))
        assert "largest piece" in notes.warnings[0]
        return found

    found = labels("a", 1, 0)
    for layer in found.T:
        assert set(layer) == {3, 8, 900}
        assert all(is_one_piece(np.flatnonzero(layer == node), neighbors) for node in (3, 8, 900))
    assert (found != labels("b", 1, 0)).any()
    assert (labels("a", 1, "auto") == labels("a", 3, "auto")).all()


def test_an_island_of_the_mask_keeps_its_region_and_a_constant_voxel_leaves_its_layer():
    data, mask = bold(), np.ones(SHAPE, bool)
    mask[1] = False
    data[5, 0, 0, :30] = 7
    network = build_network(data, atlas=cubes(), mask=mask, windows={"length": 30}, nodes="tracked")
    assert [np.count_nonzero(network.labels(layer)) for layer in (0, 1)] == [mask.sum() - 1, mask.sum()]


def test_turnover_and_links_follow_the_moving_nodes():
    data, atlas, _ = slabs([3, 3, 7, 7, 4, 6])
    atlas = atlas + 2 * (np.indices(atlas.shape)[1] > 1)
    measures = {"turnover": {"neighbors": 1}, "links": {}}
    network = build_network(data, atlas=atlas, windows={"length": 40}, nodes="tracked", measures=measures)
    assert (network.labels(0) != network.labels(2)).any()
    r = np.array(
        [
            np.corrcoef([window[network.labels(layer) == node].mean(axis=0) for node in range(1, 5)])
            for layer, window in enumerate(np.split(data, 6, axis=-1))
        ]
    )
    first, second = np.triu_indices(4, 1)
    spread = np.arctanh(r[:, first, second]).std(axis=0, ddof=1)
    assert network.tables["links"]["sd"].to_numpy() == pytest.approx(spread, abs=1e-3)
    nearest = (r - 2 * np.eye(4)).argmax(axis=2)
    assert network.tables["regions"]["turnover"].to_numpy() == pytest.approx((np.diff(nearest, axis=0) != 0).mean(0))


def test_gaps_with_measures_surrogates_and_a_sweep():
    data, atlas, _ = slabs([3, 3, 7, 7, 4, 6])
    confounds = {"framewise_displacement": (np.arange(240) // 20 == 4) * 1.0}
    network = build_network(
        data,
        atlas=atlas + 2 * (np.indices(atlas.shape)[1] > 1),
        confounds=pd.DataFrame(confounds),
        denoise={"censor": {"fd": 0.5}},
        windows={"length": 40},
        nodes="tracked",
        measures={"consistency": {"held_out": True}, "stability": {}, "communities": {"repeats": 2}, "motifs": {}},
        surrogates={"n": 2},
        sweep={"nodes.switch_cost": [1, 1e6]},
    )
    assert list(network.tables["layers"]["n_nodes"]) == [4, 4, 0, 4, 4, 4]
    assert network.tables["sweep"]["stability"][0] < network.tables["sweep"]["stability"][1] == 1


@pytest.mark.parametrize("step", [60, 75, 45, 1])
@pytest.mark.parametrize("rho", [0, 0.8])
def test_no_volume_is_near_one_of_the_other_half(step, rho):
    windows = [np.setdiff1d(np.arange(first, first + 60), [70, 71, 100]) for first in range(0, 200, step)]
    first, second = split(windows, rho ** np.arange(400))
    distance = np.abs(np.concatenate(first)[:, None] - np.concatenate(second)).min()
    assert distance >= (5 if rho else 4)
    for window, *halves in zip(windows, first, second, strict=True):
        assert all(len(half) >= 20 and set(half) <= set(window) for half in halves)


def test_degrees_of_freedom_give_the_variance_of_r():
    series = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(400, 300)))
    correlation, volumes = autocorrelation(series, [np.arange(50, 300)]), np.arange(100, 160)
    assert correlation[:3] == pytest.approx([1, 0.7, 0.49], abs=0.03)
    r = np.corrcoef(series[:, volumes])[np.triu_indices(400, 1)]
    assert degrees_of_freedom(volumes, correlation) == pytest.approx(1 / r.var(), rel=0.15)
    assert degrees_of_freedom(volumes, WHITE) == pytest.approx(59)
