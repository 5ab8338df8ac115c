"""Small helpers for arrays in which NaN marks a missing value."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def ratio(top: Any, bottom: Any) -> Any:
    """top / bottom, and NaN where bottom is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.asarray(bottom) != 0, np.true_divide(top, bottom), np.nan)[()]


def mean(values: Any, axis: int | None = None) -> Any:
    """The mean of the values that are there, and NaN, without a warning, if none is."""
    values = np.asarray(values, float)
    return ratio(np.nansum(values, axis), np.sum(~np.isnan(values), axis))


def sd(values: Array) -> Any:
    """The sample standard deviation along the first axis; exactly 0 where all values are the same."""
    shifted = values - np.fmax.reduce(values, axis=0, initial=np.nan)
    squares = np.nansum((shifted - mean(shifted, 0)) ** 2, 0)
    return np.sqrt(ratio(squares, np.maximum(np.sum(~np.isnan(values), 0) - 1, 0)))


def join(parts: Iterable[Array], dtype: type = float) -> Array:
    """`np.concatenate` that also takes no parts."""
    return np.concatenate([np.empty(0, dtype), *parts])


def row_blocks(n_rows: int, row_length: int, /, *, values: int = 2**19) -> Iterator[slice]:
    """Slices of rows that each hold about `values` values."""
    step = max(64, values // max(row_length, 1))
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def distinct(labels: Array) -> tuple[Array, Array, Array]:
    """The different labels in order, the place of each label among them, and their counts.

    As `np.unique`, but small labels are counted, which is quicker than sorting.
    """
    if not len(labels) or labels.min() < 0 or labels.max() > 2**16:
        return np.unique(labels, return_inverse=True, return_counts=True)
    counts = np.bincount(labels)
    present = np.flatnonzero(counts)
    return present.astype(labels.dtype), (np.cumsum(counts > 0) - 1)[labels], counts[present]
