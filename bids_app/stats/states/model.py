"""What every kind of states is fitted to, and what it can do."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.seeds import Seed
from bids_app.network.edges.windowless import WholeRun

Made = TypeVar("Made")


class Points(NamedTuple):
    """Volumes or layers of one run, in order."""

    values: Array  # points × features
    places: Array  # their numbers; where one is skipped, a sequence ends


class SharedSample(list[Points]):
    """Runs that several numbers of states are fitted to."""

    def __init__(self, runs: Iterable[Points]) -> None:
        super().__init__(runs)
        self.kept: dict[Hashable, Any] = {}


def once(sample: Sequence[Points], key: Hashable, make: Callable[[], Made]) -> Made:
    """A step that does not depend on the number of states, which a shared sample takes only once."""
    kept = sample.kept if isinstance(sample, SharedSample) else {}
    if key not in kept:
        kept[key] = make()
    return kept[key]


class StateModel(Protocol):
    @property
    def k(self) -> int: ...

    @property
    def converged(self) -> bool: ...

    def assign(self, points: Points) -> tuple[Array, float]:
        """Each point's state, from 0, and the sum of the points' scores: how much of a gain the states are."""


Fit = Callable[[Sequence[Points], int, Seed], StateModel]


def leading_eigenvectors(run: WholeRun) -> Array:
    """Of each volume's phase synchrony, with most elements negative (on a tie, their sum).

    The matrix cos(a − b) has rank 2, and its leading eigenvector is cos(a − m), with 2m the mean direction of 2a.
    """
    phases = run.phases
    axis = np.exp(-0.5j * np.angle(np.einsum("ij,ij->i", phases, phases)))
    vectors = (phases * axis[:, None]).real
    majority = np.sign(vectors).sum(axis=1)
    signs = np.where(np.where(majority == 0, vectors.sum(axis=1), majority) > 0, -1, 1)
    return vectors * (signs / np.maximum(np.linalg.norm(vectors, axis=1), np.finfo(float).tiny))[:, None]
