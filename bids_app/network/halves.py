"""Splitting windows into two halves that share no noise, so that one can judge what was fitted to the other."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bids_app.base.arrays import Array
from bids_app.network.series import unit_window

MIN_HALF = 5  # volumes
_SAMPLED_ROWS = 512
_LEAST_GAP = 0.05  # of a window
# The correlation between the two halves' errors in r: what a gap aims at, and the most that is accepted.
_SMALL_LEAK, _LARGEST_LEAK = 0.01, 0.12


def autocorrelation(series: Array, windows: Sequence[Array]) -> Array:
    """The mean autocorrelation of a sample of rows at every lag, from the windows' volumes alone."""
    volumes = np.unique(np.concatenate(windows))
    sample = series[:: max(1, len(series) // _SAMPLED_ROWS)]
    span = int(volumes[-1] - volumes[0]) + 1
    placed = np.zeros((len(sample) + 1, span))
    placed[0, volumes - volumes[0]] = 1
    placed[1:, volumes - volumes[0]] = unit_window(sample, volumes)[:, : len(volumes)]
    power = np.abs(np.fft.rfft(placed, 2 * span)) ** 2
    pairs, products = np.fft.irfft([power[0], power[1:].sum(axis=0)])[:, :span]
    if products[0] <= 0:
        return np.eye(1, span)[0]
    covariance = products / np.maximum(pairs, len(volumes) / 4)  # lags with few pairs shrink towards 0
    return covariance / covariance[0]


def degrees_of_freedom(volumes: Array, correlation: Array) -> float:
    """One over the variance of r between unrelated series with this autocorrelation: n − 1 for white noise."""
    covariance = _covariance(volumes, volumes, correlation)
    squares = (covariance**2).sum()
    return float(np.trace(covariance) ** 2 / squares) if squares > 1e-12 else 1.0


def split(windows: Sequence[Array], correlation: Array) -> tuple[list[Array], list[Array]] | None:
    """Two halves of each window, which are both empty if it is too short; None if all are.

    A volume is on the same side in every window, and no two volumes of different sides are within the gap.
    """
    lengths = [len(volumes) for volumes in windows if len(volumes) > 2 * MIN_HALF]
    gap = _gap(int(np.median(lengths)), correlation) if lengths else None
    if gap is None:
        return None
    used = np.unique(np.concatenate(windows))
    side = np.full(used[-1] + 1, -1)
    if len(used) == sum(map(len, windows)):
        # Every second window is turned round, so that adjoining windows need no gap between them.
        for turn, volumes in enumerate(sorted(windows, key=lambda volumes: volumes[0])):
            side[volumes] = (np.arange(len(volumes)) >= len(volumes) // 2) ^ (turn % 2)
    else:
        side[used] = np.arange(len(used)) // (min(lengths) // 2) % 2
    for before, after in [pair for pair in pairwise(used) if side[pair[0]] != side[pair[1]]]:
        lacking = max(0, gap - (after - before - 1))
        side[max(0, before + 1 - lacking // 2) : after + (lacking + 1) // 2] = -1
    halves = [[volumes[side[volumes] == which] for which in (0, 1)] for volumes in windows]
    halves = [pair if min(map(len, pair)) >= MIN_HALF else [used[:0]] * 2 for pair in halves]
    first, second = map(list, zip(*halves, strict=True))
    return (first, second) if any(map(len, first)) else None


def _gap(length: int, correlation: Array) -> int | None:
    """The fewest volumes to leave out of the middle of a window for its halves to be nearly independent."""
    least = max(1, round(_LEAST_GAP * length))
    leaks = {}
    for gap in range(least, min(length // 3, length - 2 * MIN_HALF) + 1, max(1, length // 80)):
        half = np.arange((length - gap) // 2)
        between, within = (_covariance(half, half + shift, correlation) for shift in (len(half) + gap, 0))
        leaks[gap] = (between**2).sum() / max((within**2).sum(), 1e-12)
        if leaks[gap] <= _SMALL_LEAK:
            return gap
    # A few strong signals, or a task's rhythm, leave a floor that no gap removes.
    enough = min(_LARGEST_LEAK, min(leaks.values(), default=0) + _SMALL_LEAK)
    return next((gap for gap, leak in leaks.items() if leak <= enough), None)


def _covariance(rows: Array, columns: Array, correlation: Array) -> Array:
    """Between two sets of volumes, once each set is centred."""
    covariance = correlation[np.abs(rows[:, None] - columns)]
    covariance = covariance - covariance.mean(axis=0)
    return covariance - covariance.mean(axis=1, keepdims=True)
