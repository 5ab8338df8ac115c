"""What a group analysis says about itself. The module `study.<name>` holds it as `ANALYSIS`."""

import logging
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import IO, Any, Literal, NamedTuple

import pandas as pd

from bids_app.base.errors import RoifluxError, UsageError, suggest
from bids_app.base.references import Reference
from bids_app.base.schema import Column
from bids_app.base.seeds import Seed
from bids_app.base.workers import Workers
from bids_app.catalog.spec import Spec
from bids_app.geometry.base import Maps
from bids_app.store.results import StoredResult
from bids_app.study.cohort import Cohort
from bids_app.study.files import GroupFiles
from bids_app.study.stack import Stack
from bids_app.study.verdict import Verdict

log = logging.getLogger("roiflux")


@dataclass(frozen=True)
class GroupInput:
    spec: Spec
    cohort: Cohort
    stacks: Mapping[str, dict[str, Stack]]  # by network and table: the rows of all included runs
    groups: pd.Series | None  # each person's level of the column that splits descriptive tables, and named as that is
    motion: pd.Series  # each person's mean FD
    seed: Seed  # the group level's; divide it by the analysis's name
    workers: Workers = field(default_factory=Workers)

    @property
    def threads(self) -> int:
        return self.workers.threads

    def results(self, network: str) -> list[StoredResult]:
        """The stored files of each included run."""
        if network not in self.cohort.results:
            raise UsageError(f"No run has the network '{network}'.", suggest(network, self.cohort.results))
        return self.cohort.results[network]


class OutputTable(NamedTuple):
    table: str  # its name in the declaration
    frame: pd.DataFrame
    metadata: Mapping[str, Any]


@dataclass
class GroupOutput:
    """What an analysis gives. The workflow writes it under `group/`; if the analysis raises, nothing is written."""

    tables: dict[str, OutputTable] = field(default_factory=dict)
    # By file name: the sidecar, and a function that writes to a stream.
    files: dict[str, tuple[dict[str, Any], Callable[[IO[bytes]], Any]]] = field(default_factory=dict)
    images: dict[str, tuple[dict[str, Any], Maps]] = field(default_factory=dict)
    stacks: dict[str, dict[str, Stack]] = field(default_factory=dict)  # rows for each run, which later phases see
    record: dict[str, Any] = field(default_factory=dict)  # merged into provenance.json
    warnings: list[str] = field(default_factory=list)
    failures: dict[str, RoifluxError] = field(default_factory=dict)  # of parts, where the rest stands

    def add(self, table: str, frame: pd.DataFrame, network: str = "", prefix: str = "", **metadata: Any) -> None:
        """As `seg-<network>_<table>.tsv`, or `<prefix>_<table>.tsv`. `metadata` goes into the sidecar."""
        name = "_".join(filter(None, [network and f"seg-{network}", prefix, table]))
        self.tables[name] = OutputTable(table, frame, metadata)


@dataclass(frozen=True)
class GroupAnalysis:
    compute: Callable[[GroupInput, Any], GroupOutput]  # with its settings, or None if the spec has none for it
    tables: Mapping[str, str] = field(default_factory=dict)  # the description of each
    columns: Mapping[str, Column] = field(default_factory=dict)  # those of its tables and verdicts that are new
    describe: Callable[[Spec, Collection[str]], Iterable[str]] | None = None  # methods text, given what failed
    references: Mapping[str, Reference] = field(default_factory=dict)  # what `[@key]` cites there
    # Its rule. It reads the written tables, so it also serves folders that have no verdicts.
    verdicts: Callable[[GroupFiles], Iterable[Verdict]] | None = None
    phase: Literal["derive", "describe", "test"] = "describe"  # the order in which analyses run
    # The seconds that it would take, by the name of each part; NaN where that cannot be told. Without this, a dry
    # run times it on some of the people, and takes it to grow in step with them.
    estimate: Callable[[GroupInput, Any], Mapping[str, float]] | None = None
    shows_warnings: bool = False  # whether its part of the report does; if not, they stand beside the data's verdict
