"""How long the states would take, from each of their steps on some of the people."""

from dataclasses import replace

import numpy as np

from bids_app.base.rehearsal import seconds_each
from bids_app.spec.states import States
from bids_app.stats.states.choice import HALVES, Halves
from bids_app.stats.states.model import Points, StateModel
from bids_app.study.declaration import GroupInput
from bids_app.study.states.analysis import StateAnalysis, prepare_states
from bids_app.study.states.noise import FITS_AT_ONCE, Repetition
from bids_app.study.states.runs import Runs

_PEOPLE = 16


def estimate_states(group: GroupInput, settings: States) -> dict[str, float]:
    """Which k will be chosen is not known yet, so the middle one stands for all."""
    analysis, applied = prepare_states(replace(group, cohort=group.cohort.of_some(_PEOPLE)), settings)
    few, n_copies, k = analysis.runs, analysis.settings.surrogates, settings.counts[len(settings.counts) // 2]
    n_runs = len(group.results(settings.network))
    if applied:
        repetition, fitting = Repetition(few, applied.model, None, {}), 0.0
    else:
        sampled = replace(few, sizes=np.resize(few.sizes, n_runs)).sampled(k)
        whole = [few.open(run).sample(np.ones(size, bool)) for run, size in enumerate(few.sizes)]
        sample = [Points(*(own[flags] for own in whole[run % len(whole)])) for run, flags in sampled.items()]
        repetition = Repetition(few, analysis.fit(whole, k, few.seed), analysis.fit, sampled)  # which also compiles
        fitting = _fit_seconds(analysis, sample, k)
    n_batches, n_visits = len(repetition.batches(n_copies)), n_runs + len(repetition.sampled)
    own, opening, copy = _run_seconds(few, repetition.model, n_copies, group.threads)
    name = "states (two to three times that if they beat noise, for the check)" if n_copies else "states"
    return {name: n_visits * (own + n_batches * opening + n_copies * copy) + fitting}


def _fit_seconds(analysis: StateAnalysis, sample: list[Points], k: int) -> float:
    """On a sample of the real size, in which runs repeat: fits grow faster than their data."""
    settings, seed, threads = analysis.settings, analysis.runs.seed, min(analysis.group.threads, FITS_AT_ONCE)
    halves = Halves(analysis.fit, sample, np.arange(len(sample)), settings.counts, seed)
    half = seconds_each(halves.fit_half, range(threads), threads) if len(sample) > 1 else 0
    whole = seconds_each(lambda number: analysis.fit(sample, k, seed / number), range(threads), threads)
    return HALVES * half + (1 + settings.surrogates) * whole


def _run_seconds(runs: Runs, model: StateModel, n_copies: int, threads: int) -> tuple[float, float, float]:
    """To read a run and assign its states; to read it and prepare its surrogates; and to make and assign one."""
    own = seconds_each(lambda number: runs.open(number).paths([model]), runs.numbers, threads)
    if not (usable := [number for number in runs.numbers if n_copies and not runs.open(number).obstacle]):
        return own, 0, 0
    opened = [*map(runs.open, usable)]
    first, later = (seconds_each(lambda run: run.paths([model], 0), opened, threads) for _ in range(2))
    return own, max(0, first - later), later
