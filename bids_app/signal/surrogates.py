"""Stationary copies of a denoised run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.base.arrays import Array, row_blocks
from bids_app.signal.run import Timeline, columns, fill_censored

KEPT_SPECTRUM_VALUES = 2**25  # a larger run's spectrum is computed again for each surrogate, to spare memory


@dataclass(frozen=True)
class SurrogateMaker:
    series: Array
    timeline: Timeline

    def make(self, method: str, rng: np.random.Generator) -> Array:
        """A surrogate with the run's shape and censoring."""
        retained = self.timeline.retained
        made = self._shuffler(rng) if method == "shuffle" else self._phase_turner(rng)
        surrogate = np.empty_like(self.series)
        surrogate[:, ~self.timeline.kept] = 0
        for rows in row_blocks(len(surrogate), len(retained), values=2**16):
            surrogate[rows, columns(retained)] = made(rows)
        return surrogate

    def _shuffler(self, rng: np.random.Generator) -> Callable[[slice], Array]:
        order = rng.permutation(self.timeline.retained)
        return lambda rows: self.series[rows][:, order]

    def _phase_turner(self, rng: np.random.Generator) -> Callable[[slice], Array]:
        retained = self.timeline.retained
        span = int(np.ptp(retained)) + 1
        turns = np.exp(2j * np.pi * rng.random(span // 2 + 1))
        turns[0] = 1
        if span % 2 == 0:  # the Nyquist term of a real series can only change sign
            turns[-1] = 1 if turns[-1].real > 0 else -1

        def turned(spectrum: Array) -> Array:
            return np.fft.irfft(spectrum * turns, span, axis=1)[:, columns(retained - retained[0])]

        # For many short series one matrix product beats the FFT, most of all when the length has a large prime factor.
        if len(retained) <= min(_longest_matrix(span), len(self.series) // 4):
            matrix = np.ascontiguousarray(turned(self._spectrum(np.eye(len(retained)))))
            return lambda rows: self.series[rows, columns(retained)] @ matrix
        if self.series.size <= KEPT_SPECTRUM_VALUES:
            return lambda rows: turned(self._whole_spectrum[rows])
        return lambda rows: turned(self._spectrum(self.series[rows, columns(retained)]))

    def _spectrum(self, values: Array) -> Array:
        return np.fft.rfft(fill_censored(np.asarray(values, float), self.timeline.retained), axis=1)

    @cached_property
    def _whole_spectrum(self) -> Array:
        return self._spectrum(self.series[:, columns(self.timeline.retained)])


def _longest_matrix(span: int) -> int:
    for factor in (2, 3, 5, 7, 11, 13):
        while span % factor == 0:
            span //= factor
    return 100 if span == 1 else 700
