"""One run, from the command to its files. Read it from top to bottom; each step names where it is done.

The command (`cli`) calls `level.run_participants`. That has `plan.make_plan` turn the spec and the data set into a
`Task` for each run, with a `Job` for each network that is not stored yet. A worker then calls `run_task`, and once
all runs are done, `render_participant`.
"""

from typing import Any

from bids_app.analysis.analyser import Analyser
from bids_app.base.errors import blame
from bids_app.formats.names import run_key
from bids_app.inputs.runs.loading import OpenRun, load_run, open_run
from bids_app.signal.windows import make_windows
from bids_app.store.derivative import Derivative
from bids_app.store.writer import write_result
from bids_app.study.verdicts import run_verdict_table
from bids_app.workflow.execution.steps import step_listener
from bids_app.workflow.participant.plan import Job, Task


def run_task(task: Task, threads: int) -> list[str]:
    """Analyse and store each network of the run. Returns the warnings."""
    with blame(task.files.source.path):
        # 1. Open the run (`inputs.runs`): its header, its geometry, and a time axis from its sidecars and confounds.
        run = open_run(task.files, task.spec)
        # 2. Cut that axis into windows (`signal.windows`), to refuse a run that is too short before reading it.
        for job in task.jobs:
            make_windows(run.timing.timeline, task.spec.networks[job.target.network])
        warnings = []
        # The atlas decides which rows are read, so networks that share one share the work.
        for atlas in dict.fromkeys(job.atlas for job in task.jobs):
            warnings += _run_jobs(task, run, [job for job in task.jobs if job.atlas == atlas], threads)
    return list(dict.fromkeys(warnings))


def _run_jobs(task: Task, run: OpenRun, jobs: list[Job], threads: int) -> list[str]:
    # 3. Put the mask and the atlas on the run's geometry (`geometry`), read the rows that they leave, and denoise
    #    those (`signal.denoise`). From here on the run is rows × volumes, with a neighbour graph and regions.
    prepared = load_run(run, jobs[0].atlas, task.spec, task.group_mask)
    # 4. Analyse (`analysis`): find each window's nodes and edges (`network`), and measure the layers (`measures`).
    #    Sweeps and surrogates take the same path. Arrays go in and tables come out; all seeds derive from `key`.
    key = run_key(task.files.source.entities)
    analyser = Analyser(
        task.spec,
        prepared.series,
        prepared.timeline,
        prepared.confounds,
        prepared.space,
        key,
        prepared.modules,
        threads,
        step_listener(key),
    )
    warnings = []
    analyses = analyser.analyse_each([job.target.network for job in jobs])
    for job in jobs:
        analysis = next(analyses)
        # 5. Write the tables, the layers and the images to sub-*/func (`store.writer`): all of them, or none.
        #    The verdicts (`study`) are among them, and rest on the tables as written.
        write_result(job.target, analysis, prepared, job.provenance, _spatial_metadata(run, job), run_verdict_table)
        warnings += [f"{job.target.network}: {warning}" for warning in analysis.result.warnings]
        del analysis
    skipped = jobs[0].provenance["SkippedNetworks"]
    return prepared.warnings + warnings + [f"Network '{name}' needs images, and was skipped." for name in skipped]


def _spatial_metadata(run: OpenRun, job: Job) -> dict[str, Any]:
    sources = job.provenance["Sources"]
    metadata = {"Sources": sources, "SpatialReference": sources[0]}
    if "res" in run.files.source.entities:
        metadata["Resolution"] = run.metadata.get("Resolution", "That of the source image.")
    if "den" in run.files.source.entities:
        metadata["Density"] = run.metadata.get("Density", "That of the source image.")
    return metadata


def render_participant(output: Derivative, label: str) -> None:
    # 6. Draw sub-*.html (`report`), from the stored files alone.
    from bids_app.report.participant import write_participant_report

    write_participant_report(output, label)
