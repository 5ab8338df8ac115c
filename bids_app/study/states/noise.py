"""States beside those of surrogates of all runs.

A model suits the data that it was fitted to, noise or not. So the test fits each copy of the study anew, which keeps
study and copies exchangeable. A run's excess needs states that mean the same, and so uses the study's model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_app.analysis.nulls import compare, corrected
from bids_app.base.arrays import Array, mean, ratio
from bids_app.base.errors import DataError
from bids_app.base.workers import Workers
from bids_app.stats.states.model import Fit, Points, StateModel
from bids_app.stats.states.visits import describe_visits
from bids_app.study.states.runs import Runs

# Which way states that are real move each statistic.
_DIRECTIONS = {"dwell_time": 1, "switching_rate": -1, "score": 1}
_HELD_VALUES = 200_000_000  # of the copies that wait for their fit
_MOST_COPIES = 50  # in one batch
FITS_AT_ONCE = 4  # each copies its sample
_CLUSTER_BATCHES = 16  # about as many as a cluster gets, at the least


def _statistics(states: Array, score: float, k: int) -> Array:
    summary = describe_visits(states, k).statesummary | {"score": np.array([score])}
    return np.concatenate([summary[name] for name in _DIRECTIONS])


class _RunCopies(NamedTuple):
    """What the surrogates of one run gave in one batch."""

    obstacle: str | None
    caveats: list[str]
    paths: list[Array]  # under the study's model, for each copy
    refitted: list[tuple[Array, float] | None]  # the path and score under the copy's model; None if it has none


class _Batch(NamedTuple):
    runs: list[_RunCopies]
    converged: bool


@dataclass(frozen=True)
class Repetition:
    """All that it takes to repeat the analysis on copies of the study, here or on a cluster."""

    runs: Runs
    model: StateModel
    fit: Fit | None  # None for states that were fitted to other data
    sampled: dict[int, Array]
    workers: Workers = field(default_factory=Workers)  # for the steps within a batch

    def batches(self, count: int, most: int = _MOST_COPIES) -> list[range]:
        """Copies go in batches, since opening a run's surrogates costs far more than making one."""
        values = sum(map(np.count_nonzero, self.sampled.values())) * self.runs.n_features
        size = max(1, min(most, _HELD_VALUES // values if self.fit else most))
        return [range(first, min(first + size, count)) for first in range(0, count, size)]

    def repeat(self, copies: range) -> _Batch:
        workers = self.workers.titled(f"States' surrogates {copies.start + 1} to {copies.stop}")
        models: list[StateModel | None] = [self.model] * len(copies)
        if self.fit:
            samples = list(workers.map(self._sample, copies, list(self.sampled), "sampled runs"))
            by_copy = list(zip(copies, zip(*samples, strict=True), strict=True))
            few = replace(workers, threads=min(workers.threads, FITS_AT_ONCE))
            models = list(few.map(self._refit, self.fit, by_copy, "fits"))
        runs = workers.map(self._assign, dict(zip(copies, models, strict=True)), self.runs.numbers, "assigned runs")
        return _Batch(list(runs), all(model.converged for model in models if model))

    def _sample(self, copies: range, number: int) -> list[Points]:
        run, flags = self.runs.open(number), self.sampled[number]
        return [run.sample(flags)] * len(copies) if run.obstacle else [run.sample(flags, copy) for copy in copies]

    def _refit(self, fit: Fit, copy: tuple[int, Sequence[Points]]) -> StateModel | None:
        number, sample = copy
        try:
            return fit(sample, self.model.k, self.runs.seed / "copy" / number)
        except DataError:
            return None

    def _assign(self, models: dict[int, StateModel | None], number: int) -> _RunCopies:
        run = self.runs.open(number)
        if run.obstacle:
            return _RunCopies(run.obstacle, [], [], [None] * len(models))
        found = _RunCopies(None, run.surrogate_caveats, [], [])
        for copy, refitted in models.items():
            paths, scores = run.paths([self.model, refitted] if refitted and self.fit else [self.model], copy)
            paths = paths.astype(np.int8)
            found.paths.append(paths[0])
            found.refitted.append((paths[-1], scores[-1]) if refitted else None)
        return found


@dataclass
class StateSurrogates:
    runs: Runs
    k: int
    obstacles: dict[int, str] = field(default_factory=dict)  # by run
    caveats: set[str] = field(default_factory=set)
    converged: bool = True
    paths: dict[int, list[Array]] = field(default_factory=dict)  # by run, with denoise.task: each fitted copy's states
    _copies: list[Array] = field(default_factory=list)
    _sums: dict[tuple[int, str, str], Array] = field(default_factory=dict)

    @classmethod
    def measure(cls, repetition: Repetition, count: int, workers: Workers) -> "StateSurrogates":
        """A cluster takes whole batches, so that no sample travels. Threads share one batch, to save memory."""
        if workers.cluster:
            batches = repetition.batches(count, max(2, min(_MOST_COPIES, count // _CLUSTER_BATCHES)))
        else:
            batches = repetition.batches(count)
            repetition, workers = replace(repetition, workers=workers), Workers()
        found = cls(repetition.runs, repetition.model.k)
        for batch in workers.titled("States").map(Repetition.repeat, repetition, batches, "batches of surrogates"):
            found.converged &= batch.converged
            found._copies.append(mean([found._add(*run) for run in enumerate(batch.runs)], 0))
        return found

    def _add(self, run: int, copies: _RunCopies) -> Array:
        """Returns copies × statistics."""
        if copies.obstacle:
            self.obstacles[run] = copies.obstacle
        self.caveats.update(copies.caveats)
        for path in copies.paths:
            self._add_visits(run, path.astype(int))
        statistics = np.full((len(copies.refitted), len(_DIRECTIONS)), np.nan)
        for row, refitted in enumerate(copies.refitted):
            if refitted:
                path, score = refitted
                statistics[row] = _statistics(path.astype(int), score, self.k)
                if self.runs.denoise.task:
                    self.paths.setdefault(run, []).append(path)
        return statistics

    def _add_visits(self, run: int, states: Array) -> None:
        for table, columns in describe_visits(states, self.k)._asdict().items():
            for name, values in columns.items():
                sum_and_count = np.array([np.nan_to_num(values), ~np.isnan(values)])
                self._sums[run, table, name] = self._sums.get((run, table, name), 0) + sum_and_count

    def excess(self, run: int, table: str, columns: dict[str, Array]) -> dict[str, Array]:
        return {
            f"{name}_excess": values - ratio(*self._sums.get((run, table, name), (0, 0)))
            for name, values in columns.items()
        }

    def nulls(self, paths: Sequence[Array], scores: Sequence[float]) -> pd.DataFrame:
        """Means over the runs that have surrogates, beside those of each copy."""
        tested = [run for run in self.runs.numbers if run not in self.obstacles]
        observed = mean([_statistics(paths[run], scores[run], self.k) for run in tested], 0)
        copies = np.concatenate(self._copies)
        copies = copies[~np.isnan(copies).all(axis=1)]
        found, signs = compare(observed, copies), np.array(list(_DIRECTIONS.values()))
        p_change = np.where(signs > 0, found["p_upper"], found["p_lower"])
        return pd.DataFrame(
            {
                "measure": list(_DIRECTIONS),
                "observed": observed,
                **found,
                "excess": observed - found["null_mean"],
                "p_change": p_change,
                "p_corrected": np.maximum(p_change, corrected(signs * observed, signs * copies)),
            }
        )
