"""A matched basis that leaves a run's spikes and bursts where they are, and allows for its slower rise and fall.

Random signs would spread a spike's pattern over all windows, and so make them more alike than the run's. The run is
therefore split by generalised least squares into its spikes and a rest, which are independent if nothing changes.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bids_app.base.arrays import Array
from bids_app.signal.envelope import (
    corrected_scale,
    earlier_filter,
    evened,
    spatial_components,
    strength_smoother,
    through,
    z_scores,
)
from bids_app.signal.matched import Basis, Operator, solve_basis

# A spike's variance is so far above that of the volumes around it:
_SPIKE_Z = 3  # in SDs, for Gaussian noise
_SPIKE_RATIO = 1.3  # and as a ratio, since with many rows a harmless excess is significant
_AROUND = 60  # seconds
_BURST = 4  # seconds
_MOST_SPIKES = 0.2  # of the degrees of freedom
_FLOOR = 1e-4  # of the strongest coefficient's power: whitening must not raise an empty stop band
_ROUNDS = 3
_SMOOTHING = 1.0  # the SD of a Gaussian, in independent volumes
_RIDGE = 0.01  # of the variance of a volume with the median scale


def robust_basis(rows: Array, operator: Operator, plain: Basis) -> Basis:
    """From a sample of the run's denoised rows, and its operator's matched basis. The fixed coefficients are spikes."""
    from scipy.ndimage import gaussian_filter1d

    rows, times = z_scores(rows), operator.times
    # Each raw volume's impulse as coefficients, without and with any filter that left no record.
    basis, impulses, earlier = plain, operator.matrix @ plain.analysis, earlier_filter(rows, plain)
    filtered = through(impulses, earlier)
    matrix = filtered @ plain.synthesis
    if earlier.ndim == 2:  # it mixes the coefficients, so they are no longer independent
        basis = solve_basis(times, matrix)
        impulses = filtered = matrix @ basis.analysis

    coefficients = rows @ basis.analysis
    power = gaussian_filter1d((coefficients**2).mean(axis=0), coefficients.shape[1] / 60)
    sd = np.sqrt(power + _FLOOR * power.max())
    white, templates = coefficients / sd, _pulses(filtered / sd, times)
    spikes = _find_spikes(white, templates, times, int(_MOST_SPIKES * basis.freedom))
    fit = np.linalg.pinv(templates[spikes])

    def without_spikes(values: Array) -> Array:
        return values - values @ fit @ templates[spikes]

    white, impulses = without_spikes(white), without_spikes(impulses * np.sqrt(power) / sd)
    stationary = without_spikes(white * np.random.default_rng(0).choice([-1, 1], white.shape[1]))
    smoother = strength_smoother(rows, plain, times, _SMOOTHING)
    scale = _shrunk(*_fit_scales((white, stationary), impulses, smoother))
    to_sizes, shapes = basis.analysis / sd @ fit, _pulses(matrix, times)[spikes]
    rest = solve_basis(times, scale[:, None] * (matrix - matrix @ to_sizes @ shapes))
    analysis = np.hstack([rest.analysis - to_sizes @ (shapes @ rest.analysis), to_sizes])
    return Basis(analysis, np.vstack([rest.synthesis, shapes]), rest.freedom, n_fixed=len(spikes))


def _pulses(impulses: Array, times: Array) -> Array:
    """The response to each raw volume, and below it the response to a burst around each."""
    from scipy.ndimage import uniform_filter1d

    length = max(2, round(_BURST / np.median(np.diff(times))))
    return np.vstack([impulses, uniform_filter1d(impulses, length, axis=0, mode="constant") * np.sqrt(length)])


def _find_spikes(white: Array, templates: Array, times: Array, most: int) -> list[int]:
    """Rows of `templates`, by orthogonal matching pursuit: each step regresses out the one that stands out most.

    `white` is the rows' coefficients, whitened over time, and `templates` what each of the pulses adds to them.
    """
    from scipy.linalg.blas import dger
    from scipy.ndimage import median_filter

    strengths, components = spatial_components(white)
    # A network's burst shows in the leading spatial components, and a jolt best once those are turned down.
    weights = np.array([strengths**2, strengths, np.minimum(strengths, np.quantile(strengths, 0.75))]) ** 2
    responses, expected = components @ templates.T, (templates**2).sum(axis=1)
    prior = 0.05 * expected.mean()  # a volume that denoising all but removed is no spike
    width = int(_AROUND / np.median(np.diff(times))) | 1
    variances = (weights @ responses**2 / (expected + prior)).reshape(-1, len(times))
    around = median_filter(variances, (1, width), mode="mirror").reshape(len(weights), -1)
    freedom = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
    chance = (1 + _SPIKE_Z * np.sqrt(2 / (9 * freedom))) ** 3  # χ² over its median, after Wilson and Hilferty
    limits = around * np.maximum(chance, _SPIKE_RATIO)[:, None] + np.finfo(float).eps * around.max()
    spikes, removed = list[int](), np.empty((0, white.shape[1]))
    while len(spikes) < most:
        excess = (weights @ responses**2 / (expected + prior) / limits).max(axis=0)
        if excess.max() < 1:
            break
        spikes.append(int(excess.argmax()))
        direction = templates[spikes[-1]] - (removed @ templates[spikes[-1]]) @ removed
        direction /= np.linalg.norm(direction)
        overlap = _pulses(templates[: len(times)] @ direction[:, None], times)[:, 0]
        responses = dger(-1, overlap, components @ direction, a=responses.T, overwrite_a=True).T
        expected, removed = expected - overlap**2, np.vstack([removed, direction])
    return spikes


def _shrunk(scale: Array, by_chance: Array) -> Array:
    """Less the variance that a stationary copy's scale has too. Surrogates add their own, and would have it twice."""
    found, chance = np.log(scale).var(), np.log(by_chance).var()
    return scale ** np.sqrt(1 - chance / found) if found > chance else np.ones_like(scale)


def _fit_scales(runs: Sequence[Array], impulses: Array, smoother: Array) -> Iterator[Array]:
    """Each raw volume's scale, as `envelope` fits it. A Cholesky factor undoes it, which spares a basis each round."""
    from scipy.linalg import cholesky, solve_triangular

    is_used = (impulses**2).sum(axis=0) > _RIDGE
    impulses, solve = impulses.compress(is_used, axis=1), partial(solve_triangular, lower=True, check_finite=False)

    def undoing(scale: Array) -> tuple[Array, Array]:
        scaled = scale[:, None] * impulses
        gram = scaled.T @ scaled
        gram[np.diag_indices_from(gram)] += _RIDGE
        factor = cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
        return factor, solve(factor, scaled.T, overwrite_b=True)

    unscaled = undoing(np.ones(len(impulses)))
    for white in runs:
        scale = np.ones(len(impulses))
        for done in range(_ROUNDS):
            factor, to_raw = undoing(scale) if done else unscaled
            found = ((evened(solve(factor, white[:, is_used].T).T) @ to_raw) ** 2).sum(axis=0)
            expected = np.einsum("ij,ij->j", to_raw, to_raw)
            scale = corrected_scale(scale, found * expected.sum() / found.sum(), expected, smoother)
        yield scale
