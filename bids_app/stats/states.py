"""Connectivity states: k-means on layers, and each run's way through them."""

import numpy as np

from bids_app.base.arrays import Array, ratio
from bids_app.base.errors import DataError
from bids_app.base.seeds import Seed


def find_centres(layers: Array, k: int, seed: Seed) -> Array:
    """The centres of k-means on layers × edges, the commonest state first."""
    from sklearn.cluster import KMeans

    if len(layers) < k:
        raise DataError(f"{len(layers)} layers cannot be divided into {k} states.", "Lower group.states.k.")
    layers = layers - (centre := layers.mean(axis=0))
    points = layers
    if len(layers) < layers.shape[1]:  # the same distances in far fewer dimensions
        values, vectors = np.linalg.eigh((layers @ layers.T).astype(float))
        points = vectors * np.sqrt(np.maximum(values, 0))
    state = KMeans(k, n_init=10, random_state=seed.legacy()).fit_predict(points)
    sizes = np.bincount(state, minlength=k)
    if not sizes.all():
        raise DataError(f"The layers have fewer than {k} distinct patterns.", "Lower group.states.k.")
    return np.array(
        [centre + layers[state == index].mean(axis=0, dtype=float) for index in np.argsort(-sizes, kind="stable")]
    )


def nearest_state(layer: Array, centres: Array) -> int:
    return int(np.argmax(centres @ layer - (centres**2).sum(axis=1) / 2))


def describe_visits(states: Array, k: int) -> tuple[dict[str, Array], dict[str, Array]]:
    """The columns of the states and transitions tables, for states from 0. A gap is -1, and ends a visit."""
    layers = np.bincount(states[states >= 0], minlength=k)
    starts = states[np.diff(states, prepend=-1) != 0]
    visits = np.bincount(starts[starts >= 0], minlength=k)
    linked = (states[:-1] >= 0) & (states[1:] >= 0)
    steps = np.bincount((states[:-1] * k + states[1:])[linked], minlength=k * k).reshape(k, k)
    numbers = np.arange(1, k + 1)
    return (
        {"state": numbers, "occupancy": ratio(layers, layers.sum()), "dwell_time": ratio(layers, visits)},
        {
            "from_state": np.repeat(numbers, k),
            "to_state": np.tile(numbers, k),
            "count": steps.ravel(),
            "probability": ratio(steps, steps.sum(axis=1, keepdims=True)).ravel(),
        },
    )
