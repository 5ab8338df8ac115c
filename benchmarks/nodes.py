"""Node methods, beside scikit-learn and beside growth."""

import tracemalloc
from functools import partial

import numpy as np
from sklearn.cluster import AgglomerativeClustering
from sklearn.feature_extraction.image import grid_to_graph
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import in_turn, show, timed
from benchmarks.peers import _analyser
from bids_app.base.seeds import Seed
from bids_app.network.nodes.tracked import tracked_nodes
from bids_app.network.nodes.voxels import WindowedRun
from bids_app.network.series import unit_window
from bids_app.network.space import face_neighbors
from bids_app.spec.nodes import TrackedNodes


def node_methods(folder):
    """one window of 80 volumes with 246 nodes, by node method"""
    methods = {"random": "random", "minimum": {"priority": "min-correlation"}, "ncut": "ncut"}
    methods |= {own: {"method": "agglomerative", "linkage": own, "min_size": 1} for own in ("ward", "average")}
    analyser, mask = _analyser(
        folder, **{name: {"windows": {"bounds": [[0, 80]]}, "nodes": nodes} for name, nodes in methods.items()}
    )
    unit, graph = unit_window(analyser.series, np.arange(80)), grid_to_graph(*mask.shape, mask=mask)
    seconds = dict(zip(methods, in_turn(*(partial(analyser.analyse, name) for name in methods), rounds=3), strict=True))
    for name in ("random", "minimum"):
        show(f"seconds, {name}", seconds[name])
    for linkage, metric in (("average", "cosine"), ("ward", "euclidean")):
        model = AgglomerativeClustering(246, linkage=linkage, metric=metric, connectivity=graph)
        peer, ours = timed(partial(model.fit, unit), 2), seconds[linkage]
        show(
            f"times faster than scikit-learn, {linkage}", peer / ours, (">=", 10), f"{ours:.3f} s against {peer:.1f} s"
        )
        found = analyser.analyse(linkage).network.layers[0].members
        show("adjusted Rand index with its labels", adjusted_rand_score(model.labels_, found), (">=", 1))
    show("times scikit-learn's Ward, ncut", seconds["ncut"] / peer, ("<=", 1), f"{seconds['ncut']:.2f} s")


def tracked(folder):
    """a run's analysis with tracked nodes over that with grown ones, and the memory of tracking"""
    methods = {"grown": "greedy", "fixed": {"method": "tracked", "switch_cost": 2}, "auto": "tracked"}
    for step in (80, 20):
        common = {"windows": {"length": 80, "step": step}, "measures": {"stability": {}}}
        analyser, _ = _analyser(folder, **{name: common | {"nodes": nodes} for name, nodes in methods.items()})
        grown, fixed, auto = in_turn(*(partial(analyser.analyse, name) for name in methods), rounds=3)
        show(
            f"times growth, step {step}, a fixed cost", fixed / grown, ("<=", 3), f"{fixed:.2f} s against {grown:.2f} s"
        )
        show(f"times growth, step {step}, auto", auto / grown, ("<=", 10), f"{auto:.2f} s")
    least = _peak(10, 5)
    show("times the memory for 10 times the voxels", _peak(100, 5) / least, ("<=", 10), f"from {least / 1e6:.1f} MB")
    show("times the memory for 10 times the layers", _peak(10, 50) / least, ("<=", 10))


def _peak(slices, layers):
    """The most bytes that tracking holds, beside the run itself."""
    x, y, z = np.indices((slices, 20, 20)).reshape(3, -1)
    regions, rng = 1 + x // 5 * 16 + y // 5 * 4 + z // 5, np.random.default_rng(0)
    series = rng.standard_normal((len(x), 40 * layers), np.float32)
    series += rng.standard_normal((regions.max() + 1, 40 * layers), np.float32)[regions]
    windows, neighbors = list(np.arange(40 * layers).reshape(-1, 40)), face_neighbors(np.ones((slices, 20, 20), bool))
    tracemalloc.start()
    tracked_nodes(WindowedRun(series, windows, neighbors, regions, Seed("memory")), TrackedNodes(method="tracked"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
