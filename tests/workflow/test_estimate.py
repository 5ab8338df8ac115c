"""The group level's dry run, on a clock that only the work moves."""

import re
from types import SimpleNamespace

import pandas as pd
import pytest

from bids_app.base import rehearsal
from bids_app.stats import permutation
from bids_app.study.states.runs import Run
from bids_app.workflow.group import estimate
from tests.support import STATIC, regional, save_table

TEST = {"network": "static", "measure": "regions.turnover", "compare": {"column": "group", "levels": ["a", "b"]}}


@pytest.fixture
def clock(monkeypatch):
    """`costs` makes each call of a function take so many seconds."""

    def costs(owner, name, seconds):
        function = getattr(owner, name)

        def slow(*arguments):
            clock.now += seconds(*arguments)
            return function(*arguments)

        monkeypatch.setattr(owner, name, slow)

    clock = SimpleNamespace(now=0, costs=costs)
    monkeypatch.setattr(rehearsal, "perf_counter", lambda: clock.now)
    return clock


@pytest.fixture
def group(study, cli):
    """Runs the group level of ten people with these settings."""
    people = [f"sub-{number:02}" for number in range(10)]
    for number, person in enumerate(people):
        study.series(f"{person}_task-a", regional(number))
    save_table(study.root / "participants.tsv", pd.DataFrame({"participant_id": people, "group": [*"ab" * 5]}))
    study.spec({"atlas": None}, static=STATIC)
    cli(*study.words())

    def run(settings, *options):
        study.spec({"atlas": None, "group": settings}, static=STATIC)
        return cli(*study.words("group"), "--nprocs", 1, *options)

    return run


def test_a_dry_run_tells_the_time_that_the_work_then_takes_and_nothing_of_its_results(study, group, clock, monkeypatch):
    monkeypatch.setattr(estimate, "_FEW", 3)
    monkeypatch.setattr(estimate, "_MORE", 5)
    clock.costs(estimate, "analyse", lambda _, cohort, *__: 7 + 2 * len(cohort.results["static"]))
    clock.costs(permutation, "_tallied", lambda *_: 1)
    tests = {"one": TEST | {"correction": "max-t", "permutations": 10_000}, "two": TEST | {"covariates": ["absent"]}}
    before = {path: path.stat().st_mtime_ns for path in study.folder.glob("out/**/*")}
    printed = group({"tests": tests}, "--dry-run")
    assert {path: path.stat().st_mtime_ns for path in study.folder.glob("out/**/*")} == before
    assert "significant" not in printed
    assert "tables and summaries: 27 s" in printed
    assert re.search("Not included.*: test two", printed)
    clock.now = 0
    group({"tests": {"one": tests["one"]}})
    assert clock.now > 30
    assert f"test one: {clock.now} s" in printed
    assert f"without the report: {clock.now + 27} s" in printed


def test_the_time_of_states_counts_each_run_and_surrogate(group, clock):
    clock.costs(Run, "paths", lambda *_: 0.5)
    clock.costs(Run, "sample", lambda *_: 0.5)
    states = {"states": {"network": "static", "k": 2, "surrogates": 3}}
    printed = group(states, "--dry-run")
    clock.now = 0
    group(states)
    assert re.search(f"states .*: {clock.now:.0f} s", printed)
