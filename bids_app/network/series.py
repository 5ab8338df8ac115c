"""Kernels on the series of one window."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bids_app.base.arrays import Array, ratio
from bids_app.base.jit import bare_kernel, inline, kernel
from bids_app.base.simd import LANES, dot
from bids_app.signal.run import columns

UnitWindows = Callable[[Array], Array]  # `unit_window` of one run, for some volumes
SHARED_BYTES = 2**27


def varying_rows(series: Array, volumes: Array) -> Array:
    """Which rows are not constant over these volumes."""
    varies = series[:, volumes[0]] != series[:, volumes[1]]
    doubtful = np.flatnonzero(~varies)
    varies[doubtful] = np.ptp(series[np.ix_(doubtful, volumes)], axis=1) > 0
    return varies


def aligned_empty(shape: tuple[int, ...], dtype: type) -> Array:
    """An array that starts on a cache line, so that no vector load spans two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def unit_window(series: Array, volumes: Array) -> Array:
    """Rows in double precision, centred and of length 1, so that a dot product is Pearson's r.

    Constant rows become 0, and all are padded with zeros for the vector kernels.
    """
    window = aligned_empty((len(series), -(-len(volumes) // LANES) * LANES), np.float64)
    standardize = _standardize_single if series.dtype == np.float32 else _standardize_double
    standardize(_plain(series), np.ascontiguousarray(volumes, np.int64), window, np.ones((1, window.shape[1])))
    return window


def shared_windows(series: Array) -> UnitWindows:
    """Keeps the windows of a small run, for its nodes and measures to share. They must not be written to."""
    if series.size * 8 > SHARED_BYTES:
        return partial(unit_window, series)
    kept: dict[bytes, Array] = {}

    def window(volumes: Array) -> Array:
        if (unit := kept.get(key := volumes.tobytes())) is None:
            unit = unit_window(series, volumes)
            if unit.nbytes * len(kept) < SHARED_BYTES:
                kept[key] = unit
        return unit

    return window


def _plain(series: Array) -> Array:
    return np.require(series, np.float32 if series.dtype == np.float32 else np.float64, ("C", "W"))


@inline
def _standardize(series: Array, volumes: Array, window: Array, ones: Array) -> None:
    length, start = len(volumes), volumes[0]
    is_whole = _is_consecutive(volumes)
    for row in range(len(window)):
        # Taking the first value off makes a constant row exactly 0.
        values, source, first = window[row], series[row, start:], np.float64(series[row, start])
        if is_whole:
            for t in range(length):
                values[t] = source[t] - first
        else:
            for t in range(length):
                values[t] = series[row, volumes[t]] - first
        for t in range(length, len(values)):
            values[t] = 0
        centre = dot(window, row, ones, 0) / length
        for t in range(length):
            values[t] -= centre
        squares = dot(window, row, window, row)
        scale = 1 / np.sqrt(squares) if squares > 0 else 0.0
        for t in range(len(values)):
            values[t] *= scale


@inline
def _is_consecutive(volumes: Array) -> bool:
    steps = 0
    for t in range(1, len(volumes)):
        steps += volumes[t] == volumes[t - 1] + 1
    return steps == len(volumes) - 1


@bare_kernel
def _standardize_single(series: Array, volumes: Array, window: Array, ones: Array) -> None:
    _standardize(series, volumes, window, ones)


@bare_kernel
def _standardize_double(series: Array, volumes: Array, window: Array, ones: Array) -> None:
    _standardize(series, volumes, window, ones)


def node_sums(rows: Array, members: Array, count: int, volumes: Array | None = None) -> Array:
    """The sum of the rows of each of the nodes 1 to `count`, at these ascending volumes or at all."""
    if volumes is not None and not len(volumes):
        return np.zeros((count, 0))
    first, stop = (0, rows.shape[1]) if volumes is None else (volumes[0], volumes[-1] + 1)
    sums = np.zeros((count, stop - first))
    add = _add_rows_single if rows.dtype == np.float32 else _add_rows_double
    add(_plain(rows), np.ascontiguousarray(members, np.uint16), int(first), sums)
    return sums if volumes is None else sums[:, columns(volumes - first)]


@inline
def _add_rows(rows: Array, members: Array, first: int, sums: Array) -> None:
    for row in range(len(rows)):
        if members[row]:
            total, values = sums[members[row] - 1], rows[row, first:]
            for t in range(len(total)):
                total[t] += values[t]


@bare_kernel
def _add_rows_single(rows: Array, members: Array, first: int, sums: Array) -> None:
    _add_rows(rows, members, first, sums)


@bare_kernel
def _add_rows_double(rows: Array, members: Array, first: int, sums: Array) -> None:
    _add_rows(rows, members, first, sums)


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
