"""The group report, from stored results alone."""

from pathlib import Path

from bids_app.report.figures import plots
from bids_app.report.group_methods import describe_test
from bids_app.report.page import Answer, Blocks, Notes, section, write_page
from bids_app.report.sections import reliability
from bids_app.report.sections.change import noise_figure
from bids_app.report.sections.group_tests import blocks_of_test
from bids_app.report.sections.network import group_blocks
from bids_app.report.sections.parcellations import parcellation_blocks
from bids_app.report.sections.people import people_blocks
from bids_app.report.sections.states import state_blocks
from bids_app.report.stored_group import GroupNetwork, StoredGroup
from bids_app.store.derivative import Derivative

_OPEN_TESTS = 5


def write_group_report(root: Path) -> Path:
    group = StoredGroup(Derivative(root))
    tests = {name: test for name, test in group.spec.group.tests.items() if name in group.record["Tests"]}
    networks = [GroupNetwork(group, name) for name in group.record["Networks"]]
    with plots.style():
        first = list(_first_screen(group, networks))
        sections = [
            section(f"Test {name}", blocks_of_test(group, name, test), describe_test(test), place < _OPEN_TESTS)
            for place, (name, test) in enumerate(tests.items())
        ]
        sections.append(section("People", people_blocks(group), is_open=True))
        for title, blocks in (
            ("Network", group_blocks),
            ("States of", state_blocks),
            ("Reliability of", reliability.group_blocks),
        ):
            sections += [section(f"{title} {own.network}", blocks(own)) for own in networks]
        sections.append(section("Nodes side by side", parcellation_blocks(group)))
    failed = group.record["Failures"]
    return write_page(root / "group.html", "Group", first, sections, group.spec, with_group=True, failed=failed)


def _first_screen(group: StoredGroup, networks: list[GroupNetwork]) -> Blocks:
    """What the sections' own answers do not bring."""
    yield Notes("Analyses that failed", [f"{name}: {text}" for name, text in group.record["Failures"].items()], "error")
    runs = group.read("inclusion").drop_duplicates("participant_id").set_index("participant_id")
    levels = runs["group"].to_dict() if "group" in runs else {}
    yield noise_figure(
        (own.network, own.nulls.assign(group=own.nulls["participant_id"].map(levels)), own.files.path("nulls"))
        for own in networks
        if len(own.nulls)
    )
    if not group.spec.group.tests:
        advice = "The spec declares none. Add them under group.tests, and run the group level again."
        yield Answer("tests", "", "No tests", "no", advice)
