"""A Gaussian hidden Markov model with full covariances, on the leading components of z-scored volumes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError
from bids_app.base.seeds import Seed
from bids_app.stats.states import hmm_kernels as kernels
from bids_app.stats.states.model import Points

TOLERANCE = 1e-5  # of the log likelihood per volume
_RESTARTS, _RESTART_ITERATIONS = 5, 15
_SEED_VOLUMES = 20
_RIDGE = 1e-4  # components have variance 1
_LEAST_CHANCE = 1e-10  # so that no step in new data is impossible
_FEWER = "Lower group.states.k or group.states.components."


@dataclass(frozen=True)
class Hmm:
    projection: Array  # regions × components; these are uncorrelated, with variance 1
    means: Array
    covariances: Array
    initial: Array
    transitions: Array
    converged: bool = True

    @property
    def k(self) -> int:
        return len(self.means)

    @cached_property
    def _whiteners(self) -> Array:
        return np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(self.covariances)))

    def log_densities(self, data: Array) -> Array:
        return kernels.log_densities(data, self.means, self._whiteners)

    def expect(self, log_density: Array, starts: Array) -> tuple[float, Array, Array]:
        """The log likelihood, each state's share of each volume, and the expected steps."""
        top = log_density.max(axis=0)
        densities = np.exp(np.maximum(log_density - top, -300))  # less would be slow denormal numbers
        likelihood, shares, steps = kernels.forward_backward(densities, starts, self.initial, self.transitions)
        return likelihood + top.sum(), shares, steps

    def path(self, log_density: Array, starts: Array) -> Array:
        return kernels.viterbi(log_density, starts, np.log(self.initial), np.log(self.transitions))

    def assign(self, points: Points) -> tuple[Array, float]:
        """The Viterbi path. The score is the log likelihood above that of a single Gaussian state."""
        data, starts = sequences([points], self.projection)
        log_density = self.log_densities(data)
        single = -0.5 * (np.vdot(data, data) + data.size * np.log(2 * np.pi))
        return self.path(log_density, starts), self.expect(log_density, starts)[0] - single

    def in_regions(self) -> tuple[Array, Array]:
        """Each state's means and covariances of the regions, as far as the components carry them."""
        patterns = np.linalg.pinv(self.projection)
        return self.means @ patterns, patterns.T @ self.covariances @ patterns


def sequences(sample: Sequence[Points], projection: Array) -> tuple[Array, Array]:
    """Components × volumes, and which volumes start a run or follow a gap."""
    data = np.concatenate([points.values @ projection.astype(points.values.dtype) for points in sample])
    starts = np.concatenate([np.diff(points.places, prepend=-2) != 1 for points in sample])
    return np.ascontiguousarray(data.T, float), starts


def fit_hmm(sample: Sequence[Points], k: int, seed: Seed, components: int, iterations: int) -> Hmm:
    """Baum–Welch from a few starts, of which the best after some iterations goes on."""
    projection = _leading_components(sample, components)
    data, starts = sequences(sample, projection)
    size, n = data.shape
    if n < (parameters := k * (size * (size + 3) // 2 + k - 1)):
        raise DataError(
            f"{n:,} volumes cannot hold {k} states of {size} components, which have {parameters:,} parameters.", _FEWER
        )
    trials = [
        train(_start(projection, data, k, (seed / restart).rng()), data, starts, min(iterations, _RESTART_ITERATIONS))
        for restart in range(_RESTARTS)
    ]
    model, likelihood = max(trials, key=lambda trial: trial[1])
    if np.isfinite(likelihood) and not model.converged and iterations > _RESTART_ITERATIONS:
        model, likelihood = train(model, data, starts, iterations - _RESTART_ITERATIONS)
    if not np.isfinite(likelihood):
        raise DataError(f"The data cannot hold {k} states: one shrank to {size} volumes or fewer.", _FEWER)
    order = np.argsort(-np.bincount(model.path(model.log_densities(data), starts), minlength=k), kind="stable")
    ordered = {name: getattr(model, name)[order] for name in ("means", "covariances", "initial")}
    return replace(model, **ordered, transitions=model.transitions[np.ix_(order, order)])


def train(model: Hmm, data: Array, starts: Array, iterations: int, tolerance: float = TOLERANCE) -> tuple[Hmm, float]:
    """The improved model and its last log likelihood, which is −∞ if a state has too few volumes for a covariance."""
    size, n = data.shape
    before = -np.inf
    for _ in range(iterations):
        likelihood, shares, steps = model.expect(model.log_densities(data), starts)
        if abs(likelihood - before) < tolerance * n:
            return replace(model, converged=True), likelihood
        weights, before = shares.sum(axis=1), likelihood
        if weights.min() < size + 1:
            return model, -np.inf
        means = shares @ data.T / weights[:, None]
        moments = kernels.weighted_products(data, shares) / weights[:, None, None]
        covariances = moments - means[:, :, None] * means[:, None] + _RIDGE * np.eye(size)
        # Runs start and gaps end at no special moment, so a sequence starts in a state as often as that is occupied.
        model = Hmm(model.projection, means, covariances, weights / n, _chances(steps), converged=False)
    return model, before


def _chances(steps: Array) -> Array:
    steps = steps + _LEAST_CHANCE * (steps.sum(axis=1, keepdims=True) + 1)
    return steps / steps.sum(axis=1, keepdims=True)


def _leading_components(sample: Sequence[Points], count: int) -> Array:
    covariance = np.zeros((sample[0].values.shape[1],) * 2)
    for points in sample:  # z scores, so already centred
        covariance += points.values.T @ points.values
    variances, directions = np.linalg.eigh(covariance / sum(len(points.places) for points in sample))
    kept = np.flatnonzero(variances > 1e-5 * variances[-1])[::-1][:count]
    return directions[:, kept] / np.sqrt(variances[kept])


def _start(projection: Array, data: Array, k: int, rng: np.random.Generator) -> Hmm:
    """Each state halfway between a random stretch of the data and the whole."""
    size, n = data.shape
    length = min(_SEED_VOLUMES, n // k)
    stretches = np.array([data[:, first : first + length] for first in rng.choice(n // length, k, False) * length])
    covariances = (stretches @ stretches.transpose(0, 2, 1) / length + np.eye(size)) / 2
    return Hmm(projection, stretches.mean(axis=2) / 2, covariances, np.full(k, 1 / k), 0.9 * np.eye(k) + 0.1 / k)
