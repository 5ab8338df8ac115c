"""One more surrogate, over the two single-precision products that it implies; and the methods side by side."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import DATA, in_turn, show, simulated, time_and_memory, whole_brain
from bids_app import Spec, build_network
from bids_app.analysis.analyser import Analyser
from bids_app.base.runtime import keep_freed_memory
from bids_app.inputs.bids.discovery import Finder
from bids_app.inputs.bids.selection import Selection
from bids_app.inputs.bids.source import open_source
from bids_app.inputs.runs.loading import load_run, open_run
from bids_app.signal import matched
from bids_app.signal.windows import make_windows


def default_analyser(data, count, nodes=None):
    """The default preset, with `count` surrogates."""
    keep_freed_memory()  # as a worker does
    content = Spec.load("default").model_dump(mode="json")
    for network in content["networks"].values():
        network["surrogates"]["n"], network["nodes"]["n_rois"] = count, nodes
    spec = Spec.load(content)
    run = load_run(
        open_run(Finder(open_source(data, None, True), Selection(), []).runs("01")[0], spec), None, spec, None
    )
    return Analyser(spec, run.series, run.timeline, run.confounds, run.space, "run", run.modules)


def _ratio(analyser, count, nodes, rounds):
    """The first round also makes the basis, which all surrogates share."""
    names, series = list(analyser.spec.networks), analyser.series.astype(np.float32, copy=False)
    rng = np.random.default_rng(0)
    windowed = sum(len(window.volumes) for window in make_windows(analyser.timeline, analyser.spec.networks["grown"]))
    square, means = (rng.random((n, m), np.float32) for n, m in ((series.shape[1],) * 2, (windowed, nodes)))
    with threadpool_limits(1):
        ours, blas = in_turn(
            lambda: analyser.noise(names),
            lambda: ((series @ square).shape, (series[:, :windowed] @ means).shape),
            rounds=rounds,
        )
    return ours / count / blas, f"{ours / count:.2f} s against {blas:.3f} s"


def surrogate(folder):
    """the default preset on the run"""
    ratio, detail = _ratio(default_analyser(whole_brain(folder), 2), 2, 246, rounds=10)
    show("times the two products", ratio, ("<=", 2.5), detail)


def surrogate_methods(_, volumes=None, rounds=3):
    """turnover with 19 surrogates of each method, in a run of 157 regions × 1,017 volumes"""
    if not (paths := sorted(DATA.glob("multitask/sub-*/func/*_timeseries.tsv*"))):
        print("  skipped: the real data are absent")
        return
    data = pd.read_csv(paths[0], sep="\t").to_numpy(float)[:volumes]
    settings = {"tr": 1.5, "windows": {"length": "100s"}, "nodes": "atlas", "measures": {"turnover": {}}}

    def first_run(method):
        matched._latest.clear()
        build_network(data, **settings, surrogates=method)

    calls = [partial(first_run, method) for method in ("robust", "envelope", "matched")]
    with threadpool_limits(1):
        *others, first, later = in_turn(
            *calls, partial(build_network, data, **settings, surrogates="matched"), rounds=rounds
        )
    for method, seconds in zip(("robust", "envelope"), others, strict=True):
        show(f"{method}, times matched", seconds / first, ("<=", 2), f"{seconds:.2f} s against {first:.2f} s")
    show("matched in a later run with the same timing, over the first", later / first)


def _large(data):
    ratio, detail = _ratio(default_analyser(data, 1, 400), 1, 400, rounds=3)
    show("times the two products", ratio, ("<=", 2.5), detail)


def large_surrogate(folder):
    """the default preset on 200,000 voxels × 1,200 volumes, with 400 nodes"""
    data = simulated(folder / "data", participants=1, volumes=1200, tr=0.72, voxel_size=1.945, rois=400)
    code = f"from pathlib import Path; from {__name__} import _large; _large(Path({str(data)!r}))"
    show("peak GB", time_and_memory("-c", code, program=[sys.executable])[1], ("<=", 3))
