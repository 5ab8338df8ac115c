"""Kernels on the series of one window."""

import numpy as np

from bids_app.base.arrays import Array, ratio
from bids_app.base.jit import kernel
from bids_app.base.simd import LANES, dot
from bids_app.signal.run import columns


def varying_rows(series: Array, volumes: Array) -> Array:
    """Which rows are not constant over these volumes."""
    varies = series[:, volumes[0]] != series[:, volumes[1]]
    doubtful = np.flatnonzero(~varies)
    varies[doubtful] = np.ptp(series[np.ix_(doubtful, volumes)], axis=1) > 0
    return varies


def padded_window(series: Array, volumes: Array) -> Array:
    """The window in double precision, with rows padded by zeros for the vector kernels."""
    window = aligned_empty((len(series), -(-len(volumes) // LANES) * LANES), np.float64)
    window[:, : len(volumes)] = series[:, columns(volumes)]
    window[:, len(volumes) :] = 0
    return window


def aligned_empty(shape: tuple[int, ...], dtype: type) -> Array:
    """An array that starts on a cache line, so that no vector load spans two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def unit_window(series: Array, volumes: Array) -> Array:
    """Padded rows, centred and of length 1, so that a dot product is Pearson's r. Constant rows become 0."""
    window = padded_window(series, volumes)
    _standardize(window, len(volumes))
    return window


@kernel
def _standardize(window: Array, length: int) -> None:
    ones = np.ones((1, window.shape[1]))
    for row in range(len(window)):
        # Taking the first value off makes a constant row exactly 0.
        first = window[row, 0]
        for t in range(length):
            window[row, t] -= first
        centre = dot(window, row, ones, 0) / length
        for t in range(length):
            window[row, t] -= centre
        squares = dot(window, row, window, row)
        scale = 1 / np.sqrt(squares) if squares > 0 else 0.0
        for t in range(length):
            window[row, t] *= scale


def node_sums(rows: Array, members: Array, count: int) -> Array:
    """The sum of the rows of each of the nodes 1 to `count`."""
    return _node_sums(np.ascontiguousarray(rows, float), np.ascontiguousarray(members, np.uint16), count)


@kernel
def _node_sums(rows: Array, members: Array, count: int) -> Array:
    sums = np.zeros((count, rows.shape[1]))
    for row in range(len(rows)):
        if members[row]:
            total, values = sums[members[row] - 1], rows[row]
            for t in range(len(values)):
                total[t] += values[t]
    return sums


def consistency_from_sums(sums: Array, sizes: Array) -> Array:
    """The mean r over pairs of a node's voxels, from the sum of their unit series."""
    return np.where(sizes == 1, 1.0, ratio(np.einsum("ij,ij->i", sums, sums) - sizes, sizes * (sizes - 1.0)))


@kernel
def group_rows(members: Array, count: int) -> tuple[Array, Array]:
    """Rows sorted by node: node i (from 0) has ``order[starts[i]:starts[i + 1]]``."""
    starts = np.zeros(count + 2, np.int64)
    for member in members:
        if member:
            starts[member + 1] += 1
    for node in range(1, count + 2):
        starts[node] += starts[node - 1]
    order = np.empty(starts[-1], np.int64)
    for row in range(len(members)):
        if members[row]:
            order[starts[members[row]]] = row
            starts[members[row]] += 1
    return order, starts[:-1]
