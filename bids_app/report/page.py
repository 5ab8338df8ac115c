"""What a page is made of, and its rendering."""

import math
import platform
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from bids_app.base.version import FORMAT_VERSION, __version__
from bids_app.catalog.schema import COLUMNS
from bids_app.catalog.spec import Spec
from bids_app.report.methods import describe_methods
from bids_app.spec.files import to_yaml
from bids_app.store.storage import write_text

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "scikit-learn", "statsmodels", "nibabel", "pybids", "matplotlib")


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    svg: str
    source: Path
    wide: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    frame: pd.DataFrame
    source: Path | None = None
    caption: str = ""
    most: int = 200


@dataclass(frozen=True)
class Notes:
    title: str
    items: list[str]
    tone: str = "plain"  # or warning, or error


@dataclass(frozen=True)
class Viewer:
    title: str
    caption: str
    data: dict[str, Any]
    source: Path


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list["Block"] = field(default_factory=list)
    lead: str = ""
    is_open: bool = True


Block = Figure | Table | Notes | Viewer | Section
Blocks = Iterator[Block | None]


def section(title: str, blocks: Iterable[Block | None], lead: str = "", is_open: bool = True) -> Section | None:
    """A section of the blocks that have something to show, or None if there is none."""
    shown = [block for block in blocks if block and not (isinstance(block, Notes) and not block.items)]
    return Section(title, shown, lead, is_open) if shown else None


def number(value: float) -> str:
    """Three significant digits, but whole numbers in full."""
    if not math.isfinite(value):
        return "n/a"
    return (f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0:.3g}").replace("-", "−")


def _cell(value: Any) -> tuple[str, str | None]:
    """A cell's text, and for a number what it is sorted by."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no", None
    if isinstance(value, str):
        return value, None
    if pd.isna(value):
        return "n/a", ""
    return str(value) if isinstance(value, int | np.integer) else number(value), f"{value:.10g}"


@cache
def _environment() -> Environment:
    loader = PackageLoader(__package__)
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "cell": _cell,
        "meaning": lambda name: COLUMNS[name].description if name in COLUMNS else "",
        "data_uri": lambda svg: "data:image/svg+xml;charset=utf-8," + quote(svg, safe=" /:;=,()+"),
    }
    return environment


def write_page(path: Path, title: str, sections: Iterable[Section | None], spec: Spec, with_group: bool) -> Path:
    versions = {"roiflux": __version__, "output format": FORMAT_VERSION, "Python": platform.python_version()}
    page = _environment().get_template("page.html")
    text = page.render(
        title=title,
        sections=list(filter(None, sections)),
        link=lambda source: quote(source.relative_to(path.parent).as_posix()),
        methods=describe_methods(spec, with_group),
        versions=versions | {name: version(name) for name in _LIBRARIES},
        spec=to_yaml(spec.model_dump(mode="json", exclude=None if with_group else {"group"})),
    )
    write_text(path, text)
    return path
