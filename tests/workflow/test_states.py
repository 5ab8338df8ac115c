"""Brain states, through the command."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from sklearn.metrics import adjusted_rand_score

from bids_app import Spec
from bids_app.inputs.runs.time_axis import JOINED
from bids_app.report.sections.states import group_sections
from bids_app.report.stored_group import StoredGroup
from bids_app.store.derivative import Derivative
from bids_app.study.states import noise, runs
from tests import planted_states as planted
from tests.support import Study, confounds, save_table

NETWORK = {"windows": {"length": 25}, "nodes": "atlas"}
CENSORED = [40, 41, 90]


class States(Study):
    def __init__(self, folder, simulate, people=6, volumes=200, regions=12, seed=0, denoise=None):
        super().__init__(folder)
        self.top, self.truth = {"atlas": None, "denoise": {"censor": {"fd": 1}} | (denoise or {})}, []
        for person in range(people):
            series, truth = simulate(np.random.default_rng([seed, person]), volumes, regions)
            table = confounds(person, volumes)
            table.loc[CENSORED, "framewise_displacement"] = 2
            self.series(f"sub-{person}_task-a", series)
            save_table(self.path(f"sub-{person}_task-a_desc-confounds_timeseries.tsv"), table)
            self.truth += list(truth)
        groups = {
            "participant_id": [f"sub-{person}" for person in range(people)],
            "group": list("ab" * people)[:people],
        }
        save_table(self.root / "participants.tsv", groups)
        self.spec(self.top, net=NETWORK)
        planted.run_in_process(*self.words())

    def group(self, tests=None, reports=False, **states):
        self.spec(self.top | {"group": {"states": {"network": "net"} | states, "tests": tests or {}}}, net=NETWORK)
        return [*self.words("group", reports=reports), "--nprocs", 1]

    def recovery(self):
        found = self.table("volumestates")["state"]
        return adjusted_rand_score(np.array(self.truth)[found.notna()], found.dropna())

    def answer(self):
        return group_sections(StoredGroup(Derivative(self.out)))[0].blocks[0]

    def finding(self):
        answer = self.answer()
        return " ".join([answer.text, answer.details, *answer.caveats])


@pytest.fixture(scope="module")
def covariances(tmp_path_factory):
    return States(tmp_path_factory.mktemp("covariances"), planted.covariances, volumes=500, regions=15)


@pytest.fixture(scope="module")
def activations(tmp_path_factory):
    return States(tmp_path_factory.mktemp("activations"), planted.activations, people=4, volumes=100)


def test_hmm_chooses_and_recovers_planted_covariances(covariances, cli):
    cli(*covariances.group(method="hmm", k=[2, 3, 4, 5], reports=True))
    fit = covariances.table("statefit")
    assert list(fit)[:4] == ["k", "score", "stability", "chosen"]
    assert fit.loc[fit["chosen"], "k"].tolist() == [3]
    assert min(covariances.recovery(), fit["stability"][1]) >= 0.9
    # States that a hidden Markov model finds in white noise may last any time, so only the fit tells them apart.
    assert "fit better (p = 0.05) than those of their surrogates" in (covariances.out / "group.html").read_text()
    assert covariances.answer().verdict == "Unclear"  # region series do not say whether they were denoised
    assert covariances.answer().caveats[0].code == "denoised_elsewhere"
    (covariances.out / "group/seg-net_statenulls.json").write_text('{"Caveats": []}')
    (covariances.out / "group/verdicts.tsv").unlink()
    assert covariances.answer().verdict == "Yes"
    strongest = covariances.table("statecentres").sort_values("mean").groupby("state").tail(10)
    modules = (strongest[["node_a", "node_b"]] % 3).groupby(strongest["state"])
    assert sorted(np.unique(own).tolist() for _, own in modules) == [[0], [1], [2]]  # each has ten pairs


def test_cap_recovers_planted_activations(activations, cli):
    cli(*activations.group(method="cap", k=[2, 3, 4], surrogates=0))
    assert activations.recovery() >= 0.9
    assert activations.table("seg-net_statesmeans").query("group == 'all'")["occupancy"].is_monotonic_decreasing
    assert "were not tested against noise" in activations.finding()


def test_leida_recovers_planted_antiphases(tmp_path, cli):
    study = States(tmp_path, planted.antiphases, people=4)
    cli(*study.group(method="leida", k=3, surrogates=1))
    assert study.recovery() >= 0.9
    assert (study.table("statemaps").groupby("state")["mean"].apply(lambda own: (own > 0).sum()) == 4).all()
    assert "too few to reach" in study.finding()


def test_stationary_data_give_no_claim_after_denoising(tmp_path, cli):
    study = States(tmp_path, planted.stationary, people=4, denoise={"band": [0.01, 0.08], "confounds": ["trans_*"]})
    cli(*study.group(method="hmm", k=3, components=4))
    nulls = study.table("statenulls").set_index("measure")
    assert nulls["observed"]["dwell_time"] > 3  # visits look long, and only the surrogates tell
    assert nulls["z"].abs().max() < 2.5
    assert "no evidence of more than noise" in study.finding()


def test_tables_follow_the_sequences_and_are_testable(activations, cli):
    compare = {"network": "net", "compare": {"column": "group", "levels": ["a", "b"]}}
    measures = ["states.occupancy", "states.dwell_time", "transitions.probability", "statesummary.switching_rate"]
    tests = {f"t{index}": compare | {"measure": measure} for index, measure in enumerate(measures)}
    printed = cli(*activations.group(tests, method="cap", k=3, surrogates=2))
    assert [f"Test {name}: censored gaps" in printed for name in tests] == [False, True, True, True]
    paths = activations.table("volumestates").pivot(index="participant_id", columns="volume", values="state")
    assert paths.columns[paths.isna().any()].tolist() == CENSORED
    counts = activations.table("net_transitions").groupby("participant_id")["count"].sum()
    assert counts.tolist() == [99 - 5] * 4  # three steps touch the first gap, and two the second
    rates = (paths.diff(axis=1).abs() > 0).sum(axis=1) / counts
    assert activations.table("t3_stats")["estimate"][0] == pytest.approx(rates[::2].mean() - rates[1::2].mean())
    for name, keys in zip(tests, (3, 3, 9, 1), strict=True):
        assert len(stats := activations.table(f"{name}_stats")) == keys
        assert stats["excess_estimate"].notna().all()


@pytest.mark.parametrize("method", ["kmeans", "cap"])
def test_results_do_not_depend_on_threads_or_batches(activations, cli, monkeypatch, method):
    monkeypatch.setattr(runs, "_FITTED_VALUES", 2000 if method == "cap" else 66 * 12)
    cli(*activations.group(method=method, k=2, surrogates=3))
    before = [activations.table(name) for name in ("statenulls", "net_states")]
    monkeypatch.setattr(noise, "_HELD_VALUES", 1)
    monkeypatch.setattr(runs, "_BLOCK_VALUES", 150)
    cli(*activations.group(method=method, k=2, surrogates=3), "--nprocs", 2)
    for table, name in zip(before, ("statenulls", "net_states"), strict=True):
        pd.testing.assert_frame_equal(activations.table(name), table)


def test_a_cluster_gives_the_same_tables(activations, cli, tmp_path):
    words = activations.group(whiten=True, k=2, surrogates=4)
    cli(*words)
    before = {path: path.read_bytes() for path in activations.out.glob("group/*.tsv")}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path, "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        cli(*words, "--scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count >= 2  # the batches
    assert {path: path.read_bytes() for path in activations.out.glob("group/*.tsv")} == before


def test_states_apply_to_another_study(covariances, activations, tmp_path, cli):
    cli(*covariances.group(method="hmm", k=3, surrogates=0))
    other, source = States(tmp_path, planted.covariances, people=2, regions=15, seed=1), {"from": str(covariances.out)}
    assert "another atlas" not in cli(*other.group(**source, reports=True))
    assert other.recovery() >= 0.85
    assert "fit better" in other.finding()
    pd.testing.assert_frame_equal(other.table("statecentres"), covariances.table("statecentres"))
    assert Spec.load(other.out / "spec.yaml").group.states.source == covariances.out

    before = covariances.table("volumestates")
    assert "fitted to 6 runs of this study" in cli(*covariances.group(**source))
    pd.testing.assert_frame_equal(covariances.table("volumestates"), before)
    assert "were not tested" in covariances.finding()

    assert "another atlas: it has 15 regions and this one 12" in cli(*activations.group(**source), code=65)
    assert "holds 3 states of method hmm" in cli(*other.group(**source, method="cap"), code=64)
    assert "no group results here" in cli(*other.group(**{"from": str(tmp_path)}), code=66)


def test_applied_states_warn_of_regions_in_another_order(activations, tmp_path, cli):
    def shuffled(*arguments):
        series, truth = planted.activations(*arguments)
        return series[:, np.argsort(np.arange(12) % 3, kind="stable")], truth

    cli(*activations.group(method="cap", k=3, surrogates=0))
    other = States(tmp_path, shuffled, people=1, volumes=100, seed=1)
    assert "regions in another order" in cli(*other.group(**{"from": str(activations.out)}, surrogates=0))
    assert "cannot choose k" in cli(*other.group(method="cap", k=[2, 3]), code=65)


def test_results_without_whole_series_give_states_and_lend_their_centres(activations, tmp_path, cli):
    study = States(tmp_path, planted.activations, people=2, volumes=110)
    for path in study.out.rglob("sub-*_provenance.json"):
        record = json.loads(path.read_text())
        del record["Files"]["series.h5"]
        path.write_text(json.dumps(record))
    printed = cli(*study.group(method="cap", k=3))
    assert "only the volumes inside windows" in printed and "States have no surrogates" in printed
    assert study.table("volumestates").dropna()["volume"].max() == 99

    cli(*activations.group(k=2, surrogates=0))
    before = activations.table("layerstates")
    shutil.copytree(activations.out / "group", tmp_path / "old/group", ignore=shutil.ignore_patterns("*.h5"))
    words = activations.group(**{"from": str(tmp_path / "old")}, surrogates=0)
    assert "statemodel.h5 is missing" in cli(*words, code=66)
    record = tmp_path / "old/group/provenance.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"FormatVersion": 1}))
    cli(*words)
    pd.testing.assert_frame_equal(activations.table("layerstates"), before)


def test_runs_that_are_joined_in_one_file_are_refused(tmp_path, cli):
    study = States(tmp_path, planted.activations, people=1, volumes=100)
    (path,) = study.out.rglob("sub-*_provenance.json")
    joined = JOINED(seams="unknown", lost_events=False)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"Caveats": [joined.stored()]}))
    assert "count its seams as transitions" in cli(*study.group(method="cap", k=2), code=65)


def test_fits_that_fail_say_so(activations, cli):
    assert "did not converge in 2 iterations" in cli(*activations.group(method="hmm", k=2, iterations=2, surrogates=0))
    assert "388 volumes cannot hold 9 states" in cli(*activations.group(method="hmm", k=9), code=65)
    printed = cli(*activations.group(method="hmm", k=[2, 9], surrogates=0))
    assert "k = 9 could not be tried" in printed
    assert activations.table("statefit")["score"].isna().tolist() == [False, True]


@pytest.mark.parametrize("k", [1, [], [2, True], "many", 2.5, [2, 101]])
def test_k_is_checked(k):
    with pytest.raises(ValueError, match=r"group\.states\.k: Expected a whole number"):
        Spec.load({"spec_version": 1, "networks": {"net": NETWORK}, "group": {"states": {"network": "net", "k": k}}})


def with_spikes(rng, volumes, regions):
    series, truth = planted.stationary(rng, volumes, regions)
    series[rng.choice(volumes, 6)] += 4 * rng.normal(size=(6, regions))
    return series, truth


def with_swells(rng, volumes, regions):
    series, truth = planted.stationary(rng, volumes, regions)
    return series * np.exp(0.5 * np.sin(np.arange(volumes) / 5))[:, None], truth


@pytest.mark.parametrize(
    ("simulate", "seed", "method", "caveat"),
    [(with_spikes, 1, "cap", "states_from_spikes"), (with_swells, 0, "hmm", "states_uneven_strength")],
)
def test_states_that_spikes_or_swells_make_are_no_plain_finding(tmp_path, cli, simulate, seed, method, caveat):
    """Robust surrogates explain most such studies, as they do the first. The second is one that they do not."""
    study = States(tmp_path, simulate, seed=seed)
    cli(*study.group(method=method, k=2))
    assert study.table("statenulls")["p_corrected"].min() == 0.05
    sidecar = study.out / "group/seg-net_statenulls.json"
    _, found = json.loads(sidecar.read_text())["CaveatCodes"]  # the first is that region series may be denoised
    assert found["Code"] == caveat
    sidecar.write_text(json.dumps({"CaveatCodes": [found]}))
    (study.out / "group/verdicts.tsv").unlink()
    assert study.answer().verdict == {"cap": "Unclear", "hmm": "Yes, but"}[method]
