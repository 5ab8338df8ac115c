"""From a declared test and the stored tables to its statistics."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, UsageError, listing, suggest
from bids_app.base.seeds import Seed
from bids_app.formats.names import by_value
from bids_app.inputs.bids.selection import entity_keys
from bids_app.inputs.participants import level_key
from bids_app.spec.group import Contrast, GroupTest
from bids_app.stats.correction import adjust, max_t
from bids_app.stats.model import Design, Kind, fit
from bids_app.stats.panel import Panel, average_runs
from bids_app.workflow.group.cohort import RUN_MEASURES, Cohort
from bids_app.workflow.group.stack import Stack

_KEYS_WITH_VALUES = 6


@dataclass(frozen=True)
class Outcome:
    stats: pd.DataFrame
    values: pd.DataFrame  # what each person contributes to the keys with the smallest p
    left_out: dict[str, str]
    motion: pd.DataFrame | None
    warnings: list[str]


def run_test(test: GroupTest, stack: Stack, cohort: Cohort, seed: Seed, threads: int) -> Outcome:
    if test.column not in stack.columns:
        hint = (
            suggest(test.column, stack.columns) if stack.columns else "Name the measure that makes it in the network."
        )
        raise UsageError(f"Network '{test.network}' has no {test.measure}.", hint)
    panel = _panel(test, stack)
    left_out = {
        person: "has no value" for person, row in zip(panel.people, panel.values, strict=True) if np.isnan(row).all()
    }
    design, labels, counted = _design(test, cohort, panel.people, left_out)
    panel = panel.with_people(counted)
    values = panel.values - (test.against or 0)
    found = fit(values, design, test.alpha)
    if test.correction == "max-t":
        found["p_corrected"] = max_t(values, design, found["statistic"], test.permutations, seed, threads)
    else:
        found["p_corrected"] = adjust(found["p"], test.correction)

    warnings = []
    if left_out:
        warnings.append(
            f"{len(left_out)} people are left out: {listing((f'{who} {why}' for who, why in left_out.items()), 6)}."
        )
    if untested := int(np.isnan(found["p"]).sum()):
        warnings.append(f"{untested} of {len(panel.keys)} keys have no variance or too few people, and are n/a.")
    shown = np.argsort(found["p"], kind="stable")[:_KEYS_WITH_VALUES]
    people = pd.DataFrame({"participant_id": panel.people, **({} if labels is None else {"group": labels})})
    individual = (
        panel.keys.iloc[shown]
        .assign(key=shown)
        .merge(people, how="cross")
        .assign(value=panel.values[:, shown].T.ravel())
    )
    motion = _motion(cohort, panel.people, design, test, warnings) if test.compare else None
    return Outcome(panel.keys.assign(**found), individual, left_out, motion, warnings)


def _matches(column: pd.Series, wanted: tuple[str, ...]) -> Array:
    keys = {level_key(value) for value in wanted}
    return column.isin([value for value in column.dropna().unique() if level_key(str(value)) in keys]).to_numpy()


def _entity(name: str, stack: Stack) -> str | None:
    key = entity_keys().get(name, name)
    return key if key in stack.runs.columns[1:] and name not in stack.columns else None


def _panel(test: GroupTest, stack: Stack) -> Panel:
    choices = [*stack.columns, *stack.runs.columns[1:]]
    for name in (*test.where, *test.by, *([test.paired.column] if test.paired else [])):
        if not _entity(name, stack) and (name in test.by or name not in stack.columns):
            hint = suggest(name, stack.runs.columns[1:] if name in test.by else choices)
            raise UsageError(f"'{name}' is neither an entity of the runs nor a usable column of {test.table}.", hint)
    keys, by = stack.keys, [key for name in test.by if (key := _entity(name, stack))]
    paired = (_entity(test.paired.column, stack) or test.paired.column) if test.paired else None
    if paired and paired not in stack.columns:
        by = list(dict.fromkeys([*by, paired]))
    elif paired and paired not in keys:  # such as the condition of layers: rows are averaged within each level
        keys = [paired]

    rows = {name: wanted for name, wanted in test.where.items() if not _entity(name, stack)}
    seen: dict[str, set[object]] = {name: set() for name in rows}

    def keep(piece: pd.DataFrame) -> pd.DataFrame:
        for name in rows:
            seen[name].update(piece[name].dropna().unique())
        return (
            piece[np.all([_matches(piece[name], wanted) for name, wanted in rows.items()], axis=0)] if rows else piece
        )

    found, values = stack.gather(keys, [test.column], keep, list(rows))
    runs = stack.runs.assign(
        **{key: stack.runs[key].map(lambda value: by_value("", value), na_action="ignore") for key in by}
    )
    for name, wanted in test.where.items():
        entity = _entity(name, stack)
        _check_levels(name, wanted, stack.runs[entity] if entity else pd.Series(sorted(seen[name], key=str)))
        runs = runs[_matches(runs[entity], wanted)] if entity else runs
    if not len(found) or runs.empty:
        raise DataError(f"No row of {test.table} is left to test.", "Check `where`, and that the runs have such rows.")
    panel = _once_per_pair(average_runs(runs, found, values[test.column], by), paired)
    if test.paired and paired:
        _check_levels(paired, test.paired.levels, panel.keys[paired])
        panel = panel.difference(paired, *(_matches(panel.keys[paired], (level,)) for level in test.paired.levels))
    return panel


def _once_per_pair(panel: Panel, paired: str | None) -> Panel:
    """Integration lists each pair of modules in both orders, and a correction must count it once."""
    keys = panel.keys
    if "module_a" not in keys or paired in ("module_a", "module_b"):
        return panel
    pairs = np.sort(keys[["module_a", "module_b"]].to_numpy(), axis=1)
    return panel.with_keys(~keys.assign(module_a=pairs[:, 0], module_b=pairs[:, 1]).duplicated().to_numpy())


def _check_levels(name: str, wanted: tuple[str, ...], column: pd.Series, source: object = None) -> None:
    for level in wanted:
        if not _matches(column, (level,)).any():
            raise DataError(
                f"The column '{name}' has no value '{level}'.", suggest(level, column.dropna().unique()), source
            )


def _groups(contrast: Contrast, cohort: Cohort) -> pd.Series:
    table = cohort.participants(contrast.column)
    levels = table.levels(contrast.column)
    _check_levels(contrast.column, contrast.levels, levels, table.table.source)
    return levels


def _design(
    test: GroupTest, cohort: Cohort, people: list[str], left_out: dict[str, str]
) -> tuple[Design, Array | None, Array]:
    """The design, each person's level or value of what is tested, and which people count."""
    columns: dict[str, pd.Series] = {}
    for name in test.covariates:
        is_numeric = name not in test.categorical and (
            name in RUN_MEASURES or cohort.participants(name).is_numeric(name)
        )
        columns[name] = cohort.numbers(name) if is_numeric else cohort.participants(name).levels(name)
    tested = None
    if test.compare:
        tested = _groups(test.compare, cohort)
    elif test.associate:
        tested = cohort.numbers(test.associate)
    main = test.compare.column if test.compare else test.associate or ""
    for name, column in ([] if tested is None else [(main, tested)]) + list(columns.items()):
        if column.reindex(people).isna().all():
            raise DataError(
                f"Nobody with results has a value of '{name}'.", "Check the participants table and its ids."
            )
        for person in people:
            if pd.isna(column.get(person)):
                left_out.setdefault(
                    person, f"has no {name}" if person in column else "is not in the participants table"
                )
    if test.compare and tested is not None:
        for person, level in tested[~_matches(tested, test.compare.levels)].items():
            if person in people:
                left_out.setdefault(str(person), f"has {main} '{level}'")
    counted = np.array([person not in left_out for person in people])
    people = [person for person in people if person not in left_out]

    kind: Kind = "compare" if test.compare else "associate" if test.associate else "one-sample"
    labels = None if tested is None else tested[people].to_numpy()
    if test.compare:
        first, second = test.compare.levels
        predictor = _matches(pd.Series(labels), (first,)).astype(float)
        labels = np.where(predictor, first, second)
    else:
        predictor = np.ones(len(people)) if labels is None else labels
    frame = pd.DataFrame({name: column[people] for name, column in columns.items()}, index=people)
    design = Design(
        kind, predictor, pd.get_dummies(frame, drop_first=True).to_numpy(float) if columns else frame.to_numpy(float)
    )
    problem = design.model(np.arange(len(people)))
    if constant := [name for name in frame if frame[name].nunique() == 1]:
        problem = f"the covariate {listing(constant)} is the same for everyone, and so collinear with the intercept"
    if isinstance(problem, str):
        sizes = f" ({int(predictor.sum())} {first}, {int((1 - predictor).sum())} {second})" if test.compare else ""
        covariates = f" and covariates {listing(columns)}" if columns else ""
        raise DataError(
            f"With {len(people)} people{sizes}{covariates}, {problem}.", "Change the test, or who is included."
        )
    return design, labels, counted


def _motion(cohort: Cohort, people: list[str], design: Design, test: GroupTest, warnings: list[str]) -> pd.DataFrame:
    """Whether the two groups differ in head motion or in how much data they have."""
    values = np.column_stack([cohort.numbers(name).reindex(people) for name in RUN_MEASURES])
    table = pd.DataFrame(
        {"variable": RUN_MEASURES, **fit(values, replace(design, covariates=design.covariates[:, :0]))}
    )
    for row in table[table["p"] < 0.05].itertuples():
        advice = (
            "It is a covariate, which removes only its linear part."
            if row.variable in test.covariates
            else "Consider it as a covariate."
        )
        warnings.append(
            f"The groups differ in {row.variable} (p = {row.p:.2g}), which can confound the result. {advice}"
        )
    return table
