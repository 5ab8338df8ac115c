"""The group analyses, found by name: a field of the spec's `group` that has a module here, or one that always runs."""

from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

from bids_app.spec.group import Group
from bids_app.study.declaration import GroupAnalysis

ALWAYS = ("shared_changes", "reliability", "descriptives")
_FIELDS = {"group_tests": "tests"}  # where a module is not named as its settings are
_PHASES = ("derive", "describe", "test")


class Chosen(NamedTuple):
    name: str
    analysis: GroupAnalysis
    settings: Any


def _settings(group: Group, name: str) -> Any:
    return getattr(group, _FIELDS.get(name, name), None)


def names(group: Group | None = None) -> list[str]:
    """Of the analyses that `group` asks for, or of all."""
    modules = {field: name for name, field in _FIELDS.items()}
    fields = [modules.get(field, field) for field in Group.model_fields if field not in ALWAYS]
    asked = [name for name in fields if not group or _settings(group, name)]
    return [*(name for name in asked if _has_module(name)), *ALWAYS]


def without(group: Group, left_out: Iterable[str]) -> Group:
    """With the settings of these analyses taken back."""
    fields = (_FIELDS.get(name, name) for name in left_out)
    return group.model_copy(update={field: getattr(Group(), field) for field in fields})


def _has_module(name: str) -> bool:
    return bool((found := find_spec(f"bids_app.study.{name}")) and found.origin) and hasattr(
        import_module(f"bids_app.study.{name}"), "ANALYSIS"
    )


def declaration(name: str) -> GroupAnalysis:
    return import_module(f"bids_app.study.{name}").ANALYSIS


def chosen(group: Group) -> list[Chosen]:
    """Those that the spec asks for, in the order in which they run. No other is imported."""
    found = [Chosen(name, declaration(name), _settings(group, name)) for name in names(group)]
    return sorted(found, key=lambda entry: _PHASES.index(entry.analysis.phase))
