"""How many states, and how stable they are: both from random halves of the people."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from bids_app.base.arrays import Array, mean, sd
from bids_app.base.errors import DataError
from bids_app.base.seeds import Seed
from bids_app.base.workers import Workers
from bids_app.stats.states.model import Fit, Points, SharedSample

SPLITS = 5
HALVES = 2 * SPLITS


@dataclass(frozen=True)
class Trial:
    k: int
    score: float = np.nan  # per point, of held-out people
    score_sem: float = np.nan
    stability: float = np.nan
    converged: bool = True
    problem: str | None = None  # why half of the people cannot hold k states


class _Fitted(NamedTuple):
    """One half's model, applied to all runs."""

    path: Array
    held_out: Array  # each run's score, and 0 in the half itself
    converged: bool


@dataclass(frozen=True)
class Halves:
    """Fits each half and scores the other. Every k sees the same halves."""

    fit: Fit
    sample: Sequence[Points]
    people: Array  # each run's
    counts: Sequence[int]
    seed: Seed

    @cached_property
    def _person(self) -> Array:
        return np.unique(self.people, return_inverse=True)[1]

    def trials(self, workers: Workers) -> list[Trial]:
        if self._person.max() < 1:
            return [Trial(k, problem="There is one person only.") for k in self.counts]
        by_half = workers.map(Halves.fit_half, self, range(HALVES), "halves of the people")
        return [self._trial(k, fits) for k, *fits in zip(self.counts, *by_half, strict=True)]

    def fit_half(self, number: int) -> list[_Fitted | str]:
        """For each k, its fit or why there is none."""
        split, half = divmod(number, 2)
        inside = ((self.seed / "halves" / split).rng().permutation(self._person.max() + 1) % 2)[self._person] == half
        own, found = SharedSample(compress(self.sample, inside)), list[_Fitted | str]()
        for k in self.counts:
            try:
                model = self.fit(own, k, self.seed / k / split / half)
            except DataError as error:
                found.append(error.cause)
                continue
            states, scores = zip(*map(model.assign, self.sample), strict=True)
            found.append(_Fitted(np.concatenate(states), np.where(inside, 0, scores), model.converged))
        return found

    def _trial(self, k: int, outcomes: list[_Fitted | str]) -> Trial:
        from sklearn.metrics import adjusted_rand_score

        if problems := [own for own in outcomes if isinstance(own, str)]:
            return Trial(k, problem=problems[0])
        paths, held_out, converged = zip(*outcomes, strict=True)
        stability = mean(list(map(adjusted_rand_score, paths[::2], paths[1::2])))
        sizes = np.bincount(self._person, [len(points.places) for points in self.sample])
        by_person = np.bincount(self._person, np.sum(held_out, axis=0) / SPLITS) / sizes
        return Trial(k, mean(by_person), sd(by_person) / np.sqrt(len(sizes)), stability, all(converged))


def choose(trials: Sequence[Trial]) -> int:
    """The fewest states whose held-out score is within one standard error of the best."""
    if len(trials) == 1:
        return trials[0].k
    usable = [trial for trial in trials if not trial.problem]
    if not usable:
        raise DataError(
            f"Held-out people cannot choose k, since no half of them can be fitted. {trials[0].problem}",
            "Give one number for group.states.k, or smaller ones.",
        )
    best = max(usable, key=lambda trial: trial.score)
    return min(trial.k for trial in usable if trial.score >= best.score - best.score_sem)
