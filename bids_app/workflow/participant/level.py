"""The participant level: plan, analyse each run, then write each person's report."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from bids_app.base.errors import DataError, NothingSelectedError, RoifluxError, UsageError, counted, listing
from bids_app.base.runtime import prepare_caches
from bids_app.catalog.spec import Spec
from bids_app.report.guide import write_guide
from bids_app.store.derivative import Derivative
from bids_app.workflow.execution.failures import attempt
from bids_app.workflow.execution.scheduling import REPORT_MB, Call, Scheduler, open_scheduler
from bids_app.workflow.options import Options, SomeFailedError, log
from bids_app.workflow.participant.estimate import Estimate, estimate
from bids_app.workflow.participant.plan import Plan, make_plan
from bids_app.workflow.participant.preset import fit_to_input
from bids_app.workflow.participant.run_warnings import RunWarnings
from bids_app.workflow.participant.task import render_participant, run_task
from bids_app.workflow.participant.update import Update


def run_participants(options: Options) -> None:
    output = Derivative(options.output_dir)
    if options.reports_only:
        _render_only(output, options)
        return
    spec = options.load_spec("default")
    source = options.open_source()
    output.check(source, options.bids_dir)
    if source.is_raw:
        log.warning("This looks like raw data. roiflux does not correct motion or distortion; preprocess first.")
    spec = fit_to_input(spec, source, options)
    plan = make_plan(spec, source, output, options)
    failures = dict(plan.failures)
    n_runs = len(plan.tasks) + len(plan.finished) + len(failures)
    log.info(
        f"Selected {counted(n_runs, 'run')} of {counted(len(plan.participants), 'participant')}; "
        f"{len(plan.finished)} already finished."
    )
    remedy = ""
    if options.dry_run:
        failures |= _list_plan(plan, options)
    else:
        update = Update(plan, _with_stored_group(spec, output), source, output, options.force)
        update.begin()
        prepare_caches(options.work_dir, output.root)
        with open_scheduler(options, max(len(plan.tasks), options.reports * len(plan.participants))) as scheduler:

            def render(labels: list[str], folder: Derivative) -> dict[str, RoifluxError]:
                return _render(labels, folder, scheduler) if options.reports else {}

            failures |= _analyse(plan, update, scheduler)
            remedy = update.end(failures, render)
    if failures:
        raise SomeFailedError(f"{len(failures)} of {n_runs} runs", dict(sorted(failures.items())), remedy)


def _with_stored_group(spec: Spec, output: Derivative) -> Spec:
    """A late participant must not wipe out the tests that the group level stored."""
    if "group" not in spec.model_fields_set and output.spec_path.exists():
        with suppress(UsageError, DataError):  # it is damaged, or its tests do not fit the new networks
            return Spec.load(
                spec.model_dump(mode="json") | {"group": output.stored_spec().group.model_dump(mode="json")}
            )
    return spec


def _threads(plan: Plan, options: Options) -> int:
    return 1 if options.scheduler else max(1, options.nprocs // max(1, len(plan.tasks)))


def _calls(plan: Plan, options: Options) -> Iterator[Call]:
    for index, task in enumerate(plan.tasks):
        if index == 1:  # so that the first two workers compile different kernels, and each finds the other's cached
            task = replace(task, jobs=task.jobs[::-1])
        threads, memory = _threads(plan, options), 0.0
        if options.mem_mb and isinstance(needs := attempt(estimate, task), Estimate):
            threads = needs.threads_within(options.mem_mb, threads)
            memory = needs.memory(threads)
            if memory > options.mem_mb:
                log.warning(f"{task.files.stem} needs about {memory:,.0f} MB, more than --mem-mb. It will run alone.")
        yield Call(task.files.stem, attempt, (run_task, task, threads), memory)


def _analyse(plan: Plan, update: Update, scheduler: Scheduler) -> dict[str, RoifluxError]:
    failures, warnings, total = {}, RunWarnings(), len(plan.tasks)
    if total:
        log.info(f"Analysing {counted(total, 'run')}.", extra={"progress": ("Runs", 0, total)})
    for done, (stem, outcome) in enumerate(scheduler.run(_calls(plan, scheduler.options)), 1):
        progress = {"progress": ("Runs", done, total)}
        if isinstance(outcome, RoifluxError):
            failures[stem] = outcome
            log.warning(f"[{done}/{total}] {stem} failed: {outcome.cause.splitlines()[0]}", extra=progress)
            with suppress(OSError):  # on a full disk the earlier note stays
                update.note_unfinished(stem, outcome)
            continue
        update.note_finished(stem)
        log.info(f"[{done}/{total}] {stem} is done.", extra=progress)
        warnings.say(stem, outcome)
    warnings.sum_up()
    return failures


def _render(labels: list[str], output: Derivative, scheduler: Scheduler) -> dict[str, RoifluxError]:
    failures = {}
    calls = [
        Call(f"sub-{label}.html", attempt, (render_participant, output.of(label), label), REPORT_MB) for label in labels
    ]
    for done, (name, outcome) in enumerate(scheduler.run(calls), 1):
        progress = {"progress": ("Reports", done, len(calls))}
        if isinstance(outcome, RoifluxError):
            failures[name] = outcome
        log.info(
            f"[{done}/{len(calls)}] {'Could not write' if name in failures else 'Wrote'} {output.root / name}",
            extra=progress,
        )
    return failures


def _render_only(output: Derivative, options: Options) -> None:
    spec = output.stored_spec()
    labels = [
        label
        for label in options.participant_labels or output.participants()
        if next(output.results(label), None) or output.unfinished(label)
    ]
    absent = [label for label in options.participant_labels if label not in labels]
    if absent or not labels:
        who = listing(absent) if absent else "anyone"
        raise NothingSelectedError(f"There are no results for {who}.", "Run the participant level first.", output.root)
    if options.dry_run:
        log.info(f"Would render the reports of {listing(labels)}.", extra={"result": True})
        return
    write_guide(output, spec)
    prepare_caches(options.work_dir, output.root)
    with open_scheduler(options, len(labels)) as scheduler:
        if failures := _render(labels, output, scheduler):
            raise SomeFailedError(f"{len(failures)} reports", failures)


def _list_plan(plan: Plan, options: Options) -> dict[str, RoifluxError]:
    failures, warnings = {}, RunWarnings()
    for stem in plan.finished:
        log.info(f"{stem}: finished, would be skipped", extra={"result": True})
    for task in plan.tasks:
        needs = attempt(estimate, task)
        if isinstance(needs, RoifluxError):
            failures[task.files.stem] = needs
            continue
        memory = needs.memory(_threads(plan, options))
        log.info(f"{task.files.stem}: {needs.description}; estimated memory {memory:,.0f} MB", extra={"result": True})
        warnings.say(task.files.stem, needs.warnings)
    warnings.sum_up()
    return failures
