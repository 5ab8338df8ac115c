"""From the runs of a cohort to the files of every group analysis."""

from pathlib import Path
from typing import Any

import pandas as pd

from bids_app.base.errors import DataError, RoifluxError, listing
from bids_app.base.seeds import Seed
from bids_app.base.version import FORMAT_VERSION, __version__
from bids_app.base.workers import Workers
from bids_app.catalog.schema import TABLES
from bids_app.catalog.spec import Spec
from bids_app.store.derivative import Derivative
from bids_app.store.results import StoredResult
from bids_app.store.writer import Staging
from bids_app.study.analyses import chosen
from bids_app.study.cohort import Cohort
from bids_app.study.declaration import GroupInput
from bids_app.study.files import GroupFiles
from bids_app.study.group_tests.confounds import mixed_masks
from bids_app.study.stack import Stack
from bids_app.study.verdicts import judge_group
from bids_app.workflow.group.writing import merged, write_output, write_record, write_stacks, write_verdicts
from bids_app.workflow.options import log

_MOST_GROUPS = 8


def group_input(spec: Spec, cohort: Cohort, workers: Workers) -> GroupInput:
    column, groups = _grouping(spec, cohort)
    motion = _motion(cohort)
    if masks := mixed_masks(result for results in cohort.results.values() for result in results):
        cohort.warnings.append(masks)
    stacks = {name: _comparable_stacks(results, cohort.warnings) for name, results in cohort.results.items()}
    groups = None if groups is None else groups.rename(column)
    return GroupInput(spec, cohort, stacks, groups, motion, Seed(str(spec.seed)) / "group", workers)


def analyse(
    spec: Spec, cohort: Cohort, output: Derivative, stage: Staging, workers: Workers
) -> dict[str, RoifluxError]:
    """Stack the runs' tables, call each analysis, write what it gives, and judge the whole."""
    group = group_input(spec, cohort, workers)
    stacks, groups, people = group.stacks, group.groups, cohort.runs["participant_id"]
    runs = cohort.runs if groups is None else cohort.runs.assign(group=people.map(groups))
    runs = runs.assign(mean_fd=runs["mean_fd"].fillna(people.map(group.motion)))
    stage.table("inclusion", runs, "Every run and person that is known, and why any is left out.")
    record: dict[str, Any] = {
        "FormatVersion": FORMAT_VERSION,
        "Version": __version__,
        "Spec": spec.model_dump(mode="json"),
        "GroupColumn": None if groups is None else groups.name,
        "ParticipantsTable": cohort.table and Path(str(cohort.table.table.source)).absolute().as_uri(),
        "Networks": {
            name: {
                "Example": results[0].stem,
                "Runs": len(results),
                "ModuleTemplate": results[0].record.get("ModuleTemplate"),
            }
            for name, results in cohort.results.items()
        },
        "Tests": {},
    }
    failures: dict[str, RoifluxError] = {}
    warnings = {"data": cohort.warnings}
    for name, analysis, settings in chosen(spec.group):
        log.debug(f"Group analysis {name}.")
        try:
            found = analysis.compute(group, settings)
        except RoifluxError as error:
            failures[name] = error
            continue
        write_output(stage, analysis, found)
        for network, made in found.stacks.items():
            stacks[network].update(made)
        record, warnings[name] = merged(record, found.record), found.warnings
        failures |= found.failures

    write_stacks(stage, stacks)
    record["Failures"] = {name: str(error) for name, error in failures.items()}
    write_record(stage, record, warnings)
    write_verdicts(stage, spec, judge_group(GroupFiles(output, staged=stage.folder)))
    cohort.warnings[:] = [warning for listed in warnings.values() for warning in listed]
    return failures


def _motion(cohort: Cohort) -> pd.Series:
    try:
        return cohort.numbers("mean_fd")
    except DataError as error:
        cohort.warnings.append(f"The participants column mean_fd is not used: {error.cause}")
        return cohort.from_runs("mean_fd")


def _grouping(spec: Spec, cohort: Cohort) -> tuple[str | None, pd.Series | None]:
    """The participants column that splits descriptive tables, and each person's level."""
    if spec.group.column:
        return spec.group.column, cohort.participants(spec.group.column).levels(spec.group.column)
    compared = [test.compare.column for test in spec.group.tests.values() if test.compare]
    for column in (*compared, "group") if cohort.table else ():
        assert cohort.table
        if cohort.table.has(column) and (levels := cohort.table.levels(column)).nunique() <= _MOST_GROUPS:
            return column, levels
    return None, None


def _comparable_stacks(results: list[StoredResult], warnings: list[str]) -> dict[str, Stack]:
    there = {name for result in results for name in result.table_names}
    kinds = ["always", "atlas"] if "regions" in there and _same_regions(results, warnings) else ["always"]
    return {name: Stack(name, results) for name, table in TABLES.items() if name in there and table.comparable in kinds}


def _same_regions(results: list[StoredResult], warnings: list[str]) -> bool:
    """Whether a node's label means the same in every run. Tiles do only if they lie in the same places."""
    has_atlas = results[0].record["Quality"]["Regions"] is not None
    columns = ["node", "name"] if has_atlas else ["node", "x", "y", "z"]
    distinct = pd.concat(
        piece[columns].drop_duplicates() for piece in Stack("regions", results).pieces(columns)
    ).drop_duplicates()
    clashes = distinct.loc[distinct["node"].duplicated(), "node"].unique()
    if has_atlas and len(clashes):
        warnings.append(
            f"Network {results[0].network}: regions {listing(clashes, 5)} have different names in different runs."
        )
    return not len(clashes)
