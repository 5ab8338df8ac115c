"""The figures of stability."""

import numpy as np

from bids_app.formats.images import read_volume
from bids_app.report.figures import brain, plots
from bids_app.report.page import Blocks
from bids_app.report.stored_group import GroupNetwork
from bids_app.report.stored_run import StoredRun
from bids_app.store.results import STABILITY_MAP


def run_blocks(run: StoredRun) -> Blocks:
    is_telling = "stability" in run.nodes and run.nodes["stability"].nunique() > 1
    if not (is_telling and run.montage and run.result.has(STABILITY_MAP)):
        return
    svg = brain.voxel_map(run.montage, read_volume(run.result.path(STABILITY_MAP)).values, "Stability")
    caption = "The mean stability of the nodes that held each voxel. Borders move most where it is dark."
    yield run.figure("Stability map", caption, svg, STABILITY_MAP)
    rows = run.result.table("relations").query("relation == 'jaccard_by_lag'")
    if len(rows) > 1:
        svg = plots.lines({"": plots.relation(rows)}, "Layers later", "Best Jaccard index")
        caption = "Mean ± SD over nodes. A falling curve is drift; a flat one is scatter around a fixed shape."
        yield run.figure("Trajectories", caption, svg, "trajectories")


def group_blocks(own: GroupNetwork) -> Blocks:
    anatomy = own.group.anatomy(own.network)
    if not anatomy or own.settings.nodes.fixed_shape or not own.files.path(STABILITY_MAP).exists():
        return
    values = read_volume(own.files.path(STABILITY_MAP)).values
    if not np.isnan(values).all():
        caption = "The mean over people, voxel by voxel. Borders move most where it is dark."
        yield own.files.figure(
            "Stability map", caption, brain.voxel_map(anatomy[0], values, "Stability"), STABILITY_MAP
        )
