"""Choosing the cost of a change of label on volumes that the fit has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from bids_app.base.arrays import Array, ratio
from bids_app.base.seeds import Seed
from bids_app.base.threads import thread_map
from bids_app.network.nodes.tracking import Tracker, Windows

COSTS = (8.0, 4.0, 2.0, 1.0, 0.5, 0.25)
LEVEL = 0.005
LEAST_CARRIED_OVER = 0.25
_SHIFTS = 3


@dataclass
class Trial:
    """A row of the table `switchcosts`. The last two are found only where they decide."""

    switch_cost: float
    held_out_gain: float = np.nan
    p_timing: float = np.nan
    carried_over: float = np.nan


def choose_cost(
    halves: Sequence[Windows], start: Array, neighbors: Array, min_size: int, seed: Seed, threads: int
) -> tuple[float, list[Trial]]:
    """The cost that predicts best, among those whose moves are rightly timed; infinite if there is none.

    Each half is fitted from the labels `start` at falling costs, and is scored on the other half.
    """
    n_layers = len(halves[0].lengths)
    fits = [Tracker(half, np.repeat(start[:, None], n_layers, axis=1)) for half in halves]
    count = min(_SHIFTS, n_layers - 1)
    shifts = [round(n_layers * (index + 1) / (count + 1)) for index in range(count)]

    def fitted(cost: float) -> list[Array]:
        def fit(side: int) -> Array:
            rounds = 4 if cost == np.inf else 2  # each later cost starts near its optimum
            return fits[side].settle(neighbors, cost, min_size, (seed / side / cost).rng(), rounds)

        return list(thread_map(fit, (0, 1), threads))

    def scores(labels: list[Array], shift: int = 0) -> Array:
        """Regions × layers, when each half's windows get the labels of the layer `shift` before them."""
        parts = thread_map(lambda side: fits[side].scores(np.roll(labels[side], shift, 1), start), (0, 1), threads)
        return np.sum(list(parts), axis=0) / (np.count_nonzero(start) * halves[0].weights.sum())

    def advantages(labels: list[Array]) -> Array:
        return scores(labels) - np.mean([scores(labels, shift) for shift in shifts], axis=0)

    still = scores(fitted(np.inf)[::-1]).sum()
    trials, gainful = [Trial(np.inf, 0.0)], []
    for cost in COSTS:
        labels = fitted(cost)
        trials.append(Trial(cost, scores(labels[::-1]).sum() - still))
        if trials[-1].held_out_gain > 0:
            gainful.append((trials[-1], labels))
        if len(trials) > 3 and trials[-1].held_out_gain < trials[-2].held_out_gain < trials[-3].held_out_gain:
            break
    # A lower cost also frees the search from a poor optimum, and so can gain on a run that never changes.
    # Such labels suit every window alike, while those that follow real change suit their own window best.
    for trial, labels in sorted(gainful, key=lambda found: -found[0].held_out_gain):
        held_out = advantages(labels[::-1])
        trial.p_timing = _timing_p(held_out, halves[0])
        if trial.p_timing <= LEVEL:
            # The test alone is liberal in large runs: regions share slow waves, and a little noise crosses the gap.
            trial.carried_over = float(ratio(held_out.sum(), advantages(labels).sum()))
            if trial.carried_over >= LEAST_CARRIED_OVER:
                return trial.switch_cost, trials
    return np.inf, trials


def _timing_p(advantages: Array, windows: Windows) -> float:
    """A one-sided t test. A node's voxels share noise, as do overlapping windows, so they count as one value."""
    order = np.argsort(windows.volumes[:, 0], kind="stable")
    stretch = (np.cumsum(windows.weights[order]) - windows.weights[order] / 2).astype(int)
    values = np.add.reduceat(advantages[:, order], np.unique(stretch, return_index=True)[1], axis=1).ravel()
    error = values.std(ddof=1) / np.sqrt(len(values))
    return float(stdtr(len(values) - 1, -values.mean() / error)) if error > 1e-9 else 1.0
