"""The group level, from top to bottom."""

from bids_app.base.errors import MissingInputError, RoifluxError, UsageError, counted
from bids_app.base.threads import one_library_thread
from bids_app.catalog.presets import without_voxels
from bids_app.catalog.spec import Spec, settings_of
from bids_app.report.guide import write_guide
from bids_app.report.methods import write_citation
from bids_app.store.derivative import Derivative
from bids_app.store.draft import group_record, open_draft
from bids_app.store.results import PROVENANCE
from bids_app.store.writer import Staging
from bids_app.study.cohort import Cohort
from bids_app.workflow.execution.pieces import open_workers
from bids_app.workflow.group.analysing import analyse
from bids_app.workflow.group.estimate import tell_time
from bids_app.workflow.group.inclusion import gather_cohort
from bids_app.workflow.group.rendering import render_group
from bids_app.workflow.options import Options, SomeFailedError, log
from bids_app.workflow.participant.resume import differences


def run_group(options: Options) -> None:
    output = Derivative(options.output_dir)
    if options.reports_only:
        if not (output.group / PROVENANCE).exists():
            raise MissingInputError("There are no group results to render.", "Run the group level first.", output.root)
        if not options.dry_run:
            log.info(f"Wrote {render_group(output, options)}")
        return
    source = options.open_source()
    output.check(source, options.bids_dir)
    spec = _reconcile(output.stored_spec(), options)
    cohort = gather_cohort(spec, source, output, options)
    included = cohort.runs[cohort.runs["included"]]
    people = counted(included["participant_id"].nunique(), "participant")
    log.info(f"The group has {counted(len(included), 'run')} of {people}.", extra={"result": options.dry_run})
    try:
        if options.dry_run:
            tell_time(spec, cohort, output, options.nprocs)
            return
        failures = _replace_results(spec, cohort, output, options)
    finally:
        for warning in dict.fromkeys(cohort.warnings):
            log.warning(warning)
    if options.reports:
        log.info(f"Wrote {output.page('group')}")
    if failures:
        raise SomeFailedError(f"{len(failures)} group analyses", failures)


def _replace_results(spec: Spec, cohort: Cohort, output: Derivative, options: Options) -> dict[str, RoifluxError]:
    """Finished results, their report and the stored spec are replaced together, and only if nothing new fails.

    Where there are none, what did succeed is written. The stored spec changes only if everything has succeeded.
    """
    output.make()
    earlier = group_record(output)
    with open_draft(output, "group") as draft:
        with one_library_thread(), open_workers(options) as workers:
            failures = analyse(spec, cohort, output, Staging(draft.group), workers)
        if earlier and failures.keys() - earlier["Failures"].keys():
            kept = "Nothing was replaced: group/, its report and spec.yaml are those of the last finished run."
            raise SomeFailedError(f"{len(failures)} group analyses", failures, kept)
        write_citation(draft, spec, failures)
        write_guide(draft, spec)
        if options.reports:
            try:
                render_group(draft, options)
            except Exception:
                if not earlier:  # a first result is worth more than its report
                    draft.commit()
                raise
        if not failures:
            draft.store_spec(spec)
        draft.commit()
    return failures


def _reconcile(stored: Spec, options: Options) -> Spec:
    """The stored spec with the given one's `group`. --atlas and --random-seed need not be repeated."""
    given = options.load_spec(stored)
    if options.spec == "default" and given.networks != stored.networks:
        given = without_voxels(given)  # as the participant level ran it on region series
    inherited = {
        "atlas": given.atlas or stored.atlas,
        "seed": stored.seed if options.seed is None and not given.seed else given.seed,
    }
    given = given.model_copy(update=inherited)
    for name in stored.networks | given.networks:
        if name not in stored.networks.keys() & given.networks.keys() or settings_of(stored, name) != settings_of(
            given, name
        ):
            raise UsageError(
                f"The spec is not the one that the results were made with: {differences(stored, given, name)}.",
                "At the group level only `group:` may change. Otherwise run the participant level first.",
            )
    return stored.model_copy(update={"group": given.group})
