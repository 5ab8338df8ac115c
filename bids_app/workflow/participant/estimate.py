"""What a task will need, found without reading its image."""

import math
from dataclasses import dataclass

import numpy as np

from bids_app.base.errors import blame
from bids_app.catalog.measures import measures_of
from bids_app.inputs.runs.loading import load_atlas, load_mask, open_run
from bids_app.network.space import default_count
from bids_app.signal.surrogates import KEPT_SPECTRUM_VALUES
from bids_app.signal.windows import make_windows, window_warnings
from bids_app.spec.network import NetworkSpec
from bids_app.workflow.participant.plan import Task

_PROCESS_MB = 400  # Python, the libraries and the kernels
_MB = 1e6


@dataclass(frozen=True)
class Estimate:
    description: str
    warnings: list[str]
    fixed_mb: float
    thread_mb: float

    def memory(self, threads: int) -> float:
        return self.fixed_mb + threads * self.thread_mb

    def threads_within(self, mem_mb: float, threads: int) -> int:
        return max(1, min(threads, int((mem_mb - self.fixed_mb) / max(self.thread_mb, 1))))


def estimate(task: Task) -> Estimate:
    """Raises what the task would, as far as that shows in headers, masks, atlases and tables."""
    spec = task.spec
    with blame(task.files.source.path):
        run = open_run(task.files, spec)
        timeline, warnings = run.timing.timeline, run.warnings
        parts, fixed, per_thread = [f"{len(timeline.retained)} of {timeline.n_volumes} volumes"], 0.0, 0.0
        for job in task.jobs:
            settings, atlas = spec.networks[job.target.network], load_atlas(run, job.atlas, warnings)
            geometry, mask = run.scan.geometry, load_mask(run, spec, atlas is not None, None)[0]
            placed = geometry.place(atlas, warnings)
            if placed and mask is not None:
                placed.check_overlap(mask)
            n_sites = math.prod(geometry.shape)
            rows = n_sites if mask is None else int(np.count_nonzero(mask))
            nodes = settings.nodes.n_rois or (len(placed.atlas.ids) if placed else default_count(rows))
            windows = make_windows(timeline, settings)
            warnings += window_warnings(windows, timeline, settings, spec.denoise.band[0])
            longest = max(window.length for window in windows)
            parts.append(f"{job.target.network}: {len(windows)} windows of {longest} volumes")
            data = rows * timeline.n_volumes * np.dtype(run.scan.storage_type(rows * timeline.n_volumes)).itemsize
            network = len(windows) * _layer_bytes(settings, rows, nodes, longest)
            if settings.edges.is_windowless:  # the whole run's series, terms and correlations, for each set of nodes
                sets = 1 if settings.nodes.is_static else len(windows)
                network += sets * nodes * (timeline.n_volumes * 32 + nodes * 8)
            again = bool(settings.surrogates) * data + bool(settings.surrogates or settings.sweep) * network
            spectrum = bool(settings.surrogates) * data * (rows * timeline.n_volumes <= KEPT_SPECTRUM_VALUES)
            fixed = max(fixed, data + spectrum + network + n_sites * 100)
            per_thread = max(per_thread, again + rows * (longest * 24 + 300))
    return Estimate("; ".join(parts), list(dict.fromkeys(warnings)), _PROCESS_MB + fixed / _MB, per_thread / _MB)


def _layer_bytes(settings: NetworkSpec, rows: int, nodes: int, length: int) -> int:
    changing = not settings.nodes.is_static
    tables, shapes = nodes * 600, changing * (rows * 8 + nodes * length * 8)
    pairs = nodes**2 * (length > 1)  # no measure holds the matrix of a single volume
    return tables + shapes + sum(measure.bytes_per_pair for _, measure, _ in measures_of(settings)) * pairs
