"""What a measure says about itself. The module `measures.<name>` holds it as `MEASURE`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from bids_app.base.references import Reference
from bids_app.base.schema import Column, Table
from bids_app.measures.result import Context, Result
from bids_app.network.model import Network


class Headline(NamedTuple):
    """A column of the summary that reports speak of."""

    name: str
    meaning: str
    # Which way change over time moves it. With None it is no measure of change, and has no part in the verdict.
    change: Literal["higher", "lower"] | None = None


@dataclass(frozen=True)
class Measure:
    compute: Callable[[Network, Any, Context], Result]
    describe: Callable[[Any], str]  # from its settings, its part of the methods text; `[@key]` cites
    fills: Mapping[str, str]  # for each table, the columns that it adds, in order
    columns: Mapping[str, Column]
    headlines: Mapping[str, Headline] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)  # those that it brings
    references: Mapping[str, Reference] = field(default_factory=dict)  # those that only it cites

    needs_voxels: bool = False
    needs_modules: Callable[[Any], Any] | None = None  # from its settings, where home modules come from
    bytes_per_pair: int = 0  # memory for each two nodes of each layer

    # For a table with keys, its columns that get an excess over noise. `compute` fills them for surrogates too.
    excess: Mapping[str, str] = field(default_factory=dict)
    counted: str | None = None  # a table of its own whose counts stand beside their surrogates, key by key
    mapped: tuple[str, ...] = ()  # regional columns that reports draw on the brain
    correlated: tuple[str, ...] = ()  # regional columns that the group level correlates
    extremes: tuple[str, str] | None = None  # a steady and a changing regional column, to rank regions by
