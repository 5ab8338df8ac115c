"""Nodes grown from one seed per region."""

import numpy as np

from bids_app.base.arrays import Array, distinct
from bids_app.base.jit import kernel
from bids_app.network.nodes.declaration import NodeFinder
from bids_app.network.nodes.growth import grow
from bids_app.network.nodes.reho import reho
from bids_app.network.nodes.voxels import Voxels
from bids_app.network.space import centroids
from bids_app.spec.nodes import GreedyNodes


def greedy_nodes(voxels: Voxels, settings: GreedyNodes) -> Array:
    seeds = choose_seeds(voxels, settings.seeds)
    if not len(seeds):
        return voxels.regions
    rule = settings.priority, settings.regularization, settings.threshold
    owner = grow(voxels.unit, voxels.length, voxels.neighbors, seeds, *rule)
    return np.append(voxels.regions[seeds], 0)[owner]


def choose_seeds(voxels: Voxels, rule: str) -> Array:
    """The best voxel of each region in the order of their labels; the first one on a tie."""
    labels, region, _ = distinct(voxels.regions)
    if rule == "reho":
        merit = reho(voxels.unit, voxels.length, voxels.neighbors)
    elif rule == "centroid":
        offsets = voxels.positions - centroids(voxels.positions, region + 1, len(labels))[region]
        merit = -np.round((offsets**2).sum(axis=1), 6)  # rounded, so that equal distances tie
    else:
        merit = voxels.seed.rng().random(len(region))
    return _first_best(merit, region.astype(np.int64, copy=False), len(labels))[labels > 0]


@kernel
def _first_best(merit: Array, region: Array, count: int) -> Array:
    best = np.full(count, -1)
    for row in range(len(merit)):
        if best[region[row]] < 0 or merit[row] > merit[best[region[row]]]:
            best[region[row]] = row
    return best


def describe(settings: GreedyNodes, regions: str) -> str:
    seed = {"reho": "voxel of highest regional homogeneity [@zang2004]", "centroid": "most central voxel"}
    rule = f"priority {settings.priority}" + f", λ = {settings.regularization:g}" * (settings.priority == "consistency")
    rule += f", threshold {settings.threshold:g}" if settings.threshold else ", no threshold"
    return (
        f"grown anew in each layer [@nurmi2024], with {rule}, from the "
        f"{seed.get(settings.seeds, 'randomly chosen seed voxel')} in each of {regions}"
    )


METHOD = NodeFinder(describe, greedy_nodes)
