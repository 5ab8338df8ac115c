"""Node and edge methods from other packages, found through entry points."""

from collections.abc import Callable
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.errors import UsageError, suggest
from bids_app.network.nodes.voxels import Voxels
from bids_app.spec.network import Edges, NetworkSpec
from bids_app.spec.nodes import PluginNodes

NODES, EDGES = "roiflux.nodes", "roiflux.edges"


@cache
def _find(group: str, name: str) -> Callable[..., Any]:
    installed = entry_points(group=group)
    if name not in installed.names:
        remedy = f"Install the package that provides it. {suggest(name, installed.names)}"
        raise UsageError(f"There is no plugin '{name}' in the entry-point group {group}.", remedy)
    return installed[name].load()


def check_plugins(settings: NetworkSpec) -> None:
    if settings.nodes.method == "plugin":
        _find(NODES, settings.nodes.name)
    if settings.edges.name:
        _find(EDGES, settings.edges.name)


def plugin_nodes(voxels: Voxels, settings: PluginNodes) -> Array:
    inputs = (voxels.unit[:, : voxels.length].copy(), voxels.neighbors.copy(), voxels.regions.copy())
    labels = _call(NODES, settings.name, *inputs, voxels.n_rois, voxels.seed.rng(), **settings.options)
    if (
        labels.shape != voxels.regions.shape
        or labels.dtype.kind not in "iu"
        or not 0 <= labels.min() <= labels.max() < 2**31
    ):
        raise UsageError(
            f"Plugin '{settings.name}' must return one whole number from 0 for each of {len(voxels.regions)} "
            f"voxels; it returned {labels.dtype} of shape {labels.shape}.",
            "Correct the plugin.",
        )
    return labels


def plugin_weights(timeseries: Array, settings: Edges) -> Array:
    assert settings.name
    weights, size = _call(EDGES, settings.name, timeseries.copy(), **settings.options), timeseries.shape[1]
    if weights.shape != (size, size) or not np.isfinite(weights).all() or not np.allclose(weights, weights.T):
        raise UsageError(
            f"Plugin '{settings.name}' must return a finite, symmetric {size} × {size} matrix.", "Correct the plugin."
        )
    return weights.astype(float)


def _call(group: str, name: str, /, *inputs: Any, **options: Any) -> Array:
    function = _find(group, name)
    try:
        return np.asarray(function(*inputs, **options))
    except Exception as error:
        raise UsageError(f"Plugin '{name}' failed: {error!r}.", "Check its options in the spec.") from error
