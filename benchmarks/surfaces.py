"""A 91k run: its time and memory, and a window's cost beside that on a grid."""

from functools import partial

from benchmarks.common import in_turn, show, time_and_memory, write_spec
from benchmarks.whole_runs import GROWN
from bids_app import Spec
from bids_app.base.seeds import Seed
from bids_app.inputs.atlases.atlas_files import AtlasFiles
from bids_app.inputs.bids.discovery import Finder
from bids_app.inputs.bids.selection import Selection
from bids_app.inputs.bids.source import open_source
from bids_app.inputs.runs.loading import load_run, open_run
from bids_app.network.build import build
from bids_app.signal.windows import make_windows
from bids_app.simulate.settings import Simulation
from bids_app.simulate.study import write_study

_RUN = {"participants": 1, "rois": 400, "tr": 0.72}
_91K = {"surface": "cifti", "voxel_size": 2}
_AS_MANY_VOXELS = {"voxel_size": 2.533}


def grayordinates(folder):
    """a simulated CIFTI run: 91,282 rows × 1,200 volumes, 400 nodes, denoising and 3 surrogates"""
    data = folder / "data"
    atlas = write_study(data, Simulation(volumes=1200, **_RUN, **_91K))
    denoise = {"confounds": "auto", "detrend": "savgol", "band": [0.01, 0.1], "censor": {"fd": 0.5}}
    grown = GROWN | {"windows": {"length": "100s"}, "surrogates": {"n": 3}}
    options = ["participant", "--spec", write_spec(folder, {"denoise": denoise}, grown=grown), "--atlas", atlas]
    for count in (1, 2):
        seconds, memory = time_and_memory(data, folder / f"out{count}", *options, "--nprocs", count)
        show(f"peak GB on {count} core{'s' * (count > 1)}, report included", memory, ("<=", 2), f"{seconds:.0f} s")


def _one_window(folder, **geometry):
    """What builds the layer, and its number of rows."""
    atlas = write_study(folder, Simulation(volumes=80, epoch=80, **_RUN, **geometry))
    spec = Spec.load({"spec_version": 1, "networks": {"grown": {"windows": {"length": 80}, "nodes": "greedy"}}})
    (files,) = Finder(open_source(folder, None, True), Selection(), []).runs("01")
    run, settings = load_run(open_run(files, spec), AtlasFiles(atlas, None), spec, None), spec.networks["grown"]
    windows = make_windows(run.timeline, settings)
    return partial(build, run.series, run.space, windows, settings, Seed("benchmark")), len(run.series)


def mesh(folder):
    """seeds and growth of one window of 80 volumes with 400 nodes, on 91,282 grayordinates and on as many voxels"""
    builders, rows = zip(_one_window(folder / "a", **_91K), _one_window(folder / "b", **_AS_MANY_VOXELS), strict=True)
    on_mesh, on_grid = (
        1e6 * seconds / count for seconds, count in zip(in_turn(*builders, rounds=6), rows, strict=True)
    )
    show(
        "times a grid's cost for each row", on_mesh / on_grid, ("<=", 1.3), f"{on_mesh:.1f} µs against {on_grid:.1f} µs"
    )
