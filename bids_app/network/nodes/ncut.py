"""Normalised cut of the neighbour graph, by Yu and Shi's multiclass spectral method."""

import numpy as np
from scipy import linalg, sparse

from bids_app.base.arrays import Array
from bids_app.network.nodes.declaration import NodeFinder
from bids_app.network.nodes.dilation import dilate
from bids_app.network.nodes.eigenvectors import leading_eigenvectors
from bids_app.network.nodes.graphs import largest_pieces, pair_products, symmetric
from bids_app.network.nodes.voxels import Voxels
from bids_app.network.space import neighbor_pairs
from bids_app.spec.nodes import NcutNodes

# Thresholding leaves many small islands, and cutting one off is free. A self-link and an equal
# added degree give that a price, so that islands do not use up all the clusters.
_OFFSET = 0.5
_TOLERANCE = 0.03  # of the eigenvectors; exact ones give the same consistency
_SAMPLED = 32  # vertices for each cluster, on which the rotation is found first
_SETTLED = 3e-4


def ncut_nodes(voxels: Voxels, settings: NcutNodes) -> Array:
    first, second = neighbor_pairs(voxels.neighbors)
    r = pair_products(voxels.unit, first, second)
    linked = (r >= settings.threshold) & (r > 0)
    graph = symmetric(first[linked], second[linked], r[linked], len(voxels.unit))
    return dilate(largest_pieces(cut(graph, voxels.n_rois, voxels.seed.rng()), first, second), voxels.neighbors)


def cut(graph: sparse.csr_array, count: int, rng: np.random.Generator) -> Array:
    """At most `count` clusters, from 1. A vertex with no link, or on an island that gets no cluster, has 0."""
    attached = np.flatnonzero(graph.sum(axis=1))
    labels = np.zeros(graph.shape[0], np.int64)
    if not len(attached):
        return labels
    graph = graph[attached][:, attached]
    scale = sparse.diags_array(1 / np.sqrt(graph.sum(axis=1) + 2 * _OFFSET))
    affinity = (scale @ (graph + _OFFSET * sparse.eye_array(len(attached))) @ scale).tocsr()
    labels[attached] = 1 + _discretize(leading_eigenvectors(affinity, min(count, len(attached)), rng, _TOLERANCE), rng)
    return labels


def _discretize(vectors: Array, rng: np.random.Generator) -> Array:
    """The partition closest to a rotation of the eigenvectors, or -1 for vertices that they do not reach."""
    lengths = np.linalg.norm(vectors, axis=1)
    reached = lengths > 1e-4 * lengths.max()
    rows = vectors[reached] / lengths[reached, None]
    count = rows.shape[1]
    sample = rows[rng.permutation(len(rows))[: _SAMPLED * count]]
    rotation, likeness = np.empty((count, count), rows.dtype), np.zeros(len(sample))
    for column in range(count):
        rotation[:, column] = sample[np.argmin(likeness)]
        likeness += np.abs(sample @ rotation[:, column])
    for own in (sample, rows):
        rotation = _rotate(own, rotation)
    result = np.full(len(vectors), -1)
    result[reached] = np.argmax(rows @ rotation, axis=1)
    return result


def _rotate(rows: Array, rotation: Array) -> Array:
    """Take the nearest partition and the rotation that is nearest to it in turn, until the fit stops rising."""
    (size, count), fit = rows.shape, 0.0
    for _ in range(30):
        cluster = np.argmax(rows @ rotation, axis=1)
        indicator = sparse.csr_array((np.ones(size, rows.dtype), (cluster, np.arange(size))), shape=(count, size))
        try:
            left, strengths, right = linalg.svd(indicator @ rows)
        except linalg.LinAlgError:  # the quick driver, rarely, does not converge
            left, strengths, right = linalg.svd(indicator @ rows, lapack_driver="gesvd")
        rotation = right.T @ left.T
        if strengths.sum() <= fit * (1 + _SETTLED):
            break
        fit = strengths.sum()
    return rotation


def describe(settings: NcutNodes, _: str) -> str:
    return f"a normalised cut of each layer's neighbour graph at r ≥ {settings.threshold:g} [@craddock2012]"


METHOD = NodeFinder(describe, ncut_nodes)
