"""The test of change: are blocks of time that lie near each other more alike than far ones?"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.base.arrays import Array, row_blocks
from bids_app.changes.frames import Frames
from bids_app.changes.similarity import centred

BLOCK_SECONDS, SHORT_BLOCK_SECONDS, SHORT_RUN_SECONDS = 30, 20, 270
TIME_SCALES = (1, 3)  # in blocks of 30 s, or in longer ones
MOST_BLOCKS = 150
FEWEST_BLOCKS = 6


@dataclass(frozen=True)
class Blocks:
    """Spikes and bursts stay inside a block when blocks are permuted, and so do not count as change."""

    starts: Array  # the first frame of each
    sizes: Array  # in frames
    times: Array  # their middles, in seconds
    parts: Array  # blocks of different joined runs are never compared or exchanged
    seconds: float
    counts: Array  # blocks × blocks: the pairs of frames that count

    @classmethod
    def of(cls, frames: Frames, used: Array) -> "Blocks":
        times, parts = frames.times, frames.parts
        total = np.ptp(times) + frames.seconds
        usual = BLOCK_SECONDS if total >= SHORT_RUN_SECONDS else SHORT_BLOCK_SECONDS
        seconds = max(usual, total / MOST_BLOCKS, 4 * frames.seconds)
        places = np.empty(len(times))
        for part in np.unique(parts):
            elapsed = times[parts == part] - times[parts == part][0]
            span = elapsed[-1] + frames.seconds
            places[parts == part] = (elapsed + frames.seconds / 2) * max(1, round(span / seconds)) // span
        starts = np.flatnonzero(np.append(True, (np.diff(places) != 0) | (np.diff(parts) != 0)))
        sizes = np.diff(starts, append=len(times))
        middles = np.add.reduceat(times, starts) / sizes
        return cls(starts, sizes, middles, parts[starts], seconds, block_sums(used.astype(float), starts))

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def compared(self) -> Array:
        return (self.parts[:, None] == self.parts) & ~np.eye(len(self), dtype=bool)

    @property
    def is_enough(self) -> bool:
        """Whether there are as many orders as `FEWEST_BLOCKS` give. Three blocks have no order that matters."""
        sizes = np.bincount(self.parts)
        return math.prod(math.factorial(size) for size in sizes[sizes > 3].tolist()) >= math.factorial(FEWEST_BLOCKS)

    @cached_property
    def _pairs(self) -> tuple[Array, ...]:
        return np.nonzero(np.triu(self.compared))

    @cached_property
    def members(self) -> Array:
        """Blocks × frames, with 1 where a frame is in a block."""
        return np.repeat(np.eye(len(self), dtype=np.float32), self.sizes, axis=1)

    def pooled(self, sums: Array) -> Array:
        """Sums over blocks × blocks (the first axes), as one value of equal variance for each pair of blocks."""
        return sums[self._pairs].T / np.sqrt(np.maximum(self.counts[self._pairs], 1))

    def orders(self, count: int, rng: np.random.Generator) -> Array:
        """The run's own order, then `count` random ones."""
        keys = self.parts + rng.random((count + 1, len(self)))
        keys[0] = np.arange(len(self))
        return np.argsort(keys, axis=1)

    def scores(self, pooled: Array, orders: Array) -> Array:
        """Maps × orders × time scales: how much more alike near blocks are, in SDs over the orders."""
        lags = np.abs(np.subtract.outer(self.times, self.times)) / max(self.seconds, BLOCK_SECONDS)
        nearness = [centred(np.exp(-lags / scale), self.compared) for scale in TIME_SCALES]
        scores = np.empty((len(pooled), len(orders), len(TIME_SCALES)))
        for some in row_blocks(len(orders), pooled.shape[1]):
            first, second = (orders[some].take(ends, axis=1) for ends in self._pairs)
            places = first * len(self) + second
            for index, weights in enumerate(nearness):
                scores[:, some, index] = pooled @ weights.take(places).T
        return standardised(scores)


def block_sums(matrix: Array, starts: Array) -> Array:
    return np.add.reduceat(np.add.reduceat(matrix, starts, axis=0), starts, axis=1).astype(float)


def standardised(scores: Array) -> Array:
    """Along the second axis."""
    deviations = scores - scores.mean(axis=1, keepdims=True)
    return deviations / np.maximum(deviations.std(axis=1, keepdims=True), np.finfo(float).tiny)


def p_of_maximum(observed: Array, maxima: Array) -> Array:
    """The share of orders, the run's own among them, whose largest score reaches each observed one."""
    return (maxima >= np.asarray(observed)[..., None] - 1e-9).mean(axis=-1)
