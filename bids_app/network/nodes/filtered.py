"""The most consistent atlas regions of a layer."""

import numpy as np

from bids_app.base.arrays import Array
from bids_app.network.nodes.declaration import NodeFinder
from bids_app.network.nodes.voxels import Voxels
from bids_app.network.series import consistency_from_sums, node_sums
from bids_app.spec.nodes import FilteredNodes


def filtered_nodes(voxels: Voxels, settings: FilteredNodes) -> Array:
    labels, region, sizes = np.unique(voxels.regions, return_inverse=True, return_counts=True)
    consistency = consistency_from_sums(node_sums(voxels.unit, region + 1, len(labels)), sizes)
    too_small = sizes < settings.min_size
    order = np.argsort(-consistency, kind="stable")
    order = order[(labels[order] > 0) & ~too_small[order]]
    passed = too_small.copy()  # the builder drops these, and counts them
    passed[order[np.cumsum(sizes[order]) <= voxels.budget]] = True
    return np.where(passed[region], voxels.regions, 0)


def describe(settings: FilteredNodes, regions: str) -> str:
    return f"the most consistent of {regions}, up to the voxel count of network “{settings.match}”"


METHOD = NodeFinder(describe, filtered_nodes)
