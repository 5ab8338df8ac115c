"""The time axis of the similarity map. A frame is one volume, or the mean of a few where they are short or many."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.base import limits
from bids_app.base.arrays import Array
from bids_app.signal.denoise import denoise, denoising_operator
from bids_app.signal.matched import Operator
from bids_app.signal.run import Timeline, columns
from bids_app.spec.inputs import Denoise

FRAME_SECONDS = 1.4  # the BOLD response has nothing faster than such frames hold
MOST_FRAMES = 1500  # the cost grows with their cube


@dataclass(frozen=True)
class Frames:
    timeline: Timeline
    width: int  # in volumes, censored ones included
    starts: Array  # where each frame starts among the retained volumes
    operator: Operator  # from the raw run to the frames

    @classmethod
    def of(cls, timeline: Timeline, confounds: Array | None, settings: Denoise) -> "Frames":
        retained = timeline.retained
        raw_width = math.ceil(timeline.n_volumes / MOST_FRAMES)
        width = raw_width * max(1, round(FRAME_SECONDS / timeline.tr / raw_width))
        changes = (np.diff(retained // width) > 0) | (np.diff(parts_of(timeline, retained)) > 0)
        starts = np.flatnonzero(np.append(True, changes))
        operator = _coarse_operator(timeline, confounds, settings, raw_width)
        if width == 1 and not timeline.seams:  # to the last bit, so that the surrogates' pass band serves here too
            return cls(timeline, width, starts, operator)
        matrix = _frame_means(operator.matrix, starts, parts_of(timeline, retained[starts]))
        return cls(timeline, width, starts, Operator(operator.times, matrix))

    @property
    def first_volumes(self) -> Array:
        return self.timeline.retained[self.starts]

    @cached_property
    def times(self) -> Array:
        """The middle of each frame, in seconds from volume 0."""
        retained = self.timeline.retained
        return np.add.reduceat(retained, self.starts) / np.diff(self.starts, append=len(retained)) * self.timeline.tr

    @property
    def parts(self) -> Array:
        return parts_of(self.timeline, self.first_volumes)

    @property
    def seconds(self) -> float:
        return self.width * self.timeline.tr

    def z_scores(self, rows: Array) -> Array:
        """Rows over all volumes as rows × frames. A row that does not vary is 0."""
        values = np.asarray(rows[:, columns(self.timeline.retained)], float)
        means = _frame_means(values - values[:, :1], self.starts, self.parts)
        return means / np.maximum(means.std(axis=1, keepdims=True), np.finfo(float).tiny)


def parts_of(timeline: Timeline, volumes: Array) -> Array:
    """Which of the joined runs each volume is from."""
    return np.searchsorted(timeline.seams, volumes, "right")


def _coarse_operator(timeline: Timeline, confounds: Array | None, settings: Denoise, width: int) -> Operator:
    """What denoising does to pulses of `width` raw volumes, so that a long run needs no volumes × volumes matrix."""
    retained, upstream = timeline.retained, timeline.upstream
    if width == 1 or (upstream and upstream.is_known and len(retained) <= limits.MATCHED_VOLUMES):
        exact = denoising_operator(timeline, confounds, settings)
        pulses, times = _pulses(np.round(exact.times / timeline.tr).astype(int), width)
        return exact if width == 1 else Operator(times * timeline.tr, pulses @ exact.matrix)
    pulses, times = _pulses(retained, width)
    responses = np.zeros((len(pulses), timeline.n_volumes))
    responses[:, retained] = pulses
    denoise(responses, timeline, confounds, settings, [])
    return Operator(times * timeline.tr, responses[:, retained])


def _pulses(volumes: Array, width: int) -> tuple[Array, Array]:
    """Pulses × volumes, each of length 1, and their middles."""
    _, pulse, sizes = np.unique(volumes // width, return_inverse=True, return_counts=True)
    return (np.arange(len(sizes))[:, None] == pulse) / np.sqrt(sizes)[:, None], np.bincount(pulse, volumes) / sizes


def _frame_means(values: Array, starts: Array, parts: Array) -> Array:
    """Centred within each of the joined runs, whose levels may differ."""
    if len(starts) < values.shape[1]:
        values = np.add.reduceat(values, starts, axis=1) / np.diff(starts, append=values.shape[1])
    pieces = np.split(values, np.flatnonzero(np.diff(parts)) + 1, axis=1)
    return np.hstack([piece - piece.mean(axis=1, keepdims=True) for piece in pieces])
