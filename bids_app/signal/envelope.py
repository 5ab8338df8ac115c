"""The overall strength of a run at each volume."""

import numpy as np

from bids_app.base.arrays import Array, ratio
from bids_app.signal.matched import Basis, Operator, PassBand, has_stop_band, matched_basis, solve_basis

SAMPLED_ROWS = 1000
_ROUNDS = 6
_SMOOTHING = 0.6  # the SD of a Gaussian, in independent volumes
_STOP_BAND = 0.02  # of the typical power
_EMPTY = 0.01  # of the power at which the stop band starts
_NEGLIGIBLE = 1e-4  # of the strongest coefficient's power: what a filter elsewhere has emptied


def sampled_rows(n_rows: int) -> slice:
    """Enough rows, spread over the brain, to tell the overall strength."""
    return slice(None, None, -(-n_rows // SAMPLED_ROWS))


def amplitude_variation(rows: Array) -> float:
    """The coefficient of variation, over volumes, of the root mean square of z-scored rows."""
    strength = np.sqrt((z_scores(rows) ** 2).mean(axis=0))
    return float(ratio(strength.std(), strength.mean()))


def z_scores(rows: Array) -> Array:
    centred = rows - rows.mean(axis=1, keepdims=True, dtype=float)
    return centred / np.maximum(centred.std(axis=1, keepdims=True), np.finfo(float).tiny)


def envelope_basis(rows: Array, operator: Operator) -> Basis:
    """The matched basis of a run whose strength varies, from a sample of its denoised rows."""
    rows, plain = z_scores(rows), matched_basis(operator)
    smoother = strength_smoother(rows, plain, operator.times, _SMOOTHING)
    filtered = through(operator.matrix @ plain.analysis, earlier_filter(rows, plain))
    operator = Operator(operator.times, filtered @ plain.synthesis)
    return solve_basis(operator.times, _fit_scale(rows, operator, smoother)[:, None] * operator.matrix)


def strength_smoother(rows: Array, plain: Basis, times: Array, width: float) -> Array:
    """Gaussian weights between raw volumes, with an SD of `width` independent volumes."""
    # The narrower the band, the less can be told about single volumes.
    variances = ((rows @ plain.analysis) ** 2).mean(axis=0) * (plain.synthesis**2).sum(axis=1)
    variances = np.minimum(variances, 0.1 * _typical(variances))
    volumes_per_freedom = len(times) * _typical(variances) / variances.sum()
    gaps = np.subtract.outer(times, times) / np.median(np.diff(times))
    return np.asarray(np.exp(-0.5 * (gaps / (width * volumes_per_freedom)) ** 2))


def earlier_filter(rows: Array, basis: Basis) -> Array:
    """What a filter that left no record did to the coefficients, as far as its stop band shows.

    It is a gain for each, or a matrix if it mixes them. Unless it is part of the operator, the scale would spread the
    surrogates' spectrum into the stop band.
    """
    from scipy.ndimage import gaussian_filter1d

    coefficients = rows @ basis.analysis
    power = (coefficients**2).mean(axis=0)
    power = np.exp(gaussian_filter1d(np.log(power + np.finfo(float).tiny), len(power) / 80))
    level = _STOP_BAND * _typical(power)
    # Only the rows' own directions hold a sharp filter's ringing. They tell it if there are rows to spare.
    if has_stop_band(rows, basis) and _count_directions(coefficients, _EMPTY * level) < len(rows) - 1:
        variances, own = np.linalg.eigh(coefficients.T @ coefficients / len(rows))
        return (own * np.sqrt(np.clip(variances / level, 0, 1))) @ own.T
    return np.sqrt(np.clip(power / level, 0, 1))


def through(coefficients: Array, earlier: Array) -> Array:
    """Times an `earlier_filter`."""
    return coefficients * earlier if earlier.ndim == 1 else coefficients @ earlier


def _count_directions(coefficients: Array, variance: float) -> int:
    """Those in which the rows have more than this variance."""
    short = coefficients if len(coefficients) < coefficients.shape[1] else coefficients.T
    return int((np.linalg.eigvalsh(short @ short.T / len(coefficients)) > variance).sum())


def _typical(power: Array) -> float:
    """The level at which most of the power lies."""
    return float((power**2).sum() / power.sum())


def _fit_scale(rows: Array, operator: Operator, smoother: Array) -> Array:
    """The scale of each raw volume.

    Each round undoes the denoising and the scale so far, as far as they can be undone, and corrects the scale
    by how much stronger each volume is than the same steps would leave stationary noise.
    """
    scale = np.ones(len(operator.times))
    for _ in range(_ROUNDS):
        band = PassBand.solve(operator.times, scale[:, None] * operator.matrix)
        rotation = band.rotation()
        coefficients, to_raw = rows @ band.whitener @ rotation, band.waves @ rotation
        floor = _NEGLIGIBLE * (coefficients**2).mean(axis=0).max()
        coefficients = evened(coefficients / np.sqrt((coefficients**2).mean(axis=0) + floor))
        found, expected = ((coefficients @ to_raw.T) ** 2).mean(axis=0), to_raw**2 @ (coefficients**2).mean(axis=0)
        scale = corrected_scale(scale, found, expected, smoother)
    return scale


def corrected_scale(scale: Array, found: Array, expected: Array, smoother: Array) -> Array:
    """The scale, raised where the volumes' variance is above that of stationary noise."""
    prior = 0.05 * expected.mean()  # a volume that denoising all but removed keeps its scale
    scale = scale * np.sqrt((smoother @ (found + prior)) / (smoother @ (expected + prior)))
    return np.asarray(scale / np.median(scale))


def evened(coefficients: Array) -> Array:
    """With the leading spatial components turned down: their ups and downs are the networks', not the run's."""
    strengths, directions = spatial_components(coefficients)
    return np.minimum(strengths, np.quantile(strengths, 0.75))[:, None] * directions


def spatial_components(coefficients: Array) -> tuple[Array, Array]:
    """Singular values and right singular vectors. LAPACK's SVD is slower, and can fail where the rank is not full."""
    if len(coefficients) > coefficients.shape[1]:
        variances, directions = np.linalg.eigh(coefficients.T @ coefficients)
        return np.sqrt(np.maximum(variances, 0)), directions.T
    scores = np.linalg.eigh(coefficients @ coefficients.T)[1].T @ coefficients
    strengths = np.linalg.norm(scores, axis=1)
    return strengths, scores / np.maximum(strengths, np.finfo(float).tiny)[:, None]
