"""The similarity map: for each two frames, how alike their connectivity is."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh, get_lapack_funcs, solve_triangular

from bids_app.base.arrays import Array
from bids_app.base.jit import kernel
from bids_app.changes.frames import Frames
from bids_app.changes.whitening import Whitener, degrees_of_freedom

NEAREST_SECONDS = 10  # frames that lie closer share their noise
RUNNING_SD_SECONDS = 15
# Slower waves are turned down. Drifts and nuisance regressors crowd there, and
# the traces of those that left no record look like change.
SLOWEST_HZ = 0.014
_PRIOR_PAIRS = 20  # the longest lags have too few pairs for a mean
_STRETCH = 128  # frames whose running means take one product
_PRECISION = np.float32
_TINY = 1e-20


@dataclass(frozen=True)
class Moments:
    """A run, or a copy of it in which nothing changes, after whitening."""

    cosines: Array  # frames × frames
    # Makes rows × frames: what is left of each row once the others have explained what they can.
    partial_series: Callable[[], Array]


@dataclass(frozen=True)
class Mapper:
    """Makes the maps of a run's rows, or of some of them."""

    frames: Frames
    whitener: Whitener

    @cached_property
    def _to_frames(self) -> Array:
        """Coefficients × frames. Raw volumes that are no frame's were censored after an earlier tool's filter."""
        raw_times, times = self.whitener.times, self.frames.times
        after = np.searchsorted(times, raw_times).clip(1, len(times) - 1)
        nearest = after - (raw_times - times[after - 1] < times[after] - raw_times)
        member = (nearest[:, None] == np.arange(len(times))) & (
            np.abs(raw_times - times[nearest]) < 0.75 * self.frames.seconds
        )[:, None]
        return self.whitener.to_raw.T @ (member / np.sqrt(np.maximum(member.sum(axis=0), 1))).astype(_PRECISION)

    @cached_property
    def _running_weights(self) -> list[tuple[slice, slice, Array]]:
        """For each stretch of frames: the frames within its reach, and their weights."""
        times, parts = self.frames.times, self.frames.parts
        width = max(RUNNING_SD_SECONDS, 4 * self.frames.seconds)
        squares = (np.subtract.outer(times, times) / width) ** 2
        weights = np.exp(-0.5 * np.minimum(squares, 40)) * (squares < 40) * (parts[:, None] == parts)
        weights, found = (weights / weights.sum(axis=0)).astype(_PRECISION), []
        for stretch in (slice(start, start + _STRETCH) for start in range(0, len(times), _STRETCH)):
            first, last = np.flatnonzero(weights[:, stretch].any(axis=1))[[0, -1]]
            found.append((stretch, reach := slice(first, last + 1), weights[reach, stretch].copy()))
        return found

    def _levelled(self, series: Array) -> Array:
        """Each row over its running SD, and of length 1."""
        squares = series**2
        for stretch, reach, weights in self._running_weights:
            series[:, stretch] /= np.sqrt(squares[:, reach] @ weights + _TINY)
        series /= np.sqrt(np.einsum("ij,ij->i", series, series) + _TINY)[:, None]
        return series

    @cached_property
    def _high_pass(self) -> Array:
        """A gain for each coefficient, by the frequency of the sine that has its autocorrelation."""
        waves, step = self.whitener.to_raw, np.median(np.diff(self.whitener.times))
        hertz = np.arccos((waves[1:] * waves[:-1]).sum(axis=0).clip(-1, 1)) / (2 * np.pi * step)
        return (hertz**2 / np.sqrt(hertz**4 + SLOWEST_HZ**4)).astype(_PRECISION)

    def coefficients(self, rows: Array) -> Array:
        return self.whitener.coefficients(self.frames.z_scores(rows)) * self._high_pass

    def moments(self, coefficients: Array, share: float, copies: int, rng: np.random.Generator) -> Iterator[Moments]:
        """The run's, then those of its copies. Whitening over space keeps about `share` of the dimensions."""
        wanted, ridge = share * min(degrees_of_freedom(coefficients), len(coefficients)), None
        for copy in range(copies + 1):
            signs = rng.choice(np.array([-1, 1], _PRECISION), coefficients.shape[1]) if copy else 1
            series = self._levelled((coefficients * signs) @ self._to_frames)
            gram = series @ series.T if len(series) <= series.shape[1] else series.T @ series
            ridge = ridge or _ridge(eigvalsh(gram, driver="ev", check_finite=False), wanted)
            yield self._moments(*_whitened_over_space(series, gram, ridge))

    def _moments(self, products: Array, by_precision: Callable[[], Array]) -> Moments:
        scale = 1 / np.sqrt(np.maximum(products.diagonal(), 1e-4 * products.diagonal().mean()))
        _to_cosines(products, scale, self._places)
        return Moments(products, lambda: by_precision() * scale)

    @cached_property
    def _places(self) -> Array:
        return (self.frames.first_volumes // self.frames.width).astype(np.int64)


@kernel
def _to_cosines(products: Array, scale: Array, places: Array) -> None:
    """In place, less the mean at each lag: a filter with no record rings for longer in the run than in its copies."""
    sums, pairs = np.zeros(places[-1] - places[0] + 1), np.zeros(places[-1] - places[0] + 1)
    for row in range(len(products)):
        for column in range(len(products)):
            products[row, column] *= scale[row] * scale[column]
        for column in range(row):
            lag = np.uint64(places[row] - places[column])
            sums[lag] += 2 * products[row, column]
            pairs[lag] += 2
        sums[0] += products[row, row]
        pairs[0] += 1
    for at in range(len(sums)):
        sums[at] /= pairs[at] + _PRIOR_PAIRS
    for row in range(len(products)):
        for column in range(len(products)):
            products[row, column] -= sums[np.uint64(abs(places[row] - places[column]))]


def far_pairs(frames: Frames) -> Array:
    """The pairs of frames that count."""
    return np.abs(np.subtract.outer(frames.times, frames.times)) > NEAREST_SECONDS


def excess(values: Iterable[Array]) -> Array:
    """The run's values, which come first, minus the mean of its copies', which holds what denoising alone gives."""
    observed, *copies = values
    return observed - sum(copies) / len(copies)


def centred(matrix: Array, used: Array) -> Array:
    """With the means of the rows and columns of its used part taken out, and 0 elsewhere."""
    weights = used.astype(float)
    counts, sums = np.maximum(weights.sum(axis=1), 1), (matrix * weights).sum(axis=1)
    effects = np.zeros(len(matrix))
    for _ in range(40):  # damped, since the plain step swings about the solution
        effects += (sums - weights @ effects) / counts / 2 - effects / 2
    return (matrix - effects[:, None] - effects) * weights


def _ridge(values: Array, total: float) -> float:
    """The c for which λ / (λ + c) sums to `total`."""
    values = np.maximum(values, 0).astype(float)
    ridges = values[-1] * np.logspace(3, -4, 71)
    totals = (values / (values + ridges[:, None])).sum(axis=1)
    return float(np.exp(np.interp(total, totals, np.log(ridges))))


def _whitened_over_space(series: Array, gram: Array, ridge: float) -> tuple[Array, Callable[[], Array]]:
    """Xᵀ(XXᵀ + c)⁻¹X = 1 − c(XᵀX + c)⁻¹, whichever inverts the smaller matrix, and a maker of (XXᵀ + c)⁻¹X."""
    potrf, potri = get_lapack_funcs(("potrf", "potri"), (gram,))
    gram[np.diag_indices(len(gram))] += ridge
    factor = potrf(gram.T, lower=True, overwrite_a=True)[0]
    if len(gram) == len(series):
        whitened = solve_triangular(factor, series, lower=True, check_finite=False)
        products = whitened.T @ whitened

        def by_precision() -> Array:
            return solve_triangular(factor, whitened, trans="T", lower=True, check_finite=False)

    else:
        inverse = potri(factor, lower=True, overwrite_c=True)[0]
        products = (inverse + inverse.T) * -ridge
        np.fill_diagonal(products, 1 - ridge * inverse.diagonal())

        def by_precision() -> Array:
            return series @ (inverse + np.tril(inverse, -1).T)

    return np.ascontiguousarray(products), by_precision
