"""Regional homogeneity: Kendall's W over a voxel and its neighbours."""

import numpy as np

from bids_app.base.arrays import Array, row_blocks
from bids_app.base.jit import kernel
from bids_app.base.simd import LANES, rank_lanes

_LONGEST_COUNTED = 1000  # volumes; counting is quadratic, but vectorised and quicker than sorting up to here


def reho(unit: Array, length: int, neighbors: Array) -> Array:
    """W for each row, with mean ranks for ties and no tie correction; 0 with no neighbour."""
    # Ranks are doubled and centred, which makes them, and every sum below, whole numbers.
    ranks = np.zeros(unit.shape, np.int32)
    if length <= _LONGEST_COUNTED:
        _count_ranks(unit, length, ranks)
    else:
        from scipy.stats import rankdata

        for rows in row_blocks(*unit.shape):
            ranks[rows, :length] = 2 * rankdata(unit[rows, :length], axis=1) - (length + 1)
    return _concordance(ranks, neighbors) * (3 / (length**3 - length))


@kernel
def _count_ranks(unit: Array, length: int, ranks: Array) -> None:
    rounded = np.full(unit.shape[1], np.nan, np.float32)  # which is neither less nor more than anything
    for row in range(len(unit)):
        for t in range(length):
            rounded[t] = unit[row, t]
        for t in range(0, length, LANES):
            rank_lanes(ranks, row, rounded, t, length)
        ordered_pairs = 0
        for t in range(length):
            ordered_pairs += ranks[row, t]
            ranks[row, t] = 2 * ranks[row, t] + 1 - length
        if ordered_pairs == length * (length - 1) // 2:
            continue  # no ties in single precision, so the order is the exact one
        for t in range(length):
            own, rank = unit[row, t], 0
            for other in range(length):
                rank += (unit[row, other] < own) - (unit[row, other] > own)
            ranks[row, t] = rank


@kernel
def _concordance(ranks: Array, neighbors: Array) -> Array:
    result = np.zeros(len(ranks))
    width = ranks.shape[1]
    sums = np.empty(width, np.int32)
    for row in range(len(ranks)):
        for t in range(width):
            sums[t] = ranks[row, t]
        raters = 1
        for slot in range(neighbors.shape[1]):
            other = neighbors[row, slot]
            if other >= 0:
                raters += 1
                for t in range(width):
                    sums[t] += ranks[other, t]
        if raters > 1:
            squares = np.int64(0)
            for t in range(width):
                squares += np.int64(sums[t]) * np.int64(sums[t])
            result[row] = squares / raters**2
    return result
