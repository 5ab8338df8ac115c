"""Shared voxels between layers."""

from typing import NamedTuple

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import kernel
from bids_app.network.series import group_rows


class Overlaps(NamedTuple):
    """The pairs of nodes of two layers that share voxels, by their positions in their layers."""

    source: Array
    target: Array
    jaccard: Array
    overlap: Array

    def best(self, n_sources: int) -> Array:
        """Each source node's highest Jaccard index, or 0."""
        highest = np.zeros(n_sources)
        np.maximum.at(highest, self.source, self.jaccard)
        return highest


def overlaps(members: Array, sizes: Array, later_members: Array, later_sizes: Array) -> Overlaps:
    if members is later_members:
        return Overlaps(*[np.arange(len(sizes))] * 2, *[np.ones(len(sizes))] * 2)
    pairs = _shared_voxels(*group_rows(members, len(sizes)), later_members, len(later_sizes))
    source, target, shared = pairs[np.lexsort((pairs[:, 1], pairs[:, 0]))].T
    return Overlaps(source, target, shared / (sizes[source] + later_sizes[target] - shared), shared / sizes[source])


@kernel
def _shared_voxels(order: Array, starts: Array, later_members: Array, n_later: int) -> Array:
    pairs = np.empty((len(order), 3), np.int64)
    row_of = np.full(n_later + 1, -1)
    n_pairs = 0
    for node in range(len(starts) - 1):
        first_row = n_pairs
        for voxel in order[starts[node] : starts[node + 1]]:
            other = later_members[voxel]
            if other:
                if row_of[other] < first_row:
                    row_of[other] = n_pairs
                    pairs[n_pairs, 0], pairs[n_pairs, 1], pairs[n_pairs, 2] = node, other - 1, 0
                    n_pairs += 1
                pairs[row_of[other], 2] += 1
    return pairs[:n_pairs]
