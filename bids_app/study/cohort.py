"""The runs and people of a group, and what is known about them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.base.errors import DataError, MissingInputError, listing
from bids_app.formats.names import stem_entities
from bids_app.inputs.participants import Columns, Participants
from bids_app.inputs.visits import Visits
from bids_app.spec.group import Inclusion
from bids_app.store.results import StoredResult

RUN_MEASURES = ("mean_fd", "retained_volumes")


@dataclass(frozen=True)
class Cohort:
    results: dict[str, list[StoredResult]]  # by network; included runs only
    runs: pd.DataFrame  # every run or person that is known, with the reason if left out
    unfinished: list[str]
    table: Participants | None
    visits: Sequence[Visits | Columns]  # the scans tables, then the sessions tables
    warnings: list[str]

    @cached_property
    def included(self) -> pd.DataFrame:
        return self.runs[self.runs["included"]].set_index("run_name")

    @cached_property
    def entities(self) -> pd.DataFrame:
        """Those of each included run, other than the participant."""
        names = self.included.index
        return pd.DataFrame([stem_entities(name) for name in names], names, dtype="str").drop(columns="sub")

    def of_some(self, count: int) -> "Cohort":
        """So many of the people, from all over the list, with warnings of their own."""
        people = self.included["participant_id"].unique()
        chosen = {*people[np.linspace(0, len(people) - 1, count).astype(int)]}
        results = {name: [run for run in runs if run.participant in chosen] for name, runs in self.results.items()}
        runs = self.runs[self.runs["participant_id"].isin(chosen)]
        return replace(self, results={name: own for name, own in results.items() if own}, runs=runs, warnings=[])

    def check_finished(self, rules: Inclusion) -> None:
        """No test is made on a part of the study unless the spec allows it."""
        if self.unfinished and rules.unfinished == "refuse":
            raise DataError(
                f"{len(self.unfinished)} runs or people are unfinished: {listing(self.unfinished, 20)}.",
                "Finish them, or leave them out with --participant-label or group.include.",
            )

    def participants(self, column: str) -> Participants:
        if self.table is None:
            raise MissingInputError(
                f"The column '{column}' needs a participants table, and none was found.",
                "Give --participants or --raw-dir.",
            )
        return self.table

    def from_runs(self, name: str) -> pd.Series:
        return self.included.groupby("participant_id")[name].mean()

    def numbers(self, name: str) -> pd.Series:
        """A numeric column for each person: the participants table's, or else that of the runs."""
        if name in RUN_MEASURES and not (self.table and self.table.has(name)):
            return self.from_runs(name)
        return self.participants(name).numbers(name)
