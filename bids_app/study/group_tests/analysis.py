"""All tests of a spec: running them, and their files."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from bids_app.base.errors import RoifluxError, listing
from bids_app.base.rehearsal import Rehearsal, seconds
from bids_app.base.workers import Workers
from bids_app.spec.group import GroupTest
from bids_app.study.declaration import GroupAnalysis, GroupInput, GroupOutput
from bids_app.study.group_tests import methods, verdicts
from bids_app.study.group_tests.across import correct_across
from bids_app.study.group_tests.engine import OVERRULED, Outcome
from bids_app.study.group_tests.stored_runs import run_declared

log = logging.getLogger("roiflux")
_TABLES = {
    "stats": "A test's statistics and its decision, for each feature.",
    "values": "Each person's value for the features with the smallest p.",
    "motion": "The same test, without covariates, of head motion and retained volumes in the tested runs.",
    "contrasts": "Each group minus each later one, corrected across all pairs and features.",
    "joint": "The test of the mean statistic over all settings, by permuting people.",
    "coefficients": "Every term of the model of a single outcome with covariates. No p is corrected.",
}


def group_tests(group: GroupInput, tests: Mapping[str, GroupTest]) -> GroupOutput:
    output, outcomes = GroupOutput(), {}
    for name, test in tests.items():
        try:
            outcomes[name] = run_declared(group, test, group.seed / name, f"Test {name}")
        except RoifluxError as error:
            output.failures[f"test {name}"] = error
    if (method := group.spec.group.correction) != "none" and outcomes:
        correct_across(outcomes.values(), method)
        if failed := [name for name in tests if name not in outcomes]:
            group.cohort.warnings.append(
                f"The correction across tests leaves out those that failed: {listing(failed)}."
            )
    output.record["Tests"] = {name: _add(name, outcome, output) for name, outcome in outcomes.items()}
    return output


def estimate_tests(group: GroupInput, tests: Mapping[str, GroupTest]) -> dict[str, float]:
    """Each test is made on everyone, with a few blocks of its permutations. A table that is not made yet has none."""
    found = {}
    for name, test in tests.items():
        rehearsal = Rehearsal(group.threads)
        run = partial(run_declared, replace(group, workers=Workers(cluster=rehearsal)), test, group.seed / name)
        try:
            found[f"test {name}"] = seconds(run) + rehearsal.spared
        except RoifluxError:
            found[f"test {name}"] = math.nan
    return found


def _add(name: str, outcome: Outcome, output: GroupOutput) -> dict[str, Any]:
    """Returns the test's record."""
    test, caveats = outcome.inference.test, outcome.caveats
    overruled = (caveat.values for caveat in caveats if caveat.kind is OVERRULED)
    record = {
        "LeftOut": outcome.left_out,
        "Warnings": outcome.warnings,
        "Caveats": [caveat.headline for caveat in caveats],
        "CaveatCodes": [caveat.stored() for caveat in caveats],
        "Unconfirmed": [
            "excess_p_corrected" if found["is_excess"] else "p_corrected"
            for found in overruled
            if found["lost"] == found["passing"]
        ],
    }
    about = f"The test of {test.measure} in network {listing(test.networks)}."
    sidecar = {"Description": about, "Test": test.model_dump(mode="json"), **record}
    for kind, table in outcome.tables.items():
        output.add(kind, table, "", f"test-{name}", **(sidecar if kind == "stats" else {}))
    output.warnings += [f"Test {name}: {warning}" for warning in outcome.warnings]
    log.info(f"Test {name}: {_tally(outcome.tables['stats'], test.alpha, 'comparisons', test.correction)}.")
    if (joint := outcome.tables.get("joint")) is not None:
        log.info(f"Test {name}: {_tally(joint, test.alpha, 'joint tests', 'over all settings')}.")
    return record


def _tally(table: pd.DataFrame, alpha: float, what: str, how: str) -> str:
    how = f"{how}, and across tests" if "p_family" in table else how
    text = f"{table['significant'].sum()} of {table['p'].count()} {what} are significant at {alpha:g} ({how})"
    return f"{text}, and {table['excess_significant'].sum()} in the excess over noise" if "excess_p" in table else text


ANALYSIS = GroupAnalysis(
    group_tests,
    tables=_TABLES,
    describe=methods.describe_tests,
    references=methods.REFERENCES,
    verdicts=verdicts.judge_tests,
    phase="test",
    estimate=estimate_tests,
    shows_warnings=True,
)
