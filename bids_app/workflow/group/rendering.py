"""The group report, with its parts drawn on several cores."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bids_app.base.errors import RoifluxError
from bids_app.base.runtime import prepare_caches
from bids_app.store.derivative import Derivative
from bids_app.workflow.execution.failures import attempt
from bids_app.workflow.execution.forking import can_fork
from bids_app.workflow.execution.scheduling import REPORT_MB, Call, open_scheduler
from bids_app.workflow.options import Options

_MOST_WORKERS = 4  # the longest part is about a quarter of the page


def render_group(output: Derivative, options: Options) -> Path:
    prepare_caches(options.work_dir, output.root)
    from bids_app.report.group import write_group_report  # matplotlib must find its cache first

    if options.nprocs == 1 or not can_fork():  # a new process would spend the gain on imports
        return write_group_report(output)
    local = replace(options, scheduler=None, nprocs=min(options.nprocs, _MOST_WORKERS))
    return write_group_report(output, partial(_in_workers, local))


def _in_workers(options: Options, parts: list[Callable[[], Any]]) -> list[Any]:
    calls = [Call(str(place), attempt, (part,), REPORT_MB) for place, part in enumerate(parts)]
    drawn = {}
    with open_scheduler(options, len(calls)) as scheduler:
        for name, outcome in scheduler.run(calls):
            if isinstance(outcome, RoifluxError):
                raise outcome
            drawn[name] = outcome
    return [drawn[call.name] for call in calls]
