"""What a task will need, found without reading all of its image."""

import math
from dataclasses import dataclass

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.errors import blame
from bids_app.inputs.runs.loading import OpenRun, load_atlas, load_mask, open_run
from bids_app.network.space import default_count
from bids_app.signal.windows import make_windows, window_warnings
from bids_app.workflow.participant.memory import Footprint
from bids_app.workflow.participant.plan import Task

_PROCESS_MB = 400  # Python, the libraries and the kernels
_SAMPLED_VOLUMES = 5


@dataclass(frozen=True)
class Estimate:
    description: str
    warnings: list[str]
    footprints: list[Footprint]

    def memory(self, threads: int) -> float:
        return _PROCESS_MB + max(footprint.peak(threads) for footprint in self.footprints) / 1e6

    def threads_within(self, mem_mb: float, threads: int) -> int:
        return next((count for count in range(threads, 1, -1) if self.memory(count) <= mem_mb), 1)


def estimate(task: Task) -> Estimate:
    """Raises what the task would, as far as that shows in headers, masks, atlases and tables."""
    spec = task.spec
    with blame(task.files.source.path):
        run = open_run(task.files, spec)
        timeline, warnings, geometry = run.timing.timeline, run.warnings, run.scan.geometry
        parts, footprints = [f"{len(timeline.retained)} of {timeline.n_volumes} volumes"], []
        for job in task.jobs:
            settings, atlas = spec.networks[job.target.network], load_atlas(run, job.atlas, warnings)
            mask, placed = load_mask(run, spec, atlas is not None, None)[0], geometry.place(atlas, warnings)
            if placed and mask is not None:
                placed.check_overlap(mask)
            mask = _likely_signal(run) if mask is None else mask
            if placed and spec.inputs.mask in ("auto", "group"):
                mask = mask & (placed.labels > 0)
            rows, sites = int(np.count_nonzero(mask)), math.prod(geometry.shape)
            nodes = settings.nodes.n_rois or (len(placed.atlas.ids) if placed else default_count(rows))
            windows = make_windows(timeline, settings)
            warnings += window_warnings(windows, timeline, settings, spec.denoise.band[0])
            longest = max(window.length for window in windows)
            parts.append(f"{job.target.network}: {len(windows)} windows of {longest} volumes")
            itemsize = np.dtype(run.scan.storage_type(rows * timeline.n_volumes)).itemsize
            footprints.append(Footprint(settings, spec.denoise, timeline, windows, sites, rows, nodes, itemsize))
    return Estimate("; ".join(parts), list(dict.fromkeys(warnings)), footprints)


def _likely_signal(run: OpenRun) -> Array:
    """Most of a grid may be empty, which its first volumes show. Little of a surface is."""
    if not run.files.source.is_nifti:
        return np.ones(run.scan.geometry.shape, bool)
    retained = run.timing.timeline.kept[run.timing.places]
    return run.scan.signal(retained & (np.cumsum(retained) <= _SAMPLED_VOLUMES))
