"""States as the centres of k-means: of layers' edges, of leading eigenvectors, or of z-scored volumes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError
from bids_app.base.seeds import Seed
from bids_app.stats.states.model import Points, once
from bids_app.stats.states.whitening import unit_rows

_RESTARTED_VOLUMES = 3000


@dataclass(frozen=True)
class Centres:
    centres: Array  # states × features
    converged: bool = True

    @property
    def k(self) -> int:
        return len(self.centres)

    def assign(self, points: Points) -> tuple[Array, float]:
        """The nearest centres. A point scores its silhouette: 1 − the distance to that centre over that to the next."""
        values = np.asarray(points.values, float)
        squares = (self.centres**2).sum(axis=1) - 2 * values @ self.centres.T
        two = np.sort(squares, axis=1)[:, :2] + np.einsum("ij,ij->i", values, values)[:, None]
        nearest, second = np.sqrt(np.maximum(two, np.finfo(float).tiny)).T
        return squares.argmin(axis=1), float((1 - nearest / second).sum())


class Directions(Centres):
    """Centres of whitened layers, of which only the direction counts.

    A centre's length is partly the noise of the layers that it was fitted to, so by distance other people's layers
    would fall to the shortest. And with all points nearly orthogonal, the silhouette always prefers two states.
    """

    def assign(self, points: Points) -> tuple[Array, float]:
        """The centres at the least angle. A point, whose length is 1, scores the cosine of that angle."""
        cosines = points.values @ self._directions.T
        return cosines.argmax(axis=1), float(cosines.max(axis=1).sum())

    @cached_property
    def _directions(self) -> Array:
        return unit_rows(self.centres)


def fit_layers(sample: Sequence[Points], k: int, seed: Seed) -> Centres:
    cloud = once(sample, "cloud", lambda: _Cloud(np.concatenate([points.values for points in sample])))
    return Centres(cloud.centres(k, seed))


def fit_components(sample: Sequence[Points], k: int, seed: Seed, components: int) -> Directions:
    """k-means on the leading principal components, whose centres are then written in the features.

    Whitened layers are all but orthogonal. Among all features, each is held in its cluster by its own part in the
    centre, and the result of k-means depends on its start.
    """
    count = max(components, k)
    centre, axes, scores = once(sample, ("components", count), lambda: _principal_components(sample, count))
    centres = centre + find_centres(scores, k, seed) @ axes.T
    unordered = Directions(centres)
    states = np.concatenate([unordered.assign(points)[0] for points in sample])
    return Directions(centres[np.argsort(-np.bincount(states, minlength=k), kind="stable")])


def _principal_components(sample: Sequence[Points], count: int) -> tuple[Array, Array, Array]:
    layers = np.concatenate([points.values for points in sample])
    layers -= (centre := layers.mean(axis=0))
    axes = leading_axes(layers, count)
    return centre, axes, layers @ axes


def leading_axes(layers: Array, count: int) -> Array:
    """Features × at most so many principal axes of centred layers."""
    from scipy.linalg import eigh

    is_wide = len(layers) < layers.shape[1]
    products = (layers @ layers.T if is_wide else layers.T @ layers).astype(float)
    leading = (max(0, len(products) - count), len(products) - 1)
    variances, vectors = eigh(products, subset_by_index=leading)
    kept = variances > 1e-6 * variances[-1]
    if not kept.any():
        raise DataError("The layers do not differ.", "Check the input, and use shorter windows.")
    axes = vectors[:, kept].astype(layers.dtype)
    if is_wide:
        axes = layers.T @ axes / np.sqrt(variances[kept], dtype=layers.dtype)
    return axes


def fit_volumes(sample: Sequence[Points], k: int, seed: Seed, iterations: int) -> Centres:
    """Volumes are many, so the restarts see some of them, and only the best goes on with all."""
    from sklearn.cluster import KMeans

    values = np.concatenate([points.values for points in sample], dtype=np.float32)
    some = (seed / "restarts").rng().permutation(len(values))[:_RESTARTED_VOLUMES]
    start = find_centres(values[some], k, seed)
    found = KMeans(k, init=start, n_init=1, max_iter=iterations + 1, copy_x=False).fit(values)
    order = np.argsort(-np.bincount(found.labels_, minlength=k), kind="stable")
    return Centres(found.cluster_centers_[order].astype(float), bool(found.n_iter_ <= iterations))


def find_centres(layers: Array, k: int, seed: Seed) -> Array:
    """The centres of k-means on points × features, the commonest state first."""
    return _Cloud(layers).centres(k, seed)


class _Cloud:
    """Points × features, made ready for k-means."""

    def __init__(self, layers: Array) -> None:
        self.centre = layers.mean(axis=0)
        self.points = self.layers = layers - self.centre
        if len(layers) < layers.shape[1]:  # the same distances in far fewer dimensions
            values, vectors = np.linalg.eigh((self.layers @ self.layers.T).astype(float))
            self.points = vectors * np.sqrt(np.maximum(values, 0))

    def centres(self, k: int, seed: Seed) -> Array:
        from sklearn.cluster import KMeans

        if (count := len(self.layers)) < k:
            raise DataError(f"{count} layers or volumes cannot be divided into {k} states.", "Lower group.states.k.")
        state = KMeans(k, n_init=10, random_state=seed.legacy()).fit_predict(self.points)
        sizes = np.bincount(state, minlength=k)
        if not sizes.all():
            raise DataError(f"The data have fewer than {k} distinct patterns.", "Lower group.states.k.")
        order = np.argsort(-sizes, kind="stable")
        return np.array([self.centre + self.layers[state == index].mean(axis=0, dtype=float) for index in order])
