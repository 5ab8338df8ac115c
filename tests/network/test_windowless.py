"""Edges that have a value at each volume."""

import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.signal import hilbert
from scipy.sparse import csr_array

from bids_app import build_network, load
from bids_app.measures import louvain
from bids_app.measures.communities import modularity_matrix
from bids_app.spec.measures import Communities
from tests.planted_states import run_in_process
from tests.support import bold, confounds, cubes, regional

METHODS = ["phase", "cofluctuation", "derivative", "jackknife"]
CENSORED = [0, 7, 8, 20]


def literal(method, series, kept):
    """Each retained volume's matrix, by the volume's number."""
    data = series[kept]
    if method == "phase":
        span = np.arange(kept[0], kept[-1] + 1)
        angles = np.angle([hilbert(np.interp(span, kept, column - column.mean())) for column in data.T]).T
        return {t: np.cos(np.subtract.outer(angles[t - kept[0]], angles[t - kept[0]])) for t in kept}
    if method == "cofluctuation":
        scores = (data - data.mean(axis=0)) / data.std(axis=0, ddof=1)
        return {t: np.outer(row, row) for t, row in zip(kept, scores, strict=True)}
    if method == "derivative":
        steps = {t: series[t] - series[t - 1] for t in kept if t - 1 in kept}
        spread = np.std(list(steps.values()), axis=0)
        return {t: np.outer(step / spread, step / spread) for t, step in steps.items()}
    return {t: -np.corrcoef(series[[other for other in kept if other != t]].T) for t in kept}


def network_of(series, method, length=1, **settings):
    settings = {"nodes": "atlas"} | settings
    return build_network(series, windows={"length": length}, edges={"intralayer": method}, **settings)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("length", "volumes", "censored"), [(1, 30, []), (1, 30, CENSORED), (2, 31, []), (10, 30, CENSORED)]
)
def test_weights_equal_the_literal_ones_and_ignore_censored_values(method, length, volumes, censored):
    series, table = 100 + regional(volumes=volumes), confounds(volumes=volumes)
    expected = literal(method, series, [t for t in range(volumes) if t not in censored])
    series[censored], table.loc[censored, "framewise_displacement"] = 1e6, 5
    network = network_of(series, method, length, confounds=table, denoise={"censor": {"fd": 1}})
    for layer in range(volumes // length):
        own = [expected[t] for t in range(layer * length, (layer + 1) * length) if t in expected]
        found = network.weights(layer).to_numpy()
        assert found == pytest.approx(np.mean(own, axis=0) if own else np.empty((0, 0)), abs=1e-9)
        assert (found == found.T).all()


def test_no_measure_crosses_a_volume_without_a_difference():
    table = confounds(volumes=30)
    table.loc[7, "framewise_displacement"] = 5
    settings = {"confounds": table, "denoise": {"censor": {"fd": 1}}, "measures": {"turnover": {}}}
    layers = network_of(regional(volumes=30), "derivative", **settings).tables["layers"]
    assert layers.loc[layers["turnover"].isna(), "layer"].tolist() == [0, 1, 7, 8, 9]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("nodes", "length"), [("atlas", 1), ("greedy", 20)])
def test_stored_networks_hold_no_matrix_and_give_the_weights_back(study, method, nodes, length):
    study.image(values=(data := bold(volumes=40)))
    settings = {"windows": {"length": length}, "nodes": nodes, "edges": {"intralayer": method}}
    study.spec(net=settings | {"measures": {"stability": {}}})
    run_in_process(*study.words())
    (path,) = study.out.rglob("*_relmat.h5")
    with h5py.File(path) as file:
        assert "weights" not in file["1"]
        assert (file["1/run"] == file[f"{len(file) - 2}/run"]) == (nodes == "atlas")
    network = load(path)
    means = np.transpose([data[network.labels(1) == node].mean(axis=0) for node in network.weights(1).index])
    values = literal(method, means, list(range(40)))
    expected = np.mean([values[t] for t in range(length, 2 * length)], axis=0)
    assert network.weights(1).to_numpy() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_measures_and_surrogates_work_on_single_volumes(method):
    measures = {"turnover": {}, "communities": {"repeats": 2}}
    nulls = network_of(regional(volumes=30), method, measures=measures, surrogates={"n": 3}).tables["nulls"]
    assert (nulls["n"] == 3).all()
    assert nulls.set_index("measure")["null_sd"]["modularity"] > 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("partitions", [0, 3])
def test_communities_of_single_volumes_see_the_literal_matrix_without_holding_it(method, partitions):
    series, table = regional(volumes=12), confounds(volumes=12)
    table.loc[7, "framewise_displacement"] = 5
    network = network_of(series, method, confounds=table, denoise={"censor": {"fd": 1}})._network
    matrix = modularity_matrix(network, Communities(gamma=1.3, omega=0))
    votes = np.random.default_rng(0).integers(2, size=(len(matrix.block_of), partitions), dtype=np.int32)
    if partitions:
        matrix, expected = matrix._replace(votes=votes), (votes[:, None] == votes).mean(axis=2) - 0.5
        expected *= np.equal.outer(matrix.block_of, matrix.block_of)
    else:
        weights = literal(method, series, [t for t in range(12) if t != 7]).values()
        weights = [np.maximum(own, 0) * (1 - np.eye(12)) for own in weights]
        expected = block_diag(*(own - 1.3 * np.outer(own.sum(0), own.sum(0)) / (own.sum() or 1) for own in weights))
    np.fill_diagonal(expected, 0)
    rows = louvain._merged(matrix, np.arange(len(expected)))
    assert not len(matrix.dense)
    assert csr_array((rows.values, rows.columns, rows.row_starts)).toarray() == pytest.approx(expected, abs=1e-9)


def test_memory_does_not_hold_a_matrix_for_each_volume(monkeypatch):
    monkeypatch.setattr(louvain, "_SMALL_ENTRIES", 0)
    series, measures = regional(volumes=60, regions=400), {"turnover": {}, "communities": {"repeats": 1}}
    network_of(series[:5], "phase", measures=measures)
    tracemalloc.start()
    network_of(series, "phase", measures=measures)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60 * 400**2 * 4 / 2


@pytest.mark.parametrize(
    ("method", "settings"),
    [("pearson", {}), ("phase", {"nodes": "greedy"}), ("phase", {"measures": {"consistency": {}}})],
)
@pytest.mark.parametrize("length", [2, "2s"])
def test_what_correlates_inside_a_window_needs_three_volumes(method, settings, length):
    with pytest.raises(ValueError, match="at least 3 volumes"):
        network_of(bold(), method, length, atlas=cubes(), tr=2, **settings)


def test_a_sweep_has_no_consistency_for_single_volumes():
    sweep = network_of(bold(), "phase", atlas=cubes(), sweep={"windows.length": [1, 20]}).tables["sweep"]
    assert pd.isna(sweep["weighted_consistency"]).tolist() == [True, False]


@pytest.mark.parametrize(("band", "warns"), [([0.01, 0.1], True), ([0.04, 0.07], False)])
def test_phase_warns_of_a_wide_band(band, warns):
    network = network_of(regional(volumes=200), "phase", tr=2, denoise={"band": band})
    assert ["narrow band" in warning for warning in network.warnings] == [True] * warns
