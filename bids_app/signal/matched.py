"""A basis over time in which the denoised run's coefficients are independent, if nothing changes."""

from dataclasses import dataclass

import numpy as np

from bids_app.base.arrays import Array

SLOW_NOISE = 0.6  # its autocorrelation after two seconds
_WEAKEST = 1e-6  # of the strongest direction's variance
_STOP_BAND = 2e-3  # of the power in the pass band


@dataclass(frozen=True)
class Operator:
    """All that was done to a run over time: the denoised rows are the raw rows at `times` @ `matrix`."""

    times: Array  # in seconds
    matrix: Array


@dataclass(frozen=True)
class Basis:
    """The coefficients are rows @ `analysis`, fast ones first, and @ `synthesis` gives the rows back."""

    analysis: Array
    synthesis: Array
    freedom: float  # how many directions carry the variance that denoising leaves


def matched_basis(operator: Operator, scale: Array | None = None) -> Basis:
    """The basis that makes both white and slow noise diagonal after denoising. `scale` is each raw volume's."""
    matrix = operator.matrix if scale is None else scale[:, None] * operator.matrix
    variances, directions = np.linalg.eigh(matrix.T @ matrix)
    kept = variances > _WEAKEST * variances[-1]
    variances, directions = variances[kept], directions[:, kept]
    whitener = directions / np.sqrt(variances)
    whitened = matrix @ whitener
    slow = SLOW_NOISE ** (np.abs(np.subtract.outer(operator.times, operator.times)) / 2)
    rotation = np.linalg.eigh(whitened.T @ slow @ whitened)[1]
    synthesis = rotation.T @ (directions * np.sqrt(variances)).T
    return Basis(whitener @ rotation, synthesis, float(variances.sum() ** 2 / (variances**2).sum()))


def has_stop_band(rows: Array, basis: Basis) -> bool:
    """Whether denoised rows are all but empty in directions that the known denoising leaves.

    Recorded noise has a floor at every frequency, so a filter must have come before.
    """
    power = ((rows - rows.mean(axis=1, keepdims=True, dtype=float)) @ basis.analysis) ** 2
    shares = (power / np.maximum(power.sum(axis=1, keepdims=True), np.finfo(float).tiny)).mean(axis=0)
    weak, strong = np.quantile(shares, [0.1, 0.9])
    return bool(weak < _STOP_BAND * strong)
