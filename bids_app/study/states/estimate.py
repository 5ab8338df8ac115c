"""How long the states would take, from each of their steps on some of the people."""

from dataclasses import replace
from functools import partial

import numpy as np

from bids_app.base.rehearsal import seconds
from bids_app.spec.states import States
from bids_app.stats.states.choice import SPLITS
from bids_app.stats.states.model import StateModel
from bids_app.study.declaration import GroupInput
from bids_app.study.states.analysis import prepare_states
from bids_app.study.states.noise import FITS_AT_ONCE, Repetition
from bids_app.study.states.runs import Runs

_PEOPLE, _TIMED_RUNS = 16, 4


def estimate_states(group: GroupInput, settings: States) -> dict[str, float]:
    """Which k will be chosen is not known yet, so the middle one stands for all."""
    analysis, applied = prepare_states(replace(group, cohort=group.cohort.of_some(_PEOPLE)), settings)
    few, counts, n_copies = analysis.runs, settings.counts, analysis.settings.surrogates
    n_runs, k = len(group.results(settings.network)), counts[len(counts) // 2]
    sampled, of_few = replace(few, sizes=np.resize(few.sizes, n_runs)).sampled(k), few.sampled(k)
    if applied:
        model, fitting = applied.model, 0.0
    else:
        fit = partial(analysis.fit, [few.open(run).sample(flags) for run, flags in of_few.items()], k, few.seed)
        model = fit()  # which also compiles
        points, few_points = (sum(map(np.count_nonzero, own.values())) for own in (sampled, of_few))
        fitting = seconds(fit) * points / few_points
    own, opening, copy = np.median(
        [_run_seconds(few, run, model, n_copies) for run in few.numbers[:_TIMED_RUNS]], axis=0
    )
    n_batches = len(Repetition(few, model, None if applied else analysis.fit, sampled).batches(n_copies))
    visits = n_runs + (0 if applied else len(sampled))
    at_once = min(group.threads, FITS_AT_ONCE)
    fits = 1 + SPLITS * len(counts) / min(at_once, len(counts)) + n_copies / at_once
    return {"states": visits * (own + n_batches * opening + n_copies * copy) / group.threads + fits * fitting}


def _run_seconds(runs: Runs, number: int, model: StateModel, n_copies: int) -> tuple[float, float, float]:
    """To read a run and assign its states; to read it and prepare its surrogates; and to make and assign one."""
    own, run = seconds(lambda: runs.open(number).paths([model])), runs.open(number)
    if not n_copies or runs.open(number).obstacle:
        return own, 0, 0
    first, later = (seconds(partial(run.paths, [model], 0)) for _ in range(2))
    return own, max(0, first - later), later
