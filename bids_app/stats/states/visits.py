"""A run's way through the states."""

from typing import NamedTuple

import numpy as np

from bids_app.base.arrays import Array, ratio


class Visits(NamedTuple):
    """The measured columns of three tables."""

    states: dict[str, Array]
    transitions: dict[str, Array]
    statesummary: dict[str, Array]


def describe_visits(states: Array, k: int) -> Visits:
    """For states from 0. A gap is -1: it ends a visit, and no step leads into it, out of it or across it."""
    points = np.bincount(states[states >= 0], minlength=k)
    starts = states[np.diff(states, prepend=-1) != 0]
    visits = np.bincount(starts[starts >= 0], minlength=k)
    linked = (states[:-1] >= 0) & (states[1:] >= 0)
    steps = np.bincount((states[:-1] * k + states[1:])[linked], minlength=k * k).reshape(k, k)
    return Visits(
        {"occupancy": ratio(points, points.sum()), "dwell_time": ratio(points, visits)},
        {"count": steps.ravel(), "probability": ratio(steps, steps.sum(axis=1, keepdims=True)).ravel()},
        {
            "switching_rate": ratio([steps.sum() - steps.trace()], steps.sum()),
            "dwell_time": ratio([points.sum()], visits.sum()),
        },
    )


def visit_keys(k: int) -> Visits:
    """The key columns of the same tables."""
    numbers = np.arange(1, k + 1)
    return Visits({"state": numbers}, {"from_state": np.repeat(numbers, k), "to_state": np.tile(numbers, k)}, {})
