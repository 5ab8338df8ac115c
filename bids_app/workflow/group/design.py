"""From a test and the study's tables to its model, with the reason for everyone who cannot be in it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, listing
from bids_app.spec.group import GroupTest
from bids_app.stats.design import COLLINEAR, LARGE_GROUP, SINGLED_OUT, SMALLEST_CELL, AnyDesign
from bids_app.stats.groups import GroupsDesign
from bids_app.stats.mixed import MixedDesign
from bids_app.stats.model import Design, Kind
from bids_app.workflow.group.sample import Sample
from bids_app.workflow.group.variables import Variables, matches

_REMEDY = "Change the test, or who is included."


@dataclass(frozen=True)
class Layout:
    """Each row's place in the study."""

    test: GroupTest
    people: Array  # numbered from 0
    tested: Array  # the number of the compared level, the associated value, or 0
    is_first: Array | None  # whether at the first paired level, where those are rows of their own
    covariates: pd.DataFrame

    @property
    def labels(self) -> Array | None:
        """Each row's level or value of what is tested."""
        compare = self.test.compare
        return np.array(compare.levels)[self.tested] if compare else self.tested if self.test.associate else None

    @property
    def small_groups(self) -> Array | None:
        """Each row's group, where a bootstrap must guard the shuffles: between people, and with a small group."""
        if not self.test.compare or self.is_first is not None:
            return None
        people, groups = np.unique([self.people, self.tested], axis=1)
        is_between = len(people) == len(np.unique(people))
        return self.tested if is_between and np.bincount(groups).min() < LARGE_GROUP else None

    def without_covariates(self) -> "Layout":
        return replace(self, covariates=self.covariates.iloc[:, :0])

    def design(self, pair: tuple[int, int] | None = None) -> AnyDesign:
        """The whole test's, or that of one compared level minus another with the rest in the model."""
        test, ones = self.test, np.ones((len(self.people), 1))
        frame = self.covariates
        nuisance = (pd.get_dummies(frame, drop_first=True) if frame.shape[1] else frame).to_numpy(float)
        kind: Kind = "compare" if test.compare else "associate" if test.associate else "one-sample"
        columns, cells = (self.tested[:, None] if test.associate else ones), np.zeros(len(ones), int)
        if test.compare:
            members, cells = np.eye(len(test.compare.levels))[self.tested], self.tested
            columns = members[:, :-1] if pair is None else np.c_[np.delete(members, pair, axis=1), members[:, pair[0]]]
            if not test.repeated and columns.shape[1] > 1:
                if pair is None:
                    return GroupsDesign(members, nuisance, self.people)
                if not nuisance.shape[1]:  # Welch's t, for which the caller leaves the other groups out
                    columns = columns[:, -1:]
        if self.is_first is not None:
            nuisance = np.c_[nuisance, columns, self.is_first] if test.compare else nuisance
            kind, columns, cells = "compare", columns * self.is_first[:, None], 2 * cells + self.is_first
        if pair is not None:
            nuisance, columns = np.c_[nuisance, columns[:, :-1]], columns[:, -1:]
        if test.repeated:
            return MixedDesign(kind, columns, nuisance, self.people, cells)
        return Design(kind, columns[:, 0], nuisance, self.people)


def lay_out(test: GroupTest, sample: Sample, variables: Variables) -> tuple[Sample, Layout]:
    """The rows that count, and their layout. Raises if no model can be fitted to them."""
    runs, main = sample.runs, test.compare.column if test.compare else test.associate
    if test.compare:
        variables.check_levels(test.compare.column, test.compare.levels)
    is_numeric = {name: name not in test.categorical and variables.is_numeric(name) for name in test.covariates}
    columns = [(main, _of_rows(main, not test.compare, runs, variables, test))] if main else []
    columns += [(name, _of_rows(name, flag, runs, variables, test)) for name, flag in is_numeric.items()]
    reasons: dict[int, str] = {}
    for name, column in columns:
        if column.isna().all():
            raise DataError(f"Nobody with results has a value of '{name}'.", "Check the table and its ids.")
        for index in np.flatnonzero(column.isna()).tolist():
            reasons.setdefault(index, variables.why_missing(name, sample.rows[index].person))
    tested = columns.pop(0)[1] if main else pd.Series(np.zeros(len(sample.rows)))
    if test.compare:
        for index in np.flatnonzero(~matches(tested, test.compare.levels)).tolist():
            reasons.setdefault(index, f"has {main} '{tested[index]}'")
        tested = pd.Series(np.argmax([matches(tested, (level,)) for level in test.compare.levels], axis=0))

    counted = np.array([index not in reasons for index in range(len(sample.rows))], bool)
    staying = {*sample.people[counted]}
    rows = ((sample.rows[index], reason) for index, reason in sorted(reasons.items()))
    more = {f"{row.person}_{row.label}" if row.person in staying else row.person: reason for row, reason in rows}
    sample = replace(sample.with_rows(counted), left_out=dict(sorted((sample.left_out | more).items())))
    is_first = np.array([bool(row.first) for row in sample.rows], int) if test.repeated and sample.pairs_runs else None
    covariates = pd.DataFrame(dict(columns), index=tested.index)[counted].reset_index(drop=True)
    layout = Layout(test, pd.factorize(sample.people)[0], tested.to_numpy()[counted], is_first, covariates)
    _check(layout, sample.left_out)
    return sample, layout


def _of_rows(name: str, is_numeric: bool, runs: pd.Series, variables: Variables, test: GroupTest) -> pd.Series:
    """A number is the mean over the runs that the row rests on; a category must be the same in all."""
    if is_numeric:
        return runs.map(variables.numbers(name)).astype(float).groupby(level=0).mean()
    levels = runs.map(variables.levels(name)).astype("str").groupby(level=0)
    if (varying := levels.nunique() > 1).any():
        raise DataError(
            f"'{name}' differs between runs that this test averages: {listing(runs[[varying.idxmax()]], 3)}.",
            f"Keep them apart with repeated: {'run' if test.repeated else 'session or run'}, or choose with `where`.",
        )
    return levels.first()


def _cell_sizes(layout: Layout) -> dict[str, int]:
    """The number of people in each group, at each paired level where those are apart."""
    test, everyone = layout.test, np.ones(len(layout.people), bool)
    groups = {
        level: layout.tested == number for number, level in enumerate(test.compare.levels if test.compare else ())
    }
    visits = {"": everyone}
    if test.paired and layout.is_first is not None:
        first, second = (f" at {test.paired.column} {level}" for level in test.paired.levels)
        visits = {first: layout.is_first == 1, second: layout.is_first == 0}
    return {
        (group + visit).strip(): len(np.unique(layout.people[members & there]))
        for group, members in (groups or {"": everyone}).items()
        for visit, there in visits.items()
    }


def _lacks_pairs(layout: Layout) -> bool:
    """Whether visits are rows of their own, and yet no person has both paired levels."""
    is_first, people = layout.is_first, layout.people
    return is_first is not None and not np.isin(people[is_first == 1], people[is_first == 0]).any()


def _check(layout: Layout, left_out: dict[str, str]) -> None:
    test, frame, cells = layout.test, layout.covariates, _cell_sizes(layout)
    is_plain = not (test.repeated or test.has_many_groups)
    small = [cell for cell, size in cells.items() if size < (2 if is_plain else SMALLEST_CELL)]
    if small and is_plain:
        problem = "a group has fewer than two people" if test.compare else "there are fewer than two people"
    elif small:
        where = f"the cell {listing(repr(cell) for cell in small)} has" if small[0] else "there are"
        problem = f"{where} fewer than {SMALLEST_CELL} people"
    elif test.paired and _lacks_pairs(layout):
        problem = f"nobody has both levels of '{test.paired.column}', so it takes compare and not paired"
    elif constant := [name for name in frame if frame[name].nunique() == 1]:
        problem = f"the covariate {listing(constant)} is the same for everyone, and so collinear with the intercept"
    elif not (problem := _problem(layout)):
        return
    elif problem in (COLLINEAR, SINGLED_OUT):
        problem += _culprits(layout)
    sizes = f" ({', '.join(f'{size} {cell}' for cell, size in cells.items())})" if len(cells) > 1 else ""
    covariates = f" and covariates {listing(frame)}" if frame.shape[1] else ""
    lost = f" Left out: {listing((f'{who} {why}' for who, why in left_out.items()), 3)}." * bool(small and left_out)
    raise DataError(f"With {len(np.unique(layout.people))} people{sizes}{covariates}, {problem}.{lost}", _REMEDY)


def _problem(layout: Layout) -> str:
    model = layout.design().model(np.arange(len(layout.people)))
    return model if isinstance(model, str) else ""


def _culprits(layout: Layout) -> str:
    frame = layout.covariates
    if _problem(layout.without_covariates()):
        return f" (see {layout.test.associate})" if layout.test.associate else ""
    culprits = [name for name in frame if not _problem(replace(layout, covariates=frame.drop(columns=name)))]
    return f"; it can be fitted without {' or without '.join(culprits)}" if culprits else ""
