"""Normalised cut of the neighbour graph, by Yu and Shi's multiclass spectral method."""

import numpy as np
from scipy import linalg, sparse

from bids_app.base.arrays import Array, join, row_blocks
from bids_app.network.nodes.declaration import NodeFinder
from bids_app.network.nodes.dilation import dilate
from bids_app.network.nodes.graphs import largest_pieces, symmetric
from bids_app.network.nodes.voxels import Voxels
from bids_app.network.space import neighbor_pairs
from bids_app.spec.nodes import NcutNodes

# Thresholding leaves many small islands, and cutting one off is free. A self-link and an equal
# added degree give that a price, so that islands do not use up all the clusters.
_OFFSET = 0.5


def ncut_nodes(voxels: Voxels, settings: NcutNodes) -> Array:
    unit, size = voxels.unit, len(voxels.unit)
    first, second = neighbor_pairs(voxels.neighbors)
    blocks = row_blocks(len(first), unit.shape[1])
    r = join(np.einsum("ij,ij->i", unit[first[rows]], unit[second[rows]]) for rows in blocks)
    linked = (r >= settings.threshold) & (r > 0)
    graph = symmetric(first[linked], second[linked], r[linked], size)
    attached = np.flatnonzero(graph.sum(axis=1))
    labels = np.zeros(size, np.int64)
    if not len(attached):
        return labels
    graph = graph[attached][:, attached]
    scale = sparse.diags_array(1 / np.sqrt(graph.sum(axis=1) + 2 * _OFFSET))
    affinity = (scale @ (graph + _OFFSET * sparse.eye_array(len(attached))) @ scale).tocsr()
    rng = voxels.seed.rng()
    labels[attached] = 1 + _discretize(leading_eigenvectors(affinity, min(voxels.n_rois, len(attached)), rng), rng)
    return dilate(largest_pieces(labels, first, second), voxels.neighbors)


def leading_eigenvectors(matrix: sparse.csr_array, count: int, rng: np.random.Generator) -> Array:
    """The eigenvectors of the highest eigenvalues of a symmetric matrix whose spectrum lies in [-1, 1].

    Chebyshev-filtered subspace iteration: for hundreds of vectors it is several times quicker than
    ARPACK, and it does not miss repeated eigenvalues.
    """
    size = matrix.shape[0]
    block = np.linalg.qr(rng.standard_normal((size, min(size, count + max(20, count // 5)))))[0]
    for _ in range(100):
        product = matrix @ block
        values, rotation = np.linalg.eigh(block.T @ product)
        block = block @ rotation
        residual = product @ rotation[:, -count:] - block[:, -count:] * values[-count:]
        if np.linalg.norm(residual, axis=0).max() < 1e-5:
            break
        # The filter damps [-1, lowest value]; its degree stops short of making the block ill-conditioned.
        centre, radius = (values[0] - 1) / 2, (values[0] + 1) / 2
        doubled = (2 / radius * (matrix - centre * sparse.eye_array(size))).tocsr()
        degree = int(np.clip(12 / np.arccosh(max((1 - centre) / radius, 1.001)), 2, 60))
        for start in range(0, block.shape[1], 16):  # a few columns at a time stay in the cache
            before = np.ascontiguousarray(block[:, start : start + 16])
            now = doubled @ before / 2
            for _ in range(degree - 1):
                before, now = now, doubled @ now - before
            block[:, start : start + 16] = now / np.linalg.norm(now, axis=0)
        block = np.ascontiguousarray(linalg.qr(block, mode="economic", check_finite=False)[0])
    return block[:, -count:]


def _discretize(vectors: Array, rng: np.random.Generator) -> Array:
    """The partition closest to a rotation of the eigenvectors, or -1 for vertices that they do not reach."""
    lengths = np.linalg.norm(vectors, axis=1)
    reached = lengths > 1e-4 * lengths.max()
    rows = vectors[reached] / lengths[reached, None]
    size, count = rows.shape
    rotation, likeness = np.empty((count, count)), np.zeros(size)
    for column in range(count):
        rotation[:, column] = rows[np.argmin(likeness) if column else rng.integers(size)]
        likeness += np.abs(rows @ rotation[:, column])
    fit = 0.0
    for _ in range(30):
        cluster = np.argmax(rows @ rotation, axis=1)
        indicator = sparse.csr_array((np.ones(size), (cluster, np.arange(size))), shape=(count, size))
        left, strengths, right = linalg.svd(indicator @ rows, lapack_driver="gesvd")
        if strengths.sum() <= fit * (1 + 1e-5):
            break
        fit, rotation = strengths.sum(), right.T @ left.T
    result = np.full(len(vectors), -1)
    result[reached] = cluster
    return result


def describe(settings: NcutNodes, _: str) -> str:
    return f"a normalised cut of each layer's neighbour graph at r ≥ {settings.threshold:g} [@craddock2012]"


METHOD = NodeFinder(describe, ncut_nodes)
