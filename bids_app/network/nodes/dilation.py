"""Spreading labels to the voxels that have none."""

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import kernel


def dilate(labels: Array, neighbors: Array) -> Array:
    """Let each node in turn take its unlabelled neighbours, until no voxel can be reached."""
    labels = labels.astype(np.int64)
    order = np.argsort(labels, kind="stable")
    _dilate(labels, np.ascontiguousarray(neighbors, np.int32), order[labels[order] > 0])
    return labels


@kernel
def _dilate(labels: Array, neighbors: Array, labelled: Array) -> None:
    # One first-in, first-out queue that starts sorted by node keeps the turns in that order.
    queue = np.empty(len(labels), np.int64)
    head, tail = 0, len(labelled)
    for index in range(tail):
        queue[index] = labelled[index]
    while head < tail:
        for other in neighbors[queue[head]]:
            if other >= 0 and labels[other] == 0:
                labels[other] = labels[queue[head]]
                queue[tail] = other
                tail += 1
        head += 1
