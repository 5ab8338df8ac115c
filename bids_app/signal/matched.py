"""A basis over time in which the denoised run's coefficients are independent, if nothing changes."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.base.arrays import Array

SLOW_NOISE = 0.6  # its autocorrelation after two seconds
_WEAKEST = 1e-6  # of the strongest direction's variance
_STOP_BAND = 2e-3  # of the power in the pass band
_REMEMBERED_VOLUMES = 1600  # such a pass band takes 100 MB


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
    n_fixed: int = 0  # so many of the last coefficients are no noise, and keep their signs


@dataclass(frozen=True)
class PassBand:
    """The directions that an operator lets through. Solving them is most of the cost of a run of region series."""

    times: Array
    variances: Array  # of white noise in each direction
    directions: Array  # denoised volumes × directions
    whitener: Array  # the same, each over its SD
    waves: Array  # raw volumes × directions, orthonormal

    @classmethod
    def solve(cls, times: Array, matrix: Array) -> "PassBand":
        variances, directions = np.linalg.eigh(matrix.T @ matrix)
        kept = variances > _WEAKEST * variances[-1]
        variances, directions = variances[kept], directions[:, kept]
        whitener = directions / np.sqrt(variances)
        return cls(times, variances, directions, whitener, matrix @ whitener)

    def rotation(self) -> Array:
        """Of the waves, such that slow noise is independent in them too."""
        slow = SLOW_NOISE ** (np.abs(np.subtract.outer(self.times, self.times)) / 2)
        return np.linalg.eigh(self.waves.T @ slow @ self.waves)[1]

    @cached_property
    def basis(self) -> Basis:
        rotation, variances = self.rotation(), self.variances
        analysis, synthesis = self.whitener @ rotation, rotation.T @ (self.directions * np.sqrt(variances)).T
        analysis.flags.writeable = synthesis.flags.writeable = False
        return Basis(analysis, synthesis, float(variances.sum() ** 2 / (variances**2).sum()))


_latest: dict[bytes, PassBand] = {}


def pass_band(operator: Operator) -> PassBand:
    """The latest is kept, for the run's other tests and for later runs with its timing and no confounds."""
    if len(operator.times) > _REMEMBERED_VOLUMES:
        return PassBand.solve(operator.times, operator.matrix)
    key = hashlib.sha256(operator.times.tobytes() + operator.matrix.tobytes()).digest()
    if (band := _latest.get(key)) is None:
        _latest.clear()
        band = _latest[key] = PassBand.solve(operator.times, operator.matrix)
    return band


def matched_basis(operator: Operator) -> Basis:
    """The basis that makes both white and slow noise diagonal after denoising."""
    return pass_band(operator).basis


def solve_basis(times: Array, matrix: Array) -> Basis:
    """The matched basis of an operator that no other run shares."""
    return PassBand.solve(times, matrix).basis


def has_stop_band(rows: Array, basis: Basis) -> bool:
    """Whether denoised rows are all but empty in directions that the known denoising leaves.

    Recorded noise has a floor at every frequency, so a filter must have come before.
    """
    power = ((rows - rows.mean(axis=1, keepdims=True, dtype=float)) @ basis.analysis) ** 2
    shares = (power / np.maximum(power.sum(axis=1, keepdims=True), np.finfo(float).tiny)).mean(axis=0)
    weak, strong = np.quantile(shares, [0.1, 0.9])
    return bool(weak < _STOP_BAND * strong)
