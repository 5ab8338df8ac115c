"""Histograms of the correlations of voxel pairs, made without holding the pairs."""

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import inline, kernel, next_uniform
from bids_app.base.seeds import Seed
from bids_app.base.simd import dot, prefetch
from bids_app.network.series import group_rows

R_BINS = 100
R_EDGES = np.linspace(-1, 1, R_BINS + 1)
_LEAST_WITHIN = 20_000
_AHEAD = 8  # pairs whose rows are on their way from memory
_TILE = 256  # rows that stay in the cache while a large node is gone through


def pair_histograms(
    unit: Array, members: Array, sizes: Array, n_sampled: int, seed: Seed, may_estimate: bool = False
) -> tuple[Array, Array]:
    """Counts of r within nodes (every pair) and between nodes (a sample, scaled up to all pairs).

    With `may_estimate`, the pairs within nodes are sampled too, where they are many.
    """
    order, starts = group_rows(members, len(sizes))
    n_within = int((sizes * (sizes - 1)).sum()) // 2
    n_between = (int(sizes.sum()) ** 2 - int((sizes**2).sum())) // 2
    state = np.array([seed.integer()], np.uint64)
    if n_between <= n_sampled:
        within = _all_pairs(unit, order, starts)
        return within, _all_pairs(unit, order, np.array([0, len(order)])) - within
    between = _sampled_pairs(unit, order, starts, n_sampled / (2 * n_between), False, state) * n_between
    if may_estimate and n_within > 4 * (count := max(n_sampled, _LEAST_WITHIN)):
        return _sampled_pairs(unit, order, starts, count / (2 * n_within), True, state) * n_within, between
    return _all_pairs(unit, order, starts), between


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
def _sampled_pairs(unit: Array, order: Array, starts: Array, rate: float, inside: bool, state: Array) -> Array:
    """Shares of r. Each voxel draws partners inside or outside its node, at `rate` for each that it could draw."""
    counts, waiting = np.zeros(R_BINS), np.zeros((_AHEAD, 2), np.int64)
    owed, drawn = next_uniform(state), 0
    for node in range(len(starts) - 1):
        first, size = starts[node], starts[node + 1] - starts[node]
        choices = size - 1 if inside else len(order) - size
        for place in range(first, first + size):
            owed += rate * choices
            while owed >= 1:
                owed -= 1
                partner = int(next_uniform(state) * choices)
                partner += first + (first + partner >= place) if inside else size * (partner >= first)
                slot = drawn % _AHEAD
                if drawn >= _AHEAD:
                    counts[_bin(dot(unit, waiting[slot, 0], unit, waiting[slot, 1]))] += 1
                waiting[slot, 0], waiting[slot, 1] = order[place], order[partner]
                prefetch(unit, order[place])
                prefetch(unit, order[partner])
                drawn += 1
    for slot in range(min(drawn, _AHEAD)):
        counts[_bin(dot(unit, waiting[slot, 0], unit, waiting[slot, 1]))] += 1
    for index in range(R_BINS):
        counts[index] /= drawn
    return counts
