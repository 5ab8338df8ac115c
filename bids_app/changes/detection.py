"""The tests of change on one denoised run: over all regions, for each region's links, and inside each region."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.caveats import Caveat, CaveatKind
from bids_app.base.jit import bare_kernel
from bids_app.base.seeds import Seed
from bids_app.base.threads import thread_map
from bids_app.changes.blocks import FEWEST_BLOCKS, SHORT_BLOCK_SECONDS, Blocks, p_of_maximum
from bids_app.changes.frames import Frames
from bids_app.changes.similarity import Mapper, Moments, centred, excess, far_pairs
from bids_app.changes.whitening import Whitener, degrees_of_freedom, levelled
from bids_app.network.space import Space
from bids_app.signal.envelope import sampled_rows
from bids_app.signal.run import Timeline
from bids_app.spec.inputs import Denoise

PERMUTATIONS = 999
FEWEST_ROWS = 4
LEAST_FREEDOM = 15
# The share of the dimensions that whitening over space keeps, and the number of sign-flipped copies.
_RUN_SHARE, _RUN_COPIES, _LINK_COPIES = 0.15, 8, 4
_PATCH_SHARE, _PATCH_COPIES = 0.1, 4
_MOST_PATCH_ROWS = 160  # neighbours are much alike, so more add cost and little else

TOO_SHORT = CaveatKind(
    "too_few_blocks",
    "The run is too short for the test of change.",
    f"It needs about {FEWEST_BLOCKS * SHORT_BLOCK_SECONDS} s: {FEWEST_BLOCKS} blocks of time with retained volumes. "
    "The run has {blocks}.",
    about="changes",
    effect="prevents",
)
TOO_FEW_ROWS = CaveatKind(
    "too_few_regions",
    f"The test of change needs {FEWEST_ROWS} regions that vary, and the run has {{regions}}.",
    about="changes",
    effect="prevents",
)
TOO_LITTLE_FREEDOM = CaveatKind(
    "too_little_freedom",
    f"Denoising leaves about {{freedom}} degrees of freedom, and the test of change needs {LEAST_FREEDOM}.",
    "Name fewer confounds, widen the band or censor less.",
    about="changes",
    effect="prevents",
)


class RegionalTest(NamedTuple):
    """For each region, and NaN where it has too few rows that vary. `p` is corrected over the regions."""

    z: Array
    p: Array


class RunTest(NamedTuple):
    z: float
    p: float
    similarity: Array  # frames × frames
    links: RegionalTest


@dataclass(frozen=True)
class ChangeDetector:
    """All networks of a run share it, so that they get the same answers, and each atlas has one local test."""

    series: Array  # voxels or regions × all volumes
    timeline: Timeline
    confounds: Array | None
    denoise: Denoise
    seed: Seed
    threads: int = 1
    _local: dict[bytes, RegionalTest | Caveat] = field(default_factory=dict, init=False)

    @cached_property
    def frames(self) -> Frames:
        return Frames.of(self.timeline, self.confounds, self.denoise)

    @cached_property
    def used(self) -> Array:
        return far_pairs(self.frames)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.frames, self.used)

    @cached_property
    def _orders(self) -> Array:
        return self.blocks.orders(PERMUTATIONS, (self.seed / "orders").rng())

    @cached_property
    def _whitener(self) -> Whitener:
        return Whitener.of(self.frames.operator)

    def _mapper(self, rows: Array) -> Mapper | Caveat:
        if not self.blocks.is_enough:
            return TOO_SHORT(blocks=len(self.blocks))
        if len(rows) < FEWEST_ROWS:
            return TOO_FEW_ROWS(regions=len(rows))
        sample = self.frames.z_scores(rows[sampled_rows(len(rows))])
        if (freedom := degrees_of_freedom(self._whitener.coefficients(sample))) < LEAST_FREEDOM:
            return TOO_LITTLE_FREEDOM(freedom=int(freedom))
        return Mapper(self.frames, levelled(sample, self._whitener))

    def of_regions(self, regions: Array) -> RunTest | Caveat:
        """From regions × all volumes. A caveat says why there is no test."""
        varies = np.ptp(self.frames.z_scores(regions), axis=1) > 0
        if isinstance(mapper := self._mapper(regions[varies]), Caveat):
            return mapper
        squares, links = [], []
        moments = mapper.moments(mapper.coefficients(regions[varies]), _RUN_SHARE, _RUN_COPIES, self.seed.rng())
        for copy, moment in enumerate(moments):
            squares.append(moment.cosines**2)
            if copy <= _LINK_COPIES:
                links.append(self._link_sums(moment))
        similarity = centred(excess(squares), self.used)
        (scores,) = self.blocks.scores(self._pooled(similarity)[None], self._orders)
        p = p_of_maximum(scores[0].max(), scores.max(axis=1))
        return RunTest(float(scores[0].mean()), float(p), similarity, self._regional(excess(links), varies))

    def _pooled(self, matrix: Array) -> Array:
        return self.blocks.pooled(self.blocks.members @ matrix @ self.blocks.members.T)

    def _link_sums(self, moments: Moments) -> Array:
        """Regions × pairs of blocks: how alike the products of a region with all others are in the two."""
        series, cosines = np.ascontiguousarray(moments.partial_series().T), moments.cosines * self.used
        sums = np.zeros((len(self.blocks), len(self.blocks), series.shape[1]), series.dtype)
        for block, (first, stop) in enumerate(itertools.pairwise(self.blocks.starts)):
            later = cosines[stop:, first:stop] @ series[first:stop]
            _add_products(later, series[stop:], self.blocks.sizes[block + 1 :], sums[block, block + 1 :])
        return self.blocks.pooled(sums)

    def _regional(self, pooled: Array, tested: Array) -> RegionalTest:
        z, p = np.full((2, len(tested)), np.nan)
        if tested.any():
            scores = self.blocks.scores(pooled, self._orders).mean(axis=2)
            z[tested], p[tested] = scores[:, 0], p_of_maximum(scores[:, 0], scores.max(axis=0))
        return RegionalTest(z, p)

    def inside_regions(self, space: Space) -> RegionalTest | Caveat:
        """The same test on the voxels of each region and the ring around it."""
        assert space.regions
        if (key := space.regions.of_row.tobytes()) not in self._local:
            mapper = self._voxel_mapper
            self._local[key] = mapper if isinstance(mapper, Caveat) else self._of_patches(mapper, [*patches(space)])
        return self._local[key]

    def local_p(self, space: Space) -> Array | None:
        test = self.inside_regions(space)
        return None if isinstance(test, Caveat) else test.p

    @cached_property
    def _voxel_mapper(self) -> Mapper | Caveat:
        return self._mapper(self.series)

    def _of_patches(self, mapper: Mapper, all_rows: list[Array]) -> RegionalTest:
        def pooled(region: int) -> Array:
            rows = all_rows[region]
            rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_PATCH_ROWS)).astype(int)]
            rng = (self.seed / "patch" / region).rng()
            moments = mapper.moments(mapper.coefficients(self.series[rows]), _PATCH_SHARE, _PATCH_COPIES, rng)
            return excess(self._pooled(moment.cosines**2 * self.used) for moment in moments)

        tested = np.array([len(rows) >= FEWEST_ROWS for rows in all_rows])
        return self._regional(np.array([*thread_map(pooled, np.flatnonzero(tested).tolist(), self.threads)]), tested)


@bare_kernel
def _add_products(left: Array, right: Array, sizes: Array, sums: Array) -> None:
    """Add up `left * right` over consecutive groups of rows of these sizes."""
    row = 0
    for group in range(len(sizes)):
        for _ in range(sizes[group]):
            for column in range(sums.shape[1]):
                sums[group, column] += left[row, column] * right[row, column]
            row += 1


def patches(space: Space) -> Iterator[Array]:
    """For each region, its rows and those that touch them."""
    assert space.regions and space.neighbors is not None
    order = np.argsort(space.regions.of_row, kind="stable")
    bounds = np.searchsorted(space.regions.of_row[order], np.arange(len(space.regions.ids) + 1))
    for inside in np.split(order, bounds)[1:-1]:
        rows = np.union1d(inside, space.neighbors[inside])
        yield rows[rows >= 0]
