"""Multislice communities against the last release's optimiser."""

import importlib.util
import sys
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.common import DATA, cpu_seconds, released_source, show
from bids_app import build_network
from bids_app.measures import communities


def _released_louvain(source):
    path = (source / "bids_app/measures/louvain.py").rename(source / "released_louvain.py")
    spec = importlib.util.spec_from_file_location(path.stem, path)
    sys.modules[path.stem] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.louvain


def _series():
    if DATA.is_dir():
        return pd.read_csv(min(DATA.glob("nback/sub-02/func/*_timeseries.tsv")), sep="\t").to_numpy()
    print("  (on simulated data: the real series are absent)")
    rng = np.random.default_rng(0)
    return rng.normal(size=(405, 7))[:, np.arange(100) % 7] + rng.normal(size=(405, 100))


def consensus(folder):
    """the communities of 391 layers × 100 regions with 20 repeats and every table, against release 0.2"""
    if not (source := released_source(folder)):
        return
    optimisers = communities.louvain, _released_louvain(source)
    series, found = _series(), {}

    def run(optimiser, volumes=None):
        settings = {"windows": {"length": 15, "step": 1}, "nodes": "atlas", "measures": {"communities": {}}}
        with patch.object(communities, "louvain", optimiser):
            found[optimiser] = build_network(series[:volumes], **settings).tables

    for own in optimisers:
        run(own, 20)  # compiles
    ours, released = (cpu_seconds(lambda own=own: run(own)) for own in optimisers)
    show("times faster than the release", released / ours, (">=", 3), f"{ours:.1f} s against {released:.1f} s of CPU")
    new, old = found.values()
    show("share of its Q", new["summary"]["modularity"][0] / old["summary"]["modularity"][0], (">=", 1))
    show("share of its labels", (new["nodes"]["community"] == old["nodes"]["community"]).mean(), (">=", 1))
