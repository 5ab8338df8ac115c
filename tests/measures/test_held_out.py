"""Consistency on volumes that the nodes were not fitted to."""

import numpy as np
import pytest
from scipy import signal

from bids_app import build_network
from tests import literal
from tests.support import SHAPE, bold, cubes

MEASURES = {"consistency": {"held_out": True}}


def summary(data, nodes, **windows):
    network = build_network(data, atlas=cubes(), windows=windows, nodes=nodes, measures=MEASURES)
    return network.tables["summary"].iloc[0], network.warnings


@pytest.mark.parametrize("nodes", ["atlas", {"threshold": 0.2}])
def test_it_is_the_fit_of_one_half_scored_on_the_other(nodes):
    data, scores = bold(volumes=80), []
    for fitted, scored in ((slice(38), slice(42, 80)), (slice(42, 80), slice(38))):
        labels = build_network(data[..., fitted], atlas=cubes(), windows={"length": 38}, nodes=nodes).labels(0)
        r, sets = np.corrcoef(data[..., scored].reshape(-1, 38)), literal.node_sets(labels).values()
        scores.append(np.average([literal.consistency(r, rows) for rows in sets], weights=list(map(len, sets))))
    assert summary(data, nodes, length=80)[0]["held_out_consistency"] == pytest.approx(np.mean(scores))


@pytest.mark.parametrize("nodes", ["greedy", "agglomerative", {"method": "tracked", "switch_cost": 0.1}])
@pytest.mark.parametrize("step", [80, 25])
def test_fitting_filtered_noise_earns_nothing(nodes, step):
    noise = np.random.default_rng(0).normal(size=(*SHAPE, 480))
    found, _ = summary(signal.sosfiltfilt(signal.butter(4, 0.3, output="sos"), noise), nodes, length=80, step=step)
    assert abs(found["held_out_consistency"]) < 0.012 < found["weighted_consistency"]


def test_filtered_nodes_are_matched_on_the_same_half():
    common = {"windows": {"length": 30}, "measures": MEASURES}
    networks = {
        "grown": common | {"nodes": {"threshold": None}},
        "best": common | {"nodes": {"method": "filtered", "match": "grown"}},
    }
    best = build_network(bold(), {"spec_version": 1, "networks": networks}, network="best", atlas=cubes())
    every = summary(bold(), "atlas", length=30)[0]
    assert best.tables["summary"]["held_out_consistency"].item() == pytest.approx(every["held_out_consistency"])


def test_windows_that_cannot_be_split_are_named():
    found, warnings = summary(bold(), "greedy", length=10)
    assert np.isnan(found["held_out_consistency"])
    assert "too short" in warnings[0]
    found, warnings = summary(bold(), "greedy", bounds=[[0, 8], [10, 60]])
    assert found["held_out_consistency"] > 0
    assert "1 of 2 windows" in warnings[0]


def test_a_half_too_short_to_choose_the_switch_cost_is_named():
    (warning,) = summary(bold(), "tracked", length=20)[1]
    assert warning.startswith("For held_out_consistency alone")
    assert "fixed at 4" in warning
