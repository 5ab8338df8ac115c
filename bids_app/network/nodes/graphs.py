"""The neighbour graph as a sparse matrix."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bids_app.base.arrays import Array
from bids_app.base.jit import bare_kernel
from bids_app.base.simd import dot


def symmetric(first: Array, second: Array, weights: Array, size: int) -> sparse.csr_array:
    half = sparse.csr_array((weights, (first.astype(np.int32), second.astype(np.int32))), shape=(size, size))
    return half + half.T


def pieces(first: Array, second: Array, size: int) -> Array:
    """For each vertex, the number of its connected component."""
    return connected_components(symmetric(first, second, np.ones(len(first)), size), directed=False)[1]


def largest_pieces(labels: Array, first: Array, second: Array) -> Array:
    """Keep the largest contiguous piece of each cluster."""
    same = labels[first] == labels[second]
    piece = pieces(first[same], second[same], len(labels))
    order = np.lexsort((piece, -np.bincount(piece)[piece], labels))
    largest = piece[order[np.unique(labels[order], return_index=True)[1]]]
    return np.where(np.isin(piece, largest), labels, 0)


def pair_products(unit: Array, first: Array, second: Array) -> Array:
    """Pearson's r of each pair of rows of a `unit_window`."""
    products = np.empty(len(first))
    _pair_products(unit, np.ascontiguousarray(first), np.ascontiguousarray(second), products)
    return products


@bare_kernel
def _pair_products(unit: Array, first: Array, second: Array, products: Array) -> None:
    for pair in range(len(products)):
        products[pair] = dot(unit, first[pair], unit, second[pair])
