"""How well a measure repeats: ICC(A,1), the absolute agreement of single measurements (McGraw and Wong, 1996)."""

import numpy as np
from scipy.special import fdtri

from bids_app.base.arrays import Array, ratio
from bids_app.stats.design import SMALLEST_CELL


def icc(values: Array, alpha: float = 0.05) -> dict[str, Array]:
    """For people × occasions × keys. Of each key, only people with every occasion count."""
    k, complete = values.shape[1], np.asarray(~np.isnan(values).any(axis=1))
    count = complete.sum(axis=0)
    n, weight = np.where(count < SMALLEST_CELL, np.nan, count), complete[:, None]
    values = np.where(weight, values, 0)
    scale = (values**2).sum(axis=(0, 1))
    values = (values - values.sum(axis=(0, 1)) / (n * k)) * weight
    person, occasion = values.mean(axis=1, keepdims=True), values.sum(axis=0) / n
    rows = k * (person**2).sum(axis=(0, 1)) / (n - 1)
    columns = n * (occasion**2).sum(axis=0) / (k - 1)
    error = (((values - person - occasion) * weight) ** 2).sum(axis=(0, 1)) / ((n - 1) * (k - 1))
    rows = np.where((values**2).sum(axis=(0, 1)) > 1e-20 * scale, rows, np.nan)  # or nothing but rounding varies
    found = ratio(rows - error, rows + (k - 1) * error + k * (columns - error) / n)

    a, b = k * found * columns, (n * (1 + (k - 1) * found) - k * found) * error
    df = ratio((a + b) ** 2, a**2 / (k - 1) + b**2 / ((n - 1) * (k - 1)))
    upper, lower = fdtri(n - 1, df, 1 - alpha / 2), fdtri(df, n - 1, 1 - alpha / 2)
    rest = k * columns + (k * n - k - n) * error
    with np.errstate(invalid="ignore", over="ignore"):
        low = ratio(n * (rows - upper * error), upper * rest + n * rows)
        high = ratio(n * (lower * rows - error), rest + n * lower * rows)
    is_exact = found >= 1 - 1e-12
    return {"n": count, "icc": found, "ci_low": np.where(is_exact, 1, low), "ci_high": np.where(is_exact, 1, high)}
