"""Hundreds of leading eigenvectors of a sparse graph, by Chebyshev-filtered subspace iteration.

It is many times quicker than ARPACK for so many, and it does not miss repeated eigenvalues.
"""

import numpy as np
from scipy import linalg, sparse

from bids_app.base.arrays import Array
from bids_app.base.jit import bare_kernel

_PANEL = 64  # columns that are filtered together, so that they stay in the cache
# The log of what each pass may amplify. More would make the columns too alike for single precision.
_GAINS = (6.0, 6.0, *[9.0] * 60)


def leading_eigenvectors(matrix: sparse.csr_array, count: int, rng: np.random.Generator, tolerance: float) -> Array:
    """Those of the highest eigenvalues of a symmetric matrix whose spectrum lies in [-1, 1], in single precision.

    `tolerance` is the largest residual, as a share of the spread of the eigenvalues that are followed.
    """
    size, width = matrix.shape[0], -(-(count + max(20, count // 5)) // _PANEL) * _PANEL
    if size <= 4 * width:
        return linalg.eigh(matrix.toarray(), subset_by_index=(size - count, size - 1))[1].astype(np.float32)
    matrix = matrix.astype(np.float32)
    block = rng.random((size, width), np.float32) - np.float32(0.5)
    lowest, highest = float(matrix.diagonal().mean()), 1.0  # the first is any random vector's Rayleigh quotient
    for gain in _GAINS:
        product = _filter(matrix, block, lowest, highest, gain)
        try:
            values, rotation = _ritz_pairs(block, product)
        except linalg.LinAlgError:  # the columns became dependent after all
            block = np.linalg.qr(block)[0]
            values, rotation = _ritz_pairs(block, matrix @ block)
        block = block @ rotation
        lowest, highest = float(values[0]), float(values[-1])
        slowest = block[:, -count:][:, :8]
        residual = np.linalg.norm(matrix @ slowest - slowest * values[-count:][:8], axis=0).max()
        if residual <= max(tolerance * (highest - lowest), 1e-5):
            break
    return block[:, -count:]


def _filter(matrix: sparse.csr_array, block: Array, lowest: float, highest: float, gain: float) -> Array:
    """Damp the eigenvalues from -1 to `lowest` in `block`, and return the matrix times the result."""
    centre, radius = (lowest - 1) / 2, (lowest + 1) / 2
    degree = int(np.clip(gain / np.arccosh(max((highest - centre) / radius, 1.0001)), 2, 100))
    doubled = (2 / radius * (matrix - centre * sparse.eye_array(len(block)))).tocsr().astype(np.float32)
    product = np.empty_like(block)
    for start in range(0, block.shape[1], _PANEL):
        columns = slice(start, start + _PANEL)
        before = block[:, columns].copy()
        now = _step(doubled, before, np.zeros_like(before))
        now /= 2
        for _ in range(degree - 1):
            before, now = now, _step(doubled, now, before)
        before[:] = 0
        block[:, columns], product[:, columns] = now, _step(matrix, now, before)
    return product


def _ritz_pairs(block: Array, product: Array) -> tuple[Array, Array]:
    """Rising eigenvalues within the block's span, and the mixtures of its columns that are their unit vectors."""
    values, rotation = linalg.eigh((block.T @ product).astype(float), (block.T @ block).astype(float))
    return values, rotation.astype(np.float32)


def _step(matrix: sparse.csr_array, now: Array, before: Array) -> Array:
    """Overwrite `before` with matrix @ now − before."""
    _multiply(
        matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data, now.ravel(), before.ravel()
    )
    return before


@bare_kernel
def _multiply(starts: Array, others: Array, weights: Array, now: Array, before: Array) -> None:
    for row in range(len(starts) - 1):
        own = np.uint64(row * _PANEL)
        for column in range(_PANEL):
            before[own + np.uint64(column)] = -before[own + np.uint64(column)]
        for link in range(starts[row], starts[row + 1]):
            weight, other = weights[link], np.uint64(others[link] * _PANEL)
            for column in range(_PANEL):
                before[own + np.uint64(column)] += weight * now[other + np.uint64(column)]
