"""Histograms of the correlations of voxel pairs, made without holding the pairs."""

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import inline, kernel, next_uniform
from bids_app.base.seeds import Seed
from bids_app.base.simd import dot
from bids_app.network.series import group_rows

R_BINS = 100
R_EDGES = np.linspace(-1, 1, R_BINS + 1)
_TILE = 256  # rows that stay in the cache while a large node is gone through


def pair_histograms(unit: Array, members: Array, sizes: Array, n_sampled: int, seed: Seed) -> tuple[Array, Array]:
    """Counts of r within nodes (every pair) and between nodes (a sample, scaled up to all pairs)."""
    order, starts = group_rows(members, len(sizes))
    within = _all_pairs(unit, order, starts)
    n_between = (int(sizes.sum()) ** 2 - int((sizes**2).sum())) // 2
    if n_between <= n_sampled:
        return within, _all_pairs(unit, order, np.array([0, len(order)])) - within
    state = np.array([seed.integer()], np.uint64)
    return within, _sampled_pairs(unit, order, starts, n_sampled / (2 * n_between), state) * n_between


@inline
def _bin(r: float) -> int:
    return min(max(int((r + 1) * (R_BINS / 2)), 0), R_BINS - 1)


@kernel
def _all_pairs(unit: Array, order: Array, starts: Array) -> Array:
    counts = np.zeros(R_BINS, np.int64)
    for node in range(len(starts) - 1):
        stop = starts[node + 1]
        for tile in range(starts[node], stop, _TILE):
            for later in range(tile + 1, stop):
                row = order[later]
                for other in order[tile : min(tile + _TILE, later)]:
                    counts[np.uint64(_bin(dot(unit, row, unit, other)))] += 1
    return counts


@kernel
def _sampled_pairs(unit: Array, order: Array, starts: Array, rate: float, state: Array) -> Array:
    """Shares of r. Each voxel draws partners outside its node, at `rate` for each that it could draw."""
    counts = np.zeros(R_BINS)
    owed = next_uniform(state)
    for node in range(len(starts) - 1):
        first, size = starts[node], starts[node + 1] - starts[node]
        for row in order[first : first + size]:
            owed += rate * (len(order) - size)
            while owed >= 1:
                owed -= 1
                partner = int(next_uniform(state) * (len(order) - size))
                counts[_bin(dot(unit, row, unit, order[partner + size * (partner >= first)]))] += 1
    total = 0.0
    for count in counts:
        total += count
    for index in range(R_BINS):
        counts[index] /= total
    return counts
