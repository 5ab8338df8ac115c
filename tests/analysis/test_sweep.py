"""Sweeps over choices that are not numbers, and the group test across their settings."""

import itertools

import numpy as np
import pytest
from scipy import stats

from bids_app import build_network
from bids_app.analysis import analyser
from bids_app.catalog.spec import Spec
from tests.support import bold, cubes, read, regional, save_table

STATIC = {"windows": {"length": 15}, "nodes": "atlas", "measures": {"turnover": {}, "links": {}}}


def test_each_setting_and_its_excess_equal_a_network_of_their_own():
    sweep = {"edges.intralayer": ["derivative", "spearman", "phase"], "measures.turnover.neighbors": [2, 4]}
    found = build_network(regional(), **STATIC, sweep=sweep, surrogates={"n": 2, "sweep": True}).tables["sweep"]
    for (_, row), (edges, count) in zip(found.iterrows(), itertools.product(*sweep.values()), strict=True):
        own = {"edges": {"intralayer": edges}, "measures": {"turnover": {"neighbors": count}, "links": {}}}
        nulls = build_network(regional(), **STATIC | own, surrogates={"n": 2}).tables["nulls"].set_index("measure")
        assert row["edges.intralayer"] == edges
        for column in ("turnover", "link_sd"):
            assert row[[column, f"{column}_excess"]].tolist() == pytest.approx(
                nulls.loc[column, ["observed", "excess"]].tolist()
            )


def test_node_methods_are_swept_and_built_once_for_all_edges(monkeypatch):
    built, build = [], analyser.build
    monkeypatch.setattr(analyser, "build", lambda *given: built.append(given[3].nodes) or build(*given))
    shared = {"atlas": cubes(), "windows": {"length": 20}, "measures": {"stability": {}}}
    sweep = {"nodes.method": ["greedy", "atlas"], "edges": [{"taper": "hamming"}, {}, {"intralayer": "phase"}]}
    found = build_network(bold(), **shared, nodes={"threshold": 0.1, "min_size": 3}, sweep=sweep).tables["sweep"]
    assert [(nodes.method, nodes.min_size) for nodes in built[1:]] == [("greedy", 3), ("atlas", 3), ("atlas", 3)]
    grown = build_network(bold(), **shared, nodes={"threshold": 0.1, "min_size": 3}).tables["summary"]["stability"][0]
    assert found["stability"].tolist() == [grown] * 3 + [1] * 3
    assert found["edges"][0] == "{taper: hamming}"


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"edges.intralayer": ["pearson", "phas"]}, "combination .*phas.* is not valid"),
        ({"nodes.method": ["atlas", "greedy"]}, "turnover needs the same nodes"),
        ({"nodes.method": ["gredy"]}, "gredy.* is not valid"),
        ({"measures": [{"links": {}}]}, "the same measures"),
    ],
)
def test_a_setting_that_cannot_run_is_refused_with_the_spec(sweep, message):
    with pytest.raises(ValueError, match=message):
        Spec.load({"spec_version": 1, "networks": {"net": STATIC | {"sweep": sweep}}})


def test_a_multiverse_over_a_sweep_and_over_networks(study, cli):
    people = [f"sub-{number:02}" for number in range(10)]
    save_table(study.root / "participants.tsv", {"participant_id": people, "group": [*"ab"] * 5})
    for number, person in enumerate(people):  # in group a, regions trade modules all the time
        series = regional(number) + 2 * np.tile(regional(number + 50)[:, :3], 4)
        for part in np.split(series, 4) if number % 2 == 0 else ():
            part[:] = np.random.default_rng(number + int(1e3 * abs(part[0, 0]))).permutation(part, axis=1)
        study.series(f"{person}_task-a", series)
    sweep = {"windows.length": [15, "20s"], "edges.taper": [None, "hamming"]}
    test = {"compare": {"column": "group", "levels": [*"ab"]}, "permutations": 199}
    tests = {
        "swept": test | {"network": "net", "measure": "sweep.turnover"},
        "both": test | {"network": ["net", "other"], "measure": "regions.turnover"},
    }
    networks = {
        "net": STATIC | {"sweep": sweep, "surrogates": {"n": 2, "sweep": True}},
        "other": STATIC | {"windows": {"length": 10}, "surrogates": {"method": "phase", "n": 2}},
    }
    study.spec({"atlas": None, "group": {"tests": tests}}, **networks)
    cli(*study.words(), "--nprocs", 1)
    printed = cli(*study.words("group", reports=True))
    assert "Test swept: 1 of 1 joint tests are significant" in printed
    assert "Test both: The excess has no joint test, since the networks' surrogates differ: matched, phase" in printed
    assert "excess_p" in study.table("both_stats")
    assert "excess_p" not in study.table("both_joint")

    rows = read(study.out / "group" / "seg-net_sweep.tsv")
    found, joint = study.table("swept_stats"), study.table("swept_joint").iloc[0]
    for column, prefix in (("turnover", ""), ("turnover_excess", "excess_")):
        values = rows[column].to_numpy().reshape(10, 4)
        t = stats.ttest_ind(values[::2], values[1::2], equal_var=False).statistic
        assert found[f"{prefix}statistic"].tolist() == pytest.approx(t)
        assert joint[f"{prefix}statistic"] == pytest.approx(t.mean())
    assert joint["p"] < 0.05
    assert joint[["n_settings", "n_agreeing"]].tolist() == [4, 4]
    by_region = study.table("both_stats").groupby("node")["statistic"].mean()
    assert study.table("both_joint")["statistic"].tolist() == pytest.approx(by_region.tolist())
    page = (study.out / "group.html").read_text()
    assert "Specification curve of the excess over noise" in page
    assert "Turnover differs between a and b, taken over 4 settings." in page
