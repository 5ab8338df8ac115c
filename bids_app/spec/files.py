"""Spec files and presets: finding, parsing and writing them."""

import io
import json
import os
import tomllib
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events
from ruamel.yaml.error import MarkedYAMLError

from bids_app.base import limits
from bids_app.base.errors import DataError, UsageError, suggest
from bids_app.base.text import read_text


def presets() -> dict[str, Path]:
    installed, checkout = Path(__file__).parent / "presets", Path(__file__).parents[2] / "specs"
    return {path.stem: path for path in sorted((installed if installed.is_dir() else checkout).glob("*.yaml"))}


def locate(source: str | os.PathLike[str]) -> Path:
    """The file that a path or the name of a preset stands for."""
    path = Path(source)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    if str(source) not in presets():
        raise UsageError(f"There is no spec file or preset '{source}'.", suggest(source, presets()))
    return presets()[str(source)]


def read_content(path: Path) -> Any:
    """The plain values in a spec file, refused if they are past the limits."""
    try:
        text = read_text(path, most=limits.SPEC_BYTES)
    except DataError as error:
        raise UsageError(error.cause, error.remedy, path) from None
    kind = {".json": "JSON", ".toml": "TOML"}.get(path.suffix.lower(), "YAML")
    try:
        content = _parse_json(text) if kind == "JSON" else tomllib.loads(text) if kind == "TOML" else _parse_yaml(text)
        _check_size(content)
    except (ValueError, YAMLError, RecursionError, TypeError, LookupError, OverflowError, AssertionError) as error:
        raise UsageError(f"This is not a usable {kind} spec: {_why(error):.500}.", "Correct the file.", path) from None
    return deepcopy(content)


def to_yaml(content: Any) -> str:
    writer, stream = YAML(typ="safe", pure=True), io.StringIO()
    writer.representer.sort_base_mapping_type_on_output = False
    writer.representer.ignore_aliases = lambda *_: True
    writer.width = 110
    writer.dump(content, stream)
    return stream.getvalue()


def _parse_json(text: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if key in content:
                raise ValueError(f"the key '{key}' appears twice")
            content[key] = value
        return content

    return json.loads(text, object_pairs_hook=unique)


def _why(error: Exception) -> str:
    """On one line. YAML's own message would add a made-up file name, and advice for programmers."""
    if isinstance(error, MarkedYAMLError) and (mark := error.problem_mark):
        problem = ", ".join(filter(None, [error.context, error.problem]))
        return f"{problem}, at line {mark.line + 1}, column {mark.column + 1}"
    return " ".join(str(error).split())


@lru_cache(maxsize=32)  # a command reads the stored spec and the presets again and again
def _parse_yaml(text: str) -> Any:
    # Aliases are weighed before anything is built: a few lines of them can stand for billions of values.
    sizes: dict[str, int] = {}
    opened: list[tuple[str, int]] = []
    total = 0
    for event in YAML(typ="safe", pure=True).parse(text):
        if isinstance(event, events.CollectionStartEvent):
            opened.append((event.anchor, total))
        elif isinstance(event, events.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = total - start + 1
        total += sizes.get(event.anchor, 1) if isinstance(event, events.AliasEvent) else 1
        _check_limits(total // 2, len(opened))
    return YAML(typ="safe", pure=True).load(text)


def _check_size(content: Any) -> None:
    waiting, seen = [(content, 0)], 0
    while waiting:
        value, depth = waiting.pop()
        seen += 1
        _check_limits(seen, depth)
        if isinstance(value, dict | list):
            waiting += [(item, depth + 1) for item in (value.values() if isinstance(value, dict) else value)]


def _check_limits(values: int, depth: int) -> None:
    if depth > limits.SPEC_DEPTH:
        raise ValueError(f"it is nested deeper than the limit of {limits.SPEC_DEPTH} levels")
    if values > limits.SPEC_VALUES:
        raise ValueError(f"with aliases expanded, it has more than the limit of {limits.SPEC_VALUES:,} values")
