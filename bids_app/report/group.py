"""The group report, from stored results alone."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from bids_app.report.figures import plots
from bids_app.report.methods import describe_test
from bids_app.report.page import Block, Notes, Table, section, write_page
from bids_app.report.sections.group_tests import blocks_of_test, outcome
from bids_app.report.sections.network import group_blocks
from bids_app.report.sections.parcellations import parcellation_blocks
from bids_app.report.stored_group import GroupNetwork, StoredGroup
from bids_app.spec.group import GroupTest
from bids_app.store.derivative import Derivative


def write_group_report(root: Path) -> Path:
    group = StoredGroup(Derivative(root))
    tests = {name: test for name, test in group.spec.group.tests.items() if name in group.record["Tests"]}
    with plots.style():
        sections = [
            section(f"Test {name}", blocks_of_test(group, name, test), describe_test(test), is_open=True)
            for name, test in tests.items()
        ]
        sections.append(section("Nodes side by side", parcellation_blocks(group)))
        sections += [
            section(f"Network {name}", group_blocks(GroupNetwork(group, name))) for name in group.record["Networks"]
        ]
    return write_page(root / "group.html", "Group", _summary(group, tests), sections, group.spec, with_group=True)


def _summary(group: StoredGroup, tests: dict[str, GroupTest]) -> Iterator[Block]:
    record, runs = group.record, group.read("inclusion")
    yield Notes("Analyses that failed", [f"{name}: {error}" for name, error in record["Failures"].items()], "error")
    yield Notes("Warnings", record["Warnings"], "warning")
    included = runs[runs["included"]]
    levels = included["group"].fillna("n/a") if "group" in runs else pd.Series("all", included.index, name="group")
    counts = included.groupby(levels).agg(
        people=("participant_id", "nunique"),
        runs=("run_name", "count"),
        mean_fd=("mean_fd", "mean"),
        retained_volumes=("retained_volumes", "mean"),
    )
    caption = f"Groups are levels of the column {record['GroupColumn']}." if record["GroupColumn"] else ""
    yield Table("Who is included", counts.reset_index(), group.path("inclusion"), caption)
    if len(included) < len(runs):
        yield Table(
            "Who is left out",
            runs.loc[~runs["included"], ["participant_id", "run_name", "reason"]],
            group.path("inclusion"),
        )
    if tests:
        rows = [(name, f"{test.network}: {test.measure}", outcome(group, name, test)) for name, test in tests.items()]
        caption = "Each test is corrected across its own keys, and not across tests."
        yield Table("Tests", pd.DataFrame(rows, columns=["test", "of", "result"]), caption=caption)
    elif not group.spec.group.tests:
        yield Notes("Tests", ["The spec declares none. Add them under group.tests and run the group level again."])
