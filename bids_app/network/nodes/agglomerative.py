"""scikit-learn's agglomerative clustering, under the neighbour graph."""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bids_app.base.arrays import Array
from bids_app.network.nodes.declaration import NodeFinder
from bids_app.network.nodes.graphs import pieces, symmetric
from bids_app.network.nodes.voxels import Voxels
from bids_app.network.space import neighbor_pairs
from bids_app.spec.nodes import AgglomerativeNodes


def agglomerative_nodes(voxels: Voxels, settings: AgglomerativeNodes) -> Array:
    # scikit-learn would bridge separate pieces of the mask. So each piece gets its own tree,
    # and the trees' merges are taken in the order that one tree would have made them.
    size = len(voxels.unit)
    first, second = neighbor_pairs(voxels.neighbors)
    graph = symmetric(first, second, np.ones(len(first)), size)
    piece = pieces(first, second, size)
    groups = [np.flatnonzero(piece == number) for number in np.flatnonzero(np.bincount(piece) > 1)]
    trees = [
        _merges(voxels.unit[rows, : voxels.length], graph[rows][:, rows], rows, settings.linkage) for rows in groups
    ]
    taken = np.array(list(itertools.islice(heapq.merge(*trees), size - voxels.n_rois))).reshape(-1, 3)
    return pieces(taken[:, 1].astype(int), taken[:, 2].astype(int), size) + 1


def _merges(unit: Array, graph: sparse.csr_array, rows: Array, linkage: str) -> Iterator[tuple[float, int, int]]:
    """Each merge's distance, and one voxel of each of its two clusters."""
    from sklearn.cluster import AgglomerativeClustering

    tree = AgglomerativeClustering(
        1,
        metric="euclidean" if linkage == "ward" else "cosine",  # on unit series, cosine distance is 1 - r
        linkage=linkage,
        connectivity=graph,
        compute_distances=True,
    ).fit(unit)
    delegates = rows.tolist()
    for (left, right), distance in zip(tree.children_.tolist(), tree.distances_.tolist(), strict=True):
        delegates.append(delegates[left])
        yield distance, delegates[left], delegates[right]


def describe(settings: AgglomerativeNodes, _: str) -> str:
    return f"found in each layer by agglomerative clustering of neighbouring voxels ({settings.linkage} linkage)"


METHOD = NodeFinder(describe, agglomerative_nodes)
