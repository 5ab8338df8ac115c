import itertools
from collections import Counter

import nibabel
import numpy as np
import pandas as pd
import pytest

from bids_app import build_network, load
from bids_app.network.edges.interlayer import overlaps
from tests import literal
from tests.support import bold, cubes, regional


@pytest.mark.parametrize(("kept", "gained", "expected"), [(70, 0, 0.7), (100, 30, 0.77), (70, 70, 0.41)])
def test_the_worked_scores_of_nurmi_et_al(kept, gained, expected):
    before, after = np.zeros((2, 200), np.uint16)
    before[:100], after[100 - kept : 100 + gained] = 1, 1
    assert overlaps(before, np.array([100]), after, np.array([kept + gained])).best(1).round(2) == [expected]


@pytest.fixture(scope="module")
def grown():
    nodes = {"threshold": 0.1, "regularization": 0}
    network = build_network(
        bold(volumes=80),
        atlas=cubes(),
        windows={"length": 20},
        nodes=nodes,
        measures={"stability": {"trajectory_min_size": 18}},
    )
    return network, [literal.node_sets(network.labels(layer)) for layer in range(4)]


def best(node, layer):
    return max(literal.jaccard(node, other) for other in layer.values())


def test_stability_and_trajectories(grown):
    network, sets = grown
    expected = {
        (layer, label, later - layer): best(node, sets[later])
        for layer, later in itertools.combinations(range(4), 2)
        for label, node in sets[layer].items()
    }
    scores = [value for (_, _, lag), value in expected.items() if lag == 1]
    assert network.tables["nodes"]["stability"].dropna().tolist() == pytest.approx(scores)
    assert network.tables["summary"]["stability"][0] == pytest.approx(np.mean(scores))
    large = {key: value for key, value in expected.items() if len(sets[key[0]][key[1]]) >= 18}
    assert 0 < len(large) < len(expected)
    assert network.tables["trajectories"].set_index(["layer", "node", "lag"])["jaccard"].to_dict() == pytest.approx(
        large
    )


def test_the_binned_relations(grown):
    network, sets = grown
    nodes, pairs = [], []
    for layer in range(3):
        scores, weights = (
            {label: best(node, sets[layer + 1]) for label, node in sets[layer].items()},
            network.weights(layer),
        )
        nodes += [(score, weights[label].drop(label).mean()) for label, score in scores.items()]
        pairs += [((scores[a] + scores[b]) / 2, weights[a][b]) for a, b in itertools.combinations(scores, 2)]
    for relation, points in (("mean_edge_by_stability", nodes), ("edge_by_pair_stability", pairs)):
        x, y = np.transpose(points)
        bins = pd.cut(x.round(10), np.arange(11) / 10, labels=False, include_lowest=True)
        expected = pd.Series(y).groupby(bins).agg(["count", "mean", "std"]).reset_index()
        found = network.tables["relations"].set_index("relation").loc[relation, ["bin", "n", "mean", "sd"]]
        assert found.to_numpy() == pytest.approx(expected.to_numpy(), nan_ok=True)


@pytest.mark.parametrize(("quantity", "step"), [("out_degree", 1), ("in_degree", -1)])
def test_degrees_leave_out_the_forced_zeros(grown, quantity, step):
    network, sets = grown
    layers = [layer for layer in range(4) if 0 <= layer + step < 4]
    degrees = Counter(
        sum(bool(a & b) for b in sets[layer + step].values()) for layer in layers for a in sets[layer].values()
    )
    assert network.tables["histograms"].query("quantity == @quantity").set_index("bin")["count"].to_dict() == degrees


def test_the_voxel_map(study, cli):
    study.image()
    cli(*study.words())
    path = next(study.out.rglob("*_stat-stability_boldmap.nii.gz"))
    sets = [literal.node_sets(load(path).labels(layer)) for layer in range(3)]
    held = [
        [best(node, sets[k + 1]) for k in (0, 1) for node in sets[k].values() if voxel in node] for voxel in range(144)
    ]
    expected = [np.mean(scores) if scores else np.nan for scores in held]
    assert nibabel.load(path).get_fdata().ravel() == pytest.approx(expected, nan_ok=True, abs=1e-6)


@pytest.mark.parametrize(("regions", "neighbors", "count"), [(12, None, 4), (12, 7, 7), (120, None, 35)])
def test_turnover(regions, neighbors, count):
    series = regional(regions=regions)
    network = build_network(
        series, windows={"length": 20}, nodes="atlas", measures={"turnover": {"neighbors": neighbors}}
    )
    strongest = [
        [set(np.argsort(-row)[1 : count + 1]) for row in np.corrcoef(series[first : first + 20].T)]
        for first in (0, 20, 40)
    ]
    expected = [
        1 - np.mean([literal.jaccard(*pair) for pair in itertools.pairwise(own)])
        for own in zip(*strongest, strict=True)
    ]
    assert network.tables["regions"]["turnover"].tolist() == pytest.approx(expected)
    assert network.tables["summary"]["turnover"][0] == pytest.approx(np.mean(expected))


def test_a_sweep_equals_separate_runs_and_marks_the_front():
    sweep = {"nodes.regularization": [0, 100], "nodes.threshold": [0.1, 1], "windows.length": [15, 30]}
    table = build_network(bold(), atlas=cubes(), windows={"length": 20}, nodes="greedy", sweep=sweep).tables["sweep"]
    points = []
    for regularization, threshold, length in itertools.product(*sweep.values()):
        nodes = {"regularization": regularization, "threshold": threshold}
        alone = build_network(
            bold(), atlas=cubes(), windows={"length": length}, nodes=nodes, measures={"consistency": {}}
        ).tables
        sizes = alone["nodes"].groupby("layer")["size"].apply(lambda size: (size**2).sum() / size.sum() ** 2)
        points.append((alone["summary"]["weighted_consistency"][0], sizes.mean()))
    assert table[["weighted_consistency", "size_term"]].to_numpy() == pytest.approx(np.array(points))
    front = [not any(gain > own[0] and cost <= own[1] for gain, cost in points) for own in points]
    assert table["pareto"].tolist() == front
    assert not all(front)
