"""How many states, and how stable they are: both from random halves of the people."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.base.arrays import Array, mean, sd
from bids_app.base.errors import DataError
from bids_app.base.seeds import Seed
from bids_app.stats.states.model import Fit, Points

SPLITS = 5


@dataclass(frozen=True)
class Trial:
    k: int
    score: float = np.nan  # per point, of held-out people
    score_sem: float = np.nan
    stability: float = np.nan
    converged: bool = True
    problem: str | None = None  # why half of the people cannot hold k states


def try_halves(fit: Fit, sample: Sequence[Points], people: Array, k: int, seed: Seed) -> Trial:
    """Fit each half and score the other. `people` has each run's person; every k sees the same halves."""
    from sklearn.metrics import adjusted_rand_score

    person = np.unique(people, return_inverse=True)[1]
    n_people = person.max() + 1
    if n_people < 2:
        return Trial(k, problem="There is one person only.")
    totals, agreements, converged = np.zeros(len(sample)), [], True
    for split in range(SPLITS):
        side = ((seed / "halves" / split).rng().permutation(n_people) % 2)[person]
        paths = []
        for half in (0, 1):
            try:
                model = fit([sample[run] for run in np.flatnonzero(side == half).tolist()], k, seed / k / split / half)
            except DataError as error:
                return Trial(k, problem=error.cause)
            states, scores = zip(*map(model.assign, sample), strict=True)
            totals += np.where(side == half, 0, scores)
            paths.append(np.concatenate(states))
            converged &= model.converged
        agreements.append(adjusted_rand_score(*paths))
    by_person = np.bincount(person, totals / SPLITS) / np.bincount(person, [len(points.places) for points in sample])
    return Trial(k, mean(by_person), sd(by_person) / np.sqrt(n_people), mean(agreements), converged)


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
