"""A basis over time in which the denoised run's coefficients are independent, if nothing changes."""

from dataclasses import dataclass

import numpy as np

from bids_app.base.arrays import Array

SLOW_NOISE = 0.6  # its autocorrelation after two seconds
_WEAKEST = 1e-6  # of the strongest direction's variance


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
