"""The passes of a Gaussian hidden Markov model. Data are components × volumes; `starts` flags each sequence's first."""

from functools import partial

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import kernel

_BLOCK = 256  # volumes at a time, which stay in the cache
_vector_kernel = partial(kernel, fastmath={"reassoc", "contract"})


@_vector_kernel
def log_densities(data: Array, means: Array, whiteners: Array) -> Array:
    """States × volumes. A whitener is the inverse of the lower Cholesky factor of a state's covariance."""
    size, n = data.shape
    found = np.empty((len(means), n))
    whitened = np.empty(_BLOCK)
    for first in range(0, n, _BLOCK):
        stop = min(first + _BLOCK, n)
        for state in range(len(means)):
            total, constant = found[state, first:stop], -0.5 * size * np.log(2 * np.pi)
            for i in range(size):
                constant += np.log(whiteners[state, i, i])
            total[:] = constant
            for i in range(size):
                shift = 0.0
                for j in range(i + 1):
                    shift -= whiteners[state, i, j] * means[state, j]
                whitened[:] = shift
                for j in range(i + 1):
                    weight, row = whiteners[state, i, j], data[j, first:stop]
                    for t in range(len(row)):
                        whitened[t] += weight * row[t]
                for t in range(len(total)):
                    total[t] -= 0.5 * whitened[t] * whitened[t]
    return found


@kernel
def forward_backward(densities: Array, starts: Array, initial: Array, transitions: Array) -> tuple[float, Array, Array]:
    """The log likelihood, each state's probability at each volume, and the expected count of each step."""
    k, n = densities.shape
    shares, steps = np.empty((k, n)), np.zeros((k, k))
    forward, scaled = np.empty((n, k)), np.empty((n, k))
    likelihood = 0.0
    for t in range(n):
        total = 0.0
        for j in range(k):
            reach = initial[j]
            if not starts[t]:
                reach = 0.0
                for i in range(k):
                    reach += forward[t - 1, i] * transitions[i, j]
            forward[t, j] = reach * densities[j, t]
            total += forward[t, j]
        likelihood += np.log(total)
        total = 1 / total
        for j in range(k):
            forward[t, j] *= total
            scaled[t, j] = densities[j, t] * total
    for t in range(n - 1, -1, -1):
        is_last = t == n - 1 or starts[t + 1]
        for i in range(k):
            backward = 1.0
            if not is_last:
                backward = 0.0
                for j in range(k):
                    onward = transitions[i, j] * scaled[t + 1, j]
                    backward += onward
                    steps[i, j] += forward[t, i] * onward
            shares[i, t] = forward[t, i] * backward
            scaled[t, i] *= backward
    return likelihood, shares, steps


@_vector_kernel
def weighted_products(data: Array, shares: Array) -> Array:
    """For each state, the sum over volumes of its share times the volume's outer product."""
    size, n = data.shape
    sums = np.zeros((len(shares), size, size))
    weighted = np.empty(_BLOCK)
    for first in range(0, n, _BLOCK):
        stop = min(first + _BLOCK, n)
        for state in range(len(shares)):
            share = shares[state, first:stop]
            for i in range(size):
                row = data[i, first:stop]
                for t in range(len(row)):
                    weighted[t] = share[t] * row[t]
                for j in range(i + 1):
                    other, total = data[j, first:stop], 0.0
                    for t in range(len(other)):
                        total += weighted[t] * other[t]
                    sums[state, i, j] += total
                    sums[state, j, i] = sums[state, i, j]
    return sums


@kernel
def viterbi(log_density: Array, starts: Array, log_initial: Array, log_transitions: Array) -> Array:
    """The most likely state of each volume, over whole sequences."""
    k, n = log_density.shape
    best, came_from = np.empty((n, k)), np.zeros((n, k), np.int64)
    for t in range(n):
        for j in range(k):
            reach = log_initial[j]
            if not starts[t]:
                reach = -np.inf
                for i in range(k):
                    if best[t - 1, i] + log_transitions[i, j] > reach:
                        reach, came_from[t, j] = best[t - 1, i] + log_transitions[i, j], i
            best[t, j] = reach + log_density[j, t]
    path = np.empty(n, np.int64)
    for t in range(n - 1, -1, -1):
        path[t] = np.argmax(best[t]) if t == n - 1 or starts[t + 1] else came_from[t + 1, path[t + 1]]
    return path
