import numpy as np
import pandas as pd
import pytest

from bids_app import build_network
from bids_app.base.errors import DataError
from tests.support import bold, confounds, cubes, regional

EVENTS = pd.DataFrame({"onset": [60, 0, 100, 90], "duration": [20, 40, np.nan, 10], "trial_type": ["b", "a", "c", "a"]})


def layers(windows, **options):
    return build_network(regional(), tr=2, windows=windows, nodes="atlas", **options).tables["layers"]


def test_windows_start_after_dummy_scans_and_a_partial_one_is_left_out():
    found = layers({"length": "40s", "step": 15}, denoise={"dummy_scans": 3})
    assert found[["first_volume", "n_volumes", "onset", "duration"]].to_numpy().tolist() == [
        [3, 20, 6, 40],
        [18, 20, 36, 40],
        [33, 20, 66, 40],
    ]


def test_bounds():
    assert layers({"bounds": [[0, 40], [30, 55]]})["n_volumes"].tolist() == [40, 25]
    with pytest.raises(DataError, match=r"\[30, 61\] ends after the run's 60"):
        layers({"bounds": [[30, 61]]})


def test_event_windows_are_sorted_and_lagged():
    found = layers({"events": ["a", "b"], "lag": "4s"}, events=EVENTS)
    assert found[["first_volume", "n_volumes", "condition"]].to_numpy().tolist() == [
        [2, 20, "a"],
        [32, 10, "b"],
        [47, 5, "a"],
    ]


def test_an_event_without_a_duration_needs_a_length():
    with pytest.raises(DataError, match=r"windows\.length"):
        layers({"events": "c"}, events=EVENTS)
    assert layers({"events": "c", "length": 6}, events=EVENTS)["first_volume"].tolist() == [50]


@pytest.mark.parametrize(("lag", "first"), [(0, 28), ("6s", 31)])
def test_a_condition_covers_at_least_80_percent(lag, first):
    found = layers({"length": 10, "step": 1, "lag": lag}, events=EVENTS)
    assert found.query("condition == 'b'")["first_volume"].tolist() == list(range(first, first + 5))


def test_events_that_overlap_equally_give_no_condition():
    events = pd.DataFrame({"onset": [0, 0, 40], "duration": [80, 40, 8], "trial_type": ["a", "b", "c"]})
    assert layers({"length": 20}, events=events)["condition"].fillna("none").tolist() == ["none", "a", "none"]


@pytest.mark.parametrize(("censored", "is_gap"), [(3, False), (4, True)])
def test_under_70_percent_is_a_gap_that_no_measure_crosses(censored, is_gap):
    table = confounds()
    table.loc[20 : 19 + censored, "framewise_displacement"] = 1
    measures = {
        "stability": {},
        "consistency": {},
        "communities": {"repeats": 2},
        "motifs": {"intralayer": {"density": 0.5}},
    }
    tables = build_network(
        bold(),
        atlas=cubes(),
        confounds=table,
        denoise={"censor": {"fd": 0.5}},
        windows={"length": 10},
        nodes="greedy",
        measures=measures,
    ).tables
    steps = {0, 3, 4} if is_gap else {0, 1, 2, 3, 4}
    assert tables["layers"]["layer"].tolist() == list(range(6))
    assert (tables["layers"]["n_nodes"][2] == 0) == is_gap
    assert set(tables["interlayer"]["layer"]) == set(tables["motifs"]["layerset"]) == steps
    for column in ("stability", "next_consistency"):
        assert set(tables["nodes"].dropna(subset=column)["layer"]) == steps
    assert set(tables["layers"].dropna(subset="community_flexibility")["layer"] - 1) == steps
    assert tables["trajectories"].query("layer == 0")["lag"].max() == (1 if is_gap else 5)


def test_a_short_or_overcensored_run_is_refused_with_the_numbers():
    with pytest.raises(DataError, match=r"60 volumes .* needs 61"):
        layers({"length": 61})
    table = confounds().assign(framewise_displacement=np.arange(60) % 2)
    with pytest.raises(DataError, match="30 of 60 volumes"):
        layers({"length": 20}, confounds=table, denoise={"censor": {"fd": 0.5}})


def test_one_window_gives_its_layer_and_na_across_layers():
    measures = {name: {} for name in ("consistency", "stability", "turnover", "motifs", "communities")}
    network = build_network(
        bold(), atlas=cubes(), windows={"length": 50}, nodes="atlas", measures=measures, surrogates={"n": 2}
    )
    summary = network.tables["summary"].iloc[0]
    assert (
        summary[["stability", "turnover", "next_consistency_change", "n_graphlets", "community_flexibility"]]
        .isna()
        .all()
    )
    assert summary["mean_consistency"] > 0
    assert "one window only" in network.warnings[0]


def test_a_window_shorter_than_the_high_pass_period_is_warned_of():
    network = build_network(regional(), tr=2, denoise={"band": [0.01, None]}, windows={"length": 20}, nodes="atlas")
    assert "40 s is shorter than 1 / (high-pass frequency) = 100 s" in network.warnings[0]
