"""The group report, from stored results alone."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from bids_app.report.figures import plots
from bids_app.report.page import Answer, Blocks, Notes, Section, section, write_page
from bids_app.report.sections import parts_of, writers_of
from bids_app.report.sections.network import group_blocks
from bids_app.report.sections.people import people_blocks
from bids_app.report.stored_group import GroupNetwork, StoredGroup
from bids_app.store.derivative import Derivative
from bids_app.study.analyses import names
from bids_app.study.questions import QUESTIONS

_FIRST = "group_tests"  # what the user asked stands above the rest

_Writer = Callable[[StoredGroup], Iterable[Any]]
Part = Callable[[], list[Any]]  # draws some of the page; it and its result can be pickled


def _in_turn(parts: list[Part]) -> Iterable[list[Any]]:
    return (part() for part in parts)


def write_group_report(folder: Path | Derivative, draw: Callable[[list[Part]], Iterable[list[Any]]] = _in_turn) -> Path:
    """`draw` gives the result of each part, in order, and may share them among processes."""
    output = Derivative(folder) if isinstance(folder, Path) else folder
    group = StoredGroup(output)
    failed = group.record["Failures"]
    analyses = [name for name in names(group.spec.group) if name not in failed]
    writers: list[_Writer] = [
        _first_screen,
        *writers_of([name for name in analyses if name == _FIRST], "group_sections"),
        _people,
        *(partial(_network, name) for name in group.record["Networks"]),
        *writers_of([name for name in analyses if name != _FIRST], "group_sections"),
    ]
    first, *rest = draw([partial(_drawn, writer, group) for writer in writers])
    sections = [section for part in rest for section in part]
    if not group.spec.group.tests:
        first += _without_tests(sections)
    return write_page(output.page("group"), "Group", first, sections, group.spec, with_group=True, failed=failed)


def _drawn(writer: _Writer, group: StoredGroup) -> list[Any]:
    with plots.style():
        return list(writer(group))


def _people(group: StoredGroup) -> Iterator[Section | None]:
    yield section("People", people_blocks(group), is_open=True)


def _network(name: str, group: StoredGroup) -> Iterator[Section | None]:
    yield section(f"Network {name}", group_blocks(GroupNetwork(group, name)))


def _first_screen(group: StoredGroup) -> Blocks:
    """What the sections' own answers do not bring."""
    yield Notes("Analyses that failed", [f"{name}: {text}" for name, text in group.record["Failures"].items()], "error")
    yield from parts_of(QUESTIONS, "group_summary", group)


def _without_tests(sections: list[Section | None]) -> Blocks:
    blocks = [block for part in sections if part for block in part.blocks]
    if not any(isinstance(block, Answer) and block.heading == "tests" for block in blocks):
        advice = "Add them under group.tests, and run the group level again."
        yield Answer("tests", "", "No tests", "no", "The spec declares none.", details=advice)
