"""Edges that have a value at each volume. A layer holds their mean, as a product of per-node terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import kernel
from bids_app.signal.run import fill_censored

# Phases are well defined while the middle 80% of the power spans no more than this ratio of frequencies.
NARROW_BAND = 2.5


@dataclass(frozen=True, eq=False)
class WholeRun:
    """The nodes' series over the whole run. Layers with the same nodes share one."""

    series: Array  # retained volumes × nodes
    volumes: Array  # their numbers

    def rows(self, volumes: Array) -> Array:
        return self.volumes.searchsorted(volumes)

    @cached_property
    def scores(self) -> Array:
        """z scores, with the divisor n − 1."""
        centred = np.asarray(self.series, float) - self.series[0]
        centred -= centred.mean(axis=0)
        return centred * _inverse_root(np.einsum("ij,ij->j", centred, centred) / (len(centred) - 1))

    @cached_property
    def correlations(self) -> Array:
        return self.scores.T @ self.scores / (len(self.scores) - 1)

    @cached_property
    def phase_parts(self) -> Array:
        """Hilbert phases, as volumes × (cosine, sine) × nodes. Censored volumes are interpolated for the transform."""
        from scipy.fft import irfft, rfft

        filled = fill_censored(self.scores.T, self.volumes).T
        # A quarter turn of every frequency; irfft drops what that leaves at 0 Hz and at the Nyquist frequency.
        turned = irfft(rfft(filled, axis=0) * -1j, len(filled), axis=0)[self.volumes - self.volumes[0]]
        parts = np.ascontiguousarray(np.stack([self.scores, turned], axis=1))
        parts *= _inverse_root(np.einsum("ijk,ijk->ik", parts, parts))[:, None]
        return parts

    @cached_property
    def phases(self) -> Array:
        """The same, as complex numbers of length 1."""
        return self.phase_parts[:, 0] + 1j * self.phase_parts[:, 1]

    @cached_property
    def has_difference(self) -> Array:
        return np.append(False, np.diff(self.volumes) == 1)

    @cached_property
    def differences(self) -> Array:
        """Each volume minus the one before, over the SD of those differences (divisor n); 0 where there is none."""
        steps = np.diff(self.scores, axis=0, prepend=0) * self.has_difference[:, None]
        return steps * _inverse_root(steps[self.has_difference].var(axis=0))

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """The jackknife's products and scales for each volume."""
        # Leaving a volume out takes the product of these shares from the correlation, and from both variances.
        n = len(self.volumes)
        shares = self.scores * (n**0.5 / (n - 1))
        left = 1 - shares**2
        scales = _inverse_root(np.where(left > 1e-12, left, 0))
        return shares * scales, scales


def _inverse_root(squares: Array) -> Array:
    """0 for what is constant, which then has no link."""
    return (squares > 1e-24) / np.sqrt(np.maximum(squares, 1e-24))


class Terms(NamedTuple):
    """A layer's weights, as ``products.T @ products - scales.T @ scales * correlations``."""

    products: Array  # one or two rows for each volume × nodes
    scales: Array | None = None
    correlations: Array | None = None

    def weights(self) -> Array:
        if self.scales is None:
            return _product(self.products)
        if len(self.scales) == 1:
            return _without_one(self.correlations, self.products[0], self.scales[0])
        return _product(self.products) - _product(self.scales) * self.correlations


def _product(terms: Array) -> Array:
    return terms.T @ terms if len(terms) > 2 else _thin_product(np.ascontiguousarray(terms))


@kernel
def _thin_product(terms: Array) -> Array:
    """``terms.T @ terms`` for one or two rows, where BLAS spends its time on mirroring a triangle."""
    first, second = terms[0], terms[-1] * (len(terms) - 1)
    product = np.empty((len(first), len(first)))
    for i in range(len(first)):
        a, b, row = first[i], second[i], product[i]
        for j in range(len(first)):
            row[j] = a * first[j] + b * second[j]
    return product


@kernel
def _without_one(correlations: Array, products: Array, scales: Array) -> Array:
    weights = np.empty_like(correlations)
    for i in range(len(products)):
        product, scale, whole, row = products[i], scales[i], correlations[i], weights[i]
        for j in range(len(products)):
            row[j] = product * products[j] - scale * scales[j] * whole[j]
    return weights


def _mean_of(terms: Array, rows: Array) -> Terms:
    own = terms[rows[0]] if len(rows) == 1 else terms[rows] / len(rows) ** 0.5
    return Terms(own.reshape(-1, terms.shape[-1]))


def phase(run: WholeRun, rows: Array) -> Terms:
    return _mean_of(run.phase_parts, rows)  # cos(a − b) = cos a cos b + sin a sin b


def cofluctuation(run: WholeRun, rows: Array) -> Terms:
    return _mean_of(run.scores, rows)


def derivative(run: WholeRun, rows: Array) -> Terms:
    return _mean_of(run.differences, rows[run.has_difference[rows]])


def jackknife(run: WholeRun, rows: Array) -> Terms:
    products, scales = (_mean_of(terms, rows).products for terms in run.left_out)
    return Terms(products, scales, run.correlations)


def wide_band(run: WholeRun, tr: float) -> str | None:
    """A warning if phases mean little. It is read from the series, since they may have been filtered elsewhere."""
    filled = fill_censored(run.scores.T, run.volumes)
    power = np.cumsum((np.abs(np.fft.rfft(filled, axis=1)[:, 1:]) ** 2).sum(axis=0))
    low, high = (np.searchsorted(power, power[-1] * np.array([0.1, 0.9])) + 1) / (filled.shape[1] * tr)
    if high <= NARROW_BAND * low:
        return None
    return (
        f"Phases are well defined in a narrow band only, and the series' power spreads from {low:.2g} to {high:.2g} "
        "Hz. Consider denoise.band: [0.04, 0.07]."
    )
