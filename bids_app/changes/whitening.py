"""Whitening over time, so that neither a run's strong moments nor its slow waves drown the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh, qr
from scipy.ndimage import gaussian_filter1d

from bids_app.base.arrays import Array
from bids_app.signal.matched import SLOW_NOISE, Operator, pass_band

LEVELLING_ROUNDS = 3
# Of the typical power. What lies far below it was filtered out, and is not raised again. Around gaps, the weak waves
# of a coloured or filtered run do not fit the basis, and raising them would look like change.
_FLOOR, _FLOOR_WITH_GAPS = 0.05, 1.0
_LEVELLING_WIDTH = 0.6  # the SD of a Gaussian, in independent frames
_FEW_STOPPED = 0.2  # of the raw volumes
_TINY = 1e-30


@dataclass(frozen=True)
class Whitener:
    """A matched basis in single precision, which can be solved again for other strengths of the raw volumes."""

    times: Array  # of the raw volumes
    operator: Array  # raw volumes × frames
    inverse: Array  # frames × raw volumes
    to_raw: Array  # raw volumes × coefficients: an orthonormal way back in time, which undoes the filter's blur

    @classmethod
    def of(cls, operator: Operator) -> "Whitener":
        band = pass_band(operator)
        matrix, whitener, waves = (own.astype(np.float32) for own in (operator.matrix, band.whitener, band.waves))
        return cls(operator.times, matrix, whitener @ waves.T, waves).scaled(np.ones(len(waves)), operator.times)

    def scaled(self, scale: Array, noise_times: Array) -> "Whitener":
        """The matched basis of the same waves with this scale for each raw volume, and slow noise at these times."""
        column = scale.astype(np.float32)[:, None]
        lags = np.abs(np.subtract.outer(noise_times, noise_times)).astype(np.float32)
        slow = np.exp(np.maximum(lags * np.float32(np.log(SLOW_NOISE) / 2), -20))  # denormal numbers would be slow
        if len(column) - self.to_raw.shape[1] < _FEW_STOPPED * len(column):
            to_raw = _eigenvectors_outside(slow, self._stopped / column)
        else:
            to_raw = _eigenvectors_inside(slow, self.to_raw * column)
        return Whitener(self.times, column * self.operator, self.inverse / column.T, to_raw)

    @cached_property
    def _stopped(self) -> Array:
        """Raw volumes × the waves that denoising removes."""
        n_raw, n_passed = self.to_raw.shape
        waves = np.random.default_rng(0).standard_normal((n_raw, n_raw - n_passed), np.float32)
        for _ in range(2):  # once leaves rounding errors
            waves = qr(waves - self.to_raw @ (self.to_raw.T @ waves), mode="economic")[0]
        return waves

    @cached_property
    def _gains(self) -> Array:
        return np.square(self.to_raw.T @ self.operator).sum(axis=1)

    @cached_property
    def _floor(self) -> float:
        steps = np.diff(self.times)
        return _FLOOR_WITH_GAPS if steps.max() > 1.75 * np.median(steps) else _FLOOR

    def coefficients(self, rows: Array) -> Array:
        """Unit rows with a flat spectrum inside the pass band. Where nothing changes, their signs are random."""
        coefficients = rows.astype(np.float32) @ self.inverse @ self.to_raw
        power = gaussian_filter1d((coefficients**2).mean(axis=0, dtype=float), 2, mode="nearest") + _TINY
        seen = power * self._gains
        coefficients *= np.sqrt(self._gains / (seen + self._floor * (seen**2).sum() / seen.sum())).astype(np.float32)
        return coefficients / np.maximum(np.linalg.norm(coefficients, axis=1, keepdims=True), _TINY)


def _eigenvectors_inside(covariance: Array, waves: Array) -> Array:
    """Of a covariance within the span of these columns, weakest first."""
    return waves @ eigh(waves.T @ covariance @ waves, waves.T @ waves, driver="gvd", check_finite=False)[1]


def _eigenvectors_outside(covariance: Array, waves: Array) -> Array:
    """The same for all that is orthogonal to them. Where they are few, that takes no large product."""
    waves = qr(waves, mode="economic")[0]
    pulled = covariance @ waves
    pulled -= waves @ (waves.T @ pulled - np.eye(waves.shape[1], dtype=waves.dtype)) / 2  # gives them the value −1
    projected = covariance - np.hstack([waves, pulled]) @ np.hstack([pulled, waves]).T
    vectors = eigh(projected.T, driver="evd", overwrite_a=True, check_finite=False)[1]
    return vectors[:, waves.shape[1] :]


def degrees_of_freedom(coefficients: Array) -> float:
    """How many independent frames the coefficients stand for."""
    shares = (coefficients**2).sum(axis=0)
    return float(shares.sum() ** 2 / (shares**2).sum())


def levelled(rows: Array, plain: Whitener) -> Whitener:
    """The whitener under a scale for each raw volume, which makes all volumes about equally strong."""
    times, whitener = plain.times, plain
    lags, step = np.abs(np.subtract.outer(times, times)).astype(np.float32), np.median(np.diff(times))
    # As if there were no gaps. Else each wave would keep to one side of a gap, and its sign would undo no change.
    noise_times = np.arange(len(times)) * step
    scale, span = np.ones(len(times)), len(times) * step
    for _ in range(LEVELLING_ROUNDS):
        coefficients, to_raw = whitener.coefficients(rows), whitener.to_raw
        freedom = degrees_of_freedom(coefficients)
        evened = _evened(coefficients, int(min(freedom, len(rows)) / 4))
        found, expected = ((to_raw @ evened.T) ** 2).sum(axis=1), to_raw**2 @ (evened**2).sum(axis=0)
        smoother = np.exp(-0.5 * np.minimum((lags * np.float32(freedom / span / _LEVELLING_WIDTH)) ** 2, 60))
        prior = 0.05 * expected.mean()  # a volume that denoising all but removed keeps its scale
        scale *= np.sqrt((smoother @ (found + prior)) / (smoother @ (expected + prior)))
        scale /= np.median(scale)
        whitener = plain.scaled(scale, noise_times)
    return whitener


def _evened(coefficients: Array, n_capped: int) -> Array:
    """Components × coefficients, with the leading ones turned down: their ups and downs are the networks'."""
    is_wide = len(coefficients) <= coefficients.shape[1]
    values, vectors = eigh(coefficients @ coefficients.T if is_wide else coefficients.T @ coefficients, driver="evd")
    values = np.maximum(values, 1e-7 * values[-1])
    capped = np.minimum(values, values[::-1][n_capped])
    return (vectors * np.sqrt(capped / values)).T @ coefficients if is_wide else (vectors * np.sqrt(capped)).T
