"""How cost grows with the size of a job, and whether a dry run foresees its memory."""

import gc
import re
import shutil
import subprocess
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest.mock import patch

import numpy as np

import bids_app
from benchmarks.common import COMMAND, command, show, time_and_memory, write_spec
from benchmarks.whole_runs import GROWN
from bids_app.simulate.settings import Simulation
from bids_app.simulate.study import write_study

STATIC = {"nodes": "atlas", "measures": {"consistency": {}, "turnover": {}, "flexibility": {}}}
_DENOISE = {"confounds": "auto", "detrend": "savgol", "censor": {"fd": 0.5}}
_BAND = {"band": [0.01, 0.1]}
_MOST = 15  # times the cost, for ten times the job; the rest is for caches and noise
_TEST = {"network": "grown", "measure": "regions.stability", "against": 0}


def _study(folder, **settings):
    """The data set and its atlas, made once."""
    data = folder / "_".join(map(str, settings.values()))
    return data, write_study(data, Simulation(**{"participants": 1} | settings))


def _cost(folder, study, levels=("participant",), step=40, surrogates=None, top=None):
    """CPU seconds and peak bytes. Tasks run in this process, so that start-up hides nothing."""
    own = {"windows": {"length": 40, "step": step}, "surrogates": surrogates}
    spec = write_spec(folder, {"denoise": _DENOISE} | (top or {}), grown=GROWN | own, static=STATIC | own)

    def run():
        shutil.rmtree(folder / "out", ignore_errors=True)
        gc.collect()
        start = time.process_time()
        with patch("bids_app.workflow.execution.scheduling.LocalExecutor", ThreadPoolExecutor):
            for level in levels:
                bids_app.run(study[0], folder / "out", level, spec=spec, atlas=study[1], nprocs=1, no_reports=True)
        return time.process_time() - start

    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return run(), peak


def _compare(what, few, many, most_time=_MOST, most_memory=_MOST):
    show(f"{what}: time", many[0] / few[0], ("<=", most_time), f"{many[0]:.2f} s against {few[0]:.2f} s")
    show("  memory", many[1] / few[1], ("<=", most_memory), f"{many[1] / 1e6:.0f} MB against {few[1] / 1e6:.0f} MB")


def _scale(folder, surface, sizes):
    """`sizes` are the voxel sizes that give 500, 5,000 and 50,000 rows."""
    study, cost, noise = partial(_study, folder, surface=surface), partial(_cost, folder), {"n": 2}
    tiny, small, large = (study(voxel_size=size) for size in sizes)
    cost(tiny, ("participant", "group"), surrogates=noise)  # compiles and imports
    few = cost(small, surrogates=noise)
    _compare("rows, from 5,000", few, cost(large, surrogates=noise))
    short, long = (study(voxel_size=sizes[1], volumes=count) for count in (200, 2000))
    _compare("volumes, from 200", cost(short), cost(long))
    # A matched surrogate is a product with a matrix of volumes × volumes.
    _compare("volumes, with surrogates", *(cost(own, surrogates=noise) for own in (short, long)), 100, 100)
    _compare("layers, from 21", cost(small, step=10), cost(small, step=1), most_memory=2)
    people = (study(voxel_size=sizes[0], participants=count, volumes=120, rois=10) for count in (5, 50))
    both = partial(cost, levels=("participant", "group"), top={"group": {"tests": {"t": _TEST}}})
    _compare("people, from 5, both levels", *map(both, people), most_memory=2)


def scaling(folder):
    """ten times the job on a grid: grown and static nodes, from reading to writing"""
    _scale(folder, "none", (14.4, 6.7, 3.1))


def scaling_mesh(folder):
    """the same for CIFTI runs"""
    _scale(folder, "cifti", (27, 8.55, 2.7))


def _region_series(folder, regions, volumes):
    data = folder / f"series{volumes}"
    (data / "sub-01" / "func").mkdir(parents=True)
    (data / "timeseries.json").write_text('{"RepetitionTime": 0.72}')
    values = np.random.default_rng(0).normal(size=(volumes, regions))
    np.savetxt(data / "sub-01" / "func" / "sub-01_task-rest_timeseries.tsv", values, "%.6f", "\t")
    return data, None


def memory(folder):
    """the estimate of --dry-run over the measured peak, with 3 matched surrogates"""
    noise = {"windows": {"length": "100s"}, "surrogates": {"n": 3}}
    study = partial(_study, folder, rois=200, tr=0.72)
    grid, mesh = study(voxel_size=3, volumes=600), study(voxel_size=2, volumes=600, surface="cifti")
    series = {"static": noise | {"nodes": "atlas", "measures": {"turnover": {}}}}
    images = {"grown": GROWN | noise, "static": STATIC | noise}
    cases = (
        ("55,000 voxels × 600 volumes", grid, _DENOISE, images, 1),
        ("the same, band-passed, on two cores", grid, _DENOISE | _BAND, images, 2),
        ("91,282 grayordinates × 600 volumes", mesh, _DENOISE, images, 1),
        ("400 regions × 1,200 volumes", _region_series(folder, 400, 1200), _BAND, series, 1),
        ("100 regions × 3,000 volumes", _region_series(folder, 100, 3000), {}, series, 1),
    )
    for number, (what, (data, atlas), denoise, networks, cores) in enumerate(cases):
        options = ["participant", "--spec", write_spec(folder, {"denoise": denoise}, **networks), "--nprocs", cores]
        options += ["--no-reports", "--skip-bids-validation"]
        if not number:  # compiles
            small, own = study(voxel_size=8, volumes=300)
            command(small, folder / "small", *options, "--atlas", own)
        words = [data, folder / f"out{number}", *options, *(["--atlas", atlas] if atlas else [])]
        listed = subprocess.check_output([*COMMAND, *map(str, words), "--dry-run"], stderr=subprocess.STDOUT, text=True)
        estimate = float(re.search(r"memory ([\d,]+) MB", listed)[1].replace(",", ""))
        peak = 1000 * time_and_memory(*words)[1]
        off = max(estimate / peak, peak / estimate)
        show(f"times off, {what}", off, ("<=", 1.5), f"{estimate:,.0f} MB estimated, {peak:,.0f} MB measured")
