"""How long the group level would take here, from a rehearsal whose results are thrown away."""

import logging
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from bids_app.base.errors import RoifluxError, counted, listing
from bids_app.base.progress import duration
from bids_app.base.rehearsal import seconds
from bids_app.base.threads import one_library_thread
from bids_app.base.workers import Workers
from bids_app.catalog.spec import Spec
from bids_app.store.derivative import Derivative
from bids_app.store.writer import Staging
from bids_app.study.analyses import chosen, without
from bids_app.study.cohort import Cohort
from bids_app.workflow.group.analysing import analyse, group_input
from bids_app.workflow.options import log

_FEW, _MORE, _SHARE = 6, 24, 0.1  # people: the two rehearsals have the first number, and the larger of the others


def tell_time(spec: Spec, cohort: Cohort, output: Derivative, threads: int) -> None:
    log.info("Timing a small part of the work.")
    try:
        with _silence(), one_library_thread():
            parts = estimate_seconds(spec, replace(cohort, warnings=[]), output, Workers(threads))
    except (RoifluxError, OSError) as error:
        log.warning(f"The time cannot be estimated. {error}")
        return
    known = {name: value for name, value in parts.items() if not math.isnan(value)}
    total = duration(sum(known.values()))
    lines = [f"Estimated time on {counted(threads, 'core')} like these, without the report: {total}"]
    lines += [f"  {name}: {duration(value)}" for name, value in known.items() if len(parts) > 1]
    if unknown := [name for name in parts if name not in known]:
        lines.append(f"  Not included, since it failed or needs an earlier result: {listing(unknown, 20)}")
    log.info("\n".join(lines), extra={"result": True})


def estimate_seconds(spec: Spec, cohort: Cohort, output: Derivative, workers: Workers) -> dict[str, float]:
    """By the name of each part; NaN where it cannot be told."""
    own = {name: (analysis.estimate, settings) for name, analysis, settings in chosen(spec.group) if analysis.estimate}
    parts = _in_step_with_people(spec.model_copy(update={"group": without(spec.group, own)}), cohort, output, workers)
    everyone = cache(partial(group_input, spec, cohort, workers))  # it reads a table of every run
    for name, (estimate, settings) in own.items():
        try:
            parts |= estimate(everyone(), settings)
        except RoifluxError:
            parts[name] = math.nan
    return parts


def _in_step_with_people(spec: Spec, cohort: Cohort, output: Derivative, workers: Workers) -> dict[str, float]:
    failed: dict[str, RoifluxError] = {}

    def rehearse(count: int) -> float:
        failed.clear()
        with tempfile.TemporaryDirectory() as folder:
            stage = Staging(Path(folder))
            return seconds(lambda: failed.update(analyse(spec, cohort.of_some(count), output, stage, workers)))

    n_people = cohort.included["participant_id"].nunique()
    if n_people <= _MORE:
        total = rehearse(n_people)
    else:
        more = max(_MORE, int(_SHARE * n_people))
        with_imports, small, large = map(rehearse, (_FEW, _FEW, more))
        total = with_imports + max(0, large - small) / (more - _FEW) * (n_people - _FEW)
    return {"tables and summaries": total} | dict.fromkeys(failed, math.nan)


@contextmanager
def _silence() -> Iterator[None]:
    """What a rehearsal finds is not true of the study."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    log.addFilter(drop)
    try:
        yield
    finally:
        log.removeFilter(drop)
