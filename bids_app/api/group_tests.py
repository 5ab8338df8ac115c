"""Group statistics on data frames."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, UsageError, listing
from bids_app.base.seeds import Seed
from bids_app.base.threads import one_library_thread
from bids_app.base.workers import Workers
from bids_app.formats.names import participant_label
from bids_app.inputs.participants import Columns, Description, Participants, without_codes
from bids_app.inputs.tables import Table, from_frame
from bids_app.spec.group import Group, GroupTest
from bids_app.spec.problems import describe
from bids_app.stats.design import STATISTICS
from bids_app.study.cohort import RUN_MEASURES, Cohort
from bids_app.study.group_tests.engine import run_test
from bids_app.study.group_tests.sample import Source
from bids_app.study.group_tests.variables import Variables
from bids_app.study.stack import RowFilter

_ID = "participant_id"


def group_test(
    values: pd.DataFrame | pd.Series,
    participants: pd.DataFrame | None = None,
    *,
    family: str | None = None,
    missing: Any = (),
    seed: int = 0,
    name: str = "test",
    nprocs: int = 1,
    **keys: Any,
) -> pd.DataFrame:
    """Test every column of `values`, with the engine that the group level uses.

    Parameters
    ----------
    values : pandas.DataFrame or pandas.Series
        People × features, indexed by participant. Further levels of the index, such as `session`, tell a person's
        rows apart. The levels of the columns name the features; `nbs` needs `node_a` and `node_b`.
    participants : pandas.DataFrame, optional
        People × columns, indexed by participant; or indexed as `values`, if columns change between a person's rows.
        A column of dtype `category` is a category, even if it holds numbers.
    family, missing : optional
        As `group.family` and `group.missing` of a spec.
    seed, name : optional
        With a spec's seed and its name for the test, the permutations are the command's.
    nprocs : int
        Threads for the permutations. The result does not depend on them.
    **keys
        Those of a test in the spec, such as `compare`, `covariates` and `correction`.

    Returns
    -------
    pandas.DataFrame
        The `stats` table, with a row for each feature. `significant` is the decision. Its `attrs` hold `warnings`,
        `left_out`, and where they apply the records of `contrasts` and `coefficients`.

    Examples
    --------
    >>> people = pd.DataFrame({"group": ["patient", "control"] * 20})
    >>> values = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["visual", "default"])
    >>> values["default"] += 2 * (people["group"] == "patient")
    >>> stats = roiflux.group_test(values, people, compare={"column": "group", "levels": ["patient", "control"]})
    >>> stats["significant"].tolist()
    [False, True]
    """
    try:
        test = GroupTest.model_validate(keys | {"network": "values", "measure": "values.value"})
        settings = Group.model_validate({"family": family, "missing": missing})
    except ValidationError as error:
        raise UsageError("\n".join(describe(error, GroupTest))) from None
    values = _by_participant(values, "values")
    people = _by_participant(pd.DataFrame(index=values.index) if participants is None else participants, "participants")
    runs, notes = _runs(values.index, people), list[str]()
    variables = _variables(runs, values.index, people, test, settings, notes)
    with one_library_thread():
        sources = {"values": _source(values, runs, test)}
        outcome = run_test(test, sources, variables, Seed(str(seed)) / "group" / name, Workers(nprocs))
    stats, notes = outcome.tables["stats"], [*dict.fromkeys(map(str, [*notes, *outcome.warnings]))]
    for note in notes:
        warnings.warn(note, stacklevel=2)
    more = {
        kind: outcome.tables[kind].to_dict("records")
        for kind in ("contrasts", "coefficients")
        if kind in outcome.tables
    }
    stats.attrs = {"warnings": notes, "left_out": outcome.left_out, **more}
    return stats


def _by_participant(frame: Any, what: str) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise UsageError(
            f"`{what}` is a {type(frame).__name__}.", "Give a pandas table that is indexed by participant."
        )
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    if _ID in list(frame.columns):
        frame = frame.drop(columns=_ID) if _ID in frame.index.names else frame.set_index(_ID)
    if _ID in frame.index.names[1:]:
        frame = frame.swaplevel(0, _ID)
    if not len(frame) or frame.index.get_level_values(0).hasnans:
        raise DataError(f"`{what}` has no rows, or a row without a participant.", "Give every row an id.")
    return frame


def _runs(index: pd.Index, people: pd.DataFrame) -> pd.DataFrame:
    """Each row of the values as a run, with the further levels of the index as its entities."""
    levels = {name or f"level{n}": index.get_level_values(n) for n, name in enumerate(index.names) if n}
    if not levels and not index.is_unique and "session" in people and people.index.equals(index):
        levels["session"] = people["session"]
    entities = {"ses" if name == "session" else name: [*map(str, level)] for name, level in levels.items()}
    runs = pd.DataFrame(
        {_ID: [f"sub-{participant_label(str(label))}" for label in index.get_level_values(0)]} | entities
    )
    if runs.duplicated().any():
        raise DataError(
            f"`values` has several rows of {listing(runs.loc[runs.duplicated(), _ID].unique(), 4)}.",
            "Keep one, or tell them apart with a second level of the index, such as session.",
        )
    rows = runs.to_dict("records") if entities else [{_ID: person} for person in runs[_ID]]
    return runs.assign(run_name=["_".join([row.pop(_ID), *(f"{k}-{v}" for k, v in row.items())]) for row in rows])


def _variables(
    runs: pd.DataFrame, index: pd.Index, people: pd.DataFrame, test: GroupTest, settings: Group, notes: list[str]
) -> Variables:
    categories = {name: Description(is_category=True) for name, kind in people.dtypes.items() if kind == "category"}
    known = runs.assign(included=True, **dict.fromkeys(RUN_MEASURES, np.nan))

    def as_text(frame: pd.DataFrame) -> Table:
        return without_codes(from_frame(frame, "participants"), settings.missing)

    if people.index.nlevels > 1 or not (people.index.is_unique or index.is_unique):
        if not people.index.equals(index):
            if not people.index.is_unique or people.index.nlevels != index.nlevels:
                raise DataError(
                    "The rows of `participants` cannot be matched to those of `values`.", "Index both alike."
                )
            people = people.reindex(index)
        cohort = Cohort({}, known, [], None, [Columns(as_text(people), [*runs["run_name"]], notes, categories)], notes)
    else:
        labels = {person.removeprefix("sub-") for person in runs[_ID]}
        table = Participants(as_text(people.rename_axis(_ID).reset_index()), labels, notes, categories)
        cohort = Cohort({}, known, [], table, [], notes)
    return Variables(cohort, runs.set_index("run_name").drop(columns=_ID), bool(test.repeated), settings.family)


def _source(values: pd.DataFrame, runs: pd.DataFrame, test: GroupTest) -> Source:
    columns = values.columns
    usual = {1: ["feature"], 2: ["node_a", "node_b"]}.get(columns.nlevels) or [
        f"feature_{n}" for n in range(columns.nlevels)
    ]
    names = [str(name or default) for name, default in zip(columns.names, usual, strict=True)]
    if taken := {*names} & {*STATISTICS}:
        raise UsageError(f"A level of the columns is named {listing(taken)}, as a statistic is.", "Rename it.")
    if test.correction == "nbs" and not {"node_a", "node_b"} <= {*names}:
        raise UsageError(
            "correction: nbs needs each feature's two nodes.", "Give the columns the levels node_a and node_b."
        )
    if columns.empty or columns.has_duplicates:
        raise DataError(
            f"`values` has no columns, or repeats some: {listing(columns[columns.duplicated()], 4)}.",
            "Give each feature one.",
        )
    try:
        numbers = values.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        texts = listing(values.select_dtypes(exclude=["number", "bool"]), 4)
        raise DataError(
            f"`values` has columns that are not numbers: {texts}.", "Move them to `participants`."
        ) from None
    if np.isinf(numbers).any():
        raise DataError(
            f"`values` is infinite in {listing(columns[np.isinf(numbers).any(axis=0)], 4)}.", "Write NaN for no value."
        )
    features = columns.to_frame(index=False, name=names if len(names) > 1 else names[0])

    def gather(keys: list[str], keep: RowFilter | None, also: Sequence[str]) -> tuple[pd.DataFrame, list[Array]]:
        kept = keep(features) if keep else features
        return kept.reset_index(drop=True), [numbers[:, kept.index] if keep else numbers]

    return Source(runs, names, names, gather)
