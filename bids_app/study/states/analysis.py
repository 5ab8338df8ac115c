"""Finding or applying states, from top to bottom."""

import io
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_app.base.arrays import Array, mean
from bids_app.base.caveats import Caveat
from bids_app.base.errors import DataError, UsageError, blame, counted, listing
from bids_app.base.significance import reaches
from bids_app.base.workers import Workers
from bids_app.network.edges.windowless import wide_band
from bids_app.spec.states import States
from bids_app.stats.states.choice import Halves, Trial, choose
from bids_app.stats.states.hmm import fit_hmm
from bids_app.stats.states.kmeans import fit_components, fit_layers, fit_volumes
from bids_app.stats.states.model import Fit, StateModel
from bids_app.stats.states.offsets import fit_offsets
from bids_app.stats.states.visits import Visits, describe_visits, visit_keys
from bids_app.store.state_model import ABOUT, FittedStates
from bids_app.store.storage import sidecar, write_tsv
from bids_app.store.whole_series import SERIES
from bids_app.study.declaration import GroupInput, GroupOutput, log
from bids_app.study.stack import Stack, check_comparable
from bids_app.study.states import caveats
from bids_app.study.states.applied import check_regions, differences, origin_of, read_states
from bids_app.study.states.checks import finding_caveats, robust_p
from bids_app.study.states.events import StateEvents
from bids_app.study.states.links import LinkTable, patterns
from bids_app.study.states.noise import FITS_AT_ONCE, Repetition, StateSurrogates
from bids_app.study.states.parcellations import Parcellations
from bids_app.study.states.runs import Runs, survey

_STEADY = 0.6  # the stability under which a warning is given
_FIT_COLUMNS: dict[str, Any] = {
    "score": {
        "Description": "For each volume or layer of held-out people: with hmm, the log likelihood above that of one "
        "state; with whiten, the cosine with its state's centre; with parcellation, the share of a run's variance that "
        "its states explain; otherwise the silhouette."
    },
    "stability": {"Description": "The adjusted Rand index between the states that two halves of the people give."},
}
TABLES = {
    "statefit": "How well each number of states holds in people that it was not fitted to.",
    "statenulls": "Means over runs, beside those of stationary copies of the study that took the same path.",
    "statemaps": "Each state's mean z score for each region; with leida, its eigenvector; with parcellation, the "
    "region's row of statecoassignment with itself.",
    "statecoassignment": "The coassignment of each state's layers, less the mean of their runs.",
    "statecentres": "Each state's mean weight for each pair of regions; with hmm, their covariance; with whiten, "
    "their ordinary correlation in the state's layers.",
}


def find_states(group: GroupInput, settings: States) -> GroupOutput:
    analysis, applied = prepare_states(group, settings)
    analysis.run(applied)
    return analysis.output


def prepare_states(group: GroupInput, settings: States) -> tuple["StateAnalysis", FittedStates | None]:
    """The analysis, and any states that it is to apply."""
    results, output = group.results(settings.network), GroupOutput()
    if settings.method == "parcellation":
        if results[0].record["Quality"]["Regions"] is None:
            raise UsageError(
                "Parcellations are compared in an atlas's terms.", "Run the participant level with --atlas."
            )
        own = results[0].settings.surrogates
        settings = settings.model_copy(update={"surrogates": min(settings.surrogates, own.n if own else 1)})
        return StateAnalysis(
            group, settings, Parcellations.of(results, group.spec, group.seed / "states"), output
        ), None
    check_comparable(group.stacks[settings.network], "regions", settings.network)
    applied = read_states(settings) if settings.source else None
    method, whiten = (applied or settings).method, (applied or settings).whiten
    regions, every, sizes = survey(results, method)
    if applied:
        with blame(settings.source):
            check_regions(applied, results[0], regions)
        regions = applied.regions
    elif len(regions) < 3:
        raise DataError(f"Only {len(regions)} regions are in all of every run.", "Leave out runs with poor coverage.")
    elif len(regions) < len(every):
        output.warnings.append(caveats.FEWER_REGIONS(used=len(regions), regions=len(every)))
    runs = Runs(results, method, whiten, regions, sizes, group.spec.denoise, group.seed / "states")
    return StateAnalysis(group, settings, runs, output), applied


def _check_layers(runs: Runs) -> None:
    short = [result.stem for result, size in zip(runs.results, runs.sizes, strict=True) if size < 2]
    if short and (runs.whiten or runs.method == "parcellation"):
        raise DataError(
            f"These states compare the layers of a run, and these runs have only one: {listing(short, 5)}.",
            "Use shorter windows, or leave the runs out with group.include.min_volumes.",
        )


@dataclass(frozen=True)
class StateAnalysis:
    group: GroupInput
    settings: States
    runs: Runs
    output: GroupOutput

    def run(self, applied: FittedStates | None) -> None:
        runs, warnings = self.runs, self.output.warnings
        _check_layers(runs)
        origin = None if isinstance(runs, Parcellations) else origin_of(runs)
        add = partial(self.output.add, network=self.settings.network)
        warnings += [*self._test_warnings(), *self._input_warnings()]
        sampled = runs.sampled(max(self.settings.counts))
        trials: list[Trial] = []
        if applied and origin:
            with blame(self.settings.source):
                warnings += differences(applied, origin)
            model = applied.model
        else:
            model, trials = self._choose_and_fit(sampled)
            warnings += self._fit_warnings(model, trials)
        links = LinkTable.of(runs, self.group.spec.group, model.k) if origin else None
        here = Workers(self.group.threads, title="States")
        assigned = list(
            here.map(lambda models, run: runs.open(run).paths(models), [model], runs.numbers, "assigned runs")
        )
        paths, scores = [path[0] for path, _ in assigned], [score[0] for _, score in assigned]

        repetition = Repetition(runs, model, None if applied else self.fit, sampled)
        surrogates = self._surrogates(repetition)
        if applied and origin and (seen := len(set(applied.origin.runs) & set(origin.runs))):
            warnings.append(caveats.SEEN_RUNS(runs=seen))
        elif surrogates:
            self._add_nulls(repetition, surrogates, paths, scores)
        if events := StateEvents.of(runs, paths, model.k, warnings):
            agreement, shares = events.tests(surrogates.paths if surrogates else {})
            add("stateagreement", agreement, p={"Description": "The largest p of the null models."})
            add("stateshares", shares)
            add("statecourse", events.course())

        if origin:
            fitted = applied or FittedStates(runs.method, model, runs.regions, origin)
            self.output.files[f"seg-{self.settings.network}_statemodel.h5"] = sidecar(ABOUT), fitted.write
        fit = pd.DataFrame(map(asdict, trials or [Trial(model.k, mean(scores))]))
        fit = fit.assign(chosen=fit["k"] == model.k)[["k", "score", "stability", "chosen", "score_sem"]]
        add("statefit", fit, Method=runs.method, Whiten=runs.whiten, **_FIT_COLUMNS)
        for name, table in (
            runs.patterns(paths, model.k) if isinstance(runs, Parcellations) else patterns(runs, model, paths)
        ):
            add(name, table)
        self._stack(paths, model.k, surrogates, events, links)

    @property
    def fit(self) -> Fit:
        settings = self.settings
        if self.runs.method == "hmm":
            return partial(fit_hmm, components=settings.components, iterations=settings.iterations)
        if self.runs.method == "parcellation":
            return partial(fit_offsets, components=settings.components)
        if self.runs.whiten:
            return partial(fit_components, components=settings.components)
        return fit_layers if self.runs.by_layer else partial(fit_volumes, iterations=settings.iterations)

    def _choose_and_fit(self, sampled: dict[int, Array]) -> tuple[StateModel, list[Trial]]:
        runs, counts, threads = self.runs, self.settings.counts, self.group.threads
        log.info(f"Fitting {runs.method} states with k = {listing(counts)}.")
        here = Workers(threads, title="States")
        sample = list(
            here.map(lambda flags, run: runs.open(run).sample(flags[run]), sampled, [*sampled], "sampled runs")
        )
        people = np.array([runs.results[run].participant for run in sampled])
        few = replace(here, threads=min(threads, FITS_AT_ONCE))
        trials = Halves(self.fit, sample, people, counts, runs.seed).trials(few)
        return self.fit(sample, choose(trials), runs.seed), trials

    def _surrogates(self, repetition: Repetition) -> StateSurrogates | None:
        runs, count, warn = self.runs, self.settings.surrogates, self.output.warnings.append
        if not count:
            return None
        if all(runs.open(run).obstacle for run in runs.numbers):
            warn(caveats.NO_SURROGATES(run=runs.results[0].stem, obstacle=runs.open(0).obstacle))
            return None

        log.info(f"Repeating the states on {counted(count, 'surrogate')} of every run.")
        surrogates = StateSurrogates.measure(repetition, count, self.group.workers)
        if obstacles := surrogates.obstacles:
            stems = [runs.results[run].stem for run in sorted(obstacles)]
            warn(caveats.UNTESTED_RUNS(runs=stems, obstacle=obstacles[min(obstacles)]))
        if repetition.model.converged and not surrogates.converged:
            warn(caveats.SURROGATES_UNCONVERGED())
        return surrogates

    def _add_nulls(
        self, repetition: Repetition, surrogates: StateSurrogates, paths: list[Array], scores: list[float]
    ) -> None:
        runs, workers = self.runs, self.group.workers
        nulls, found = surrogates.nulls(paths, scores), sorted(map(Caveat.of, surrogates.caveats))
        nulls["p_robust"] = np.nan
        if reaches(nulls["p_corrected"]).any() and not isinstance(runs, Parcellations):
            log.info("The states beat them, so they are checked on surrogates that keep spikes and swells.")
            nulls["p_robust"] = robust_p(repetition, self.settings.surrogates, paths, scores, workers)
            found += finding_caveats(runs, nulls, workers)
        about: dict[str, Any] = {"Caveats": found, "CaveatCodes": [caveat.stored() for caveat in found]}
        self.output.add("statenulls", nulls, self.settings.network, Surrogates=runs.surrogate_method, **about)

    def _stack(
        self,
        paths: list[Array],
        k: int,
        surrogates: StateSurrogates | None,
        events: StateEvents | None,
        links: LinkTable | None,
    ) -> None:
        """The tables that have rows for each run."""
        unit, results = "layer" if self.runs.by_layer else "volume", self.runs.results
        texts: dict[str, dict[str, bytes]] = {}
        for run, states in enumerate(paths):
            tables = {
                name: pd.DataFrame(keys | columns | (surrogates.excess(run, name, columns) if surrogates else {}))
                for name, keys, columns in zip(Visits._fields, visit_keys(k), describe_visits(states, k), strict=True)
            }
            sequence = {unit: np.arange(len(states)), "state": np.where(states < 0, np.nan, states + 1)}
            tables[f"{unit}states"] = pd.DataFrame(sequence)
            if events:
                tables["conditionstates"] = events.occupancy(run)
            if links:
                tables["statelinks"] = links.table(self.runs.open(run), states, k)
            for name, table in tables.items():
                write_tsv(stream := io.BytesIO(), table)
                texts.setdefault(name, {})[results[run].stem] = stream.getvalue()
        self.output.stacks[self.settings.network] = {name: Stack(name, results, made) for name, made in texts.items()}

    def _test_warnings(self) -> Iterator[str]:
        qualities = [result.record["Quality"] for result in self.runs.results]
        is_censored = any(run["RetainedVolumes"] < run["Volumes"] - run["DummyScans"] for run in qualities)
        for name, test in self.group.spec.group.tests.items():
            if test.table not in Visits._fields:
                continue
            if test.against is not None and not self.settings.source and self.settings.surrogates:
                yield (
                    f"Test {name}: states favour the runs that they were fitted to, so their excess differs from 0 in "
                    "noise too. For the test against noise, see the statenulls table."
                )
            if test.column != "occupancy" and not test.column.endswith("_excess") and is_censored:
                yield (
                    f"Test {name}: censored gaps cut visits short and change the filtered series, so {test.column} "
                    "can differ wherever censoring does. Read the test of its excess."
                )

    def _input_warnings(self) -> Iterator[str]:
        runs = self.runs
        if len(runs.trs) > 1:
            yield caveats.MIXED_TRS(trs=runs.trs)
        if (runs.whiten or not runs.by_layer) and (older := sum(not result.has(SERIES) for result in runs.results)):
            yield caveats.WINDOWS_ONLY(runs=older)
        if runs.method == "leida" and (warning := wide_band((run := runs.open(0)).whole(), run.stored.timeline.tr)):
            yield f"States: {warning}"

    def _fit_warnings(self, model: StateModel, trials: list[Trial]) -> Iterator[str]:
        if not model.converged:
            yield caveats.UNCONVERGED(iterations=self.settings.iterations)
        elif not all(trial.converged for trial in trials):
            yield caveats.HALVES_UNCONVERGED(iterations=self.settings.iterations)
        for trial in trials:
            if trial.problem:
                yield caveats.UNTRIED_K(k=trial.k, problem=trial.problem)
            if trial.k == model.k and trial.stability < _STEADY:
                yield caveats.UNSTABLE(stability=trial.stability)
        if len(trials) > 1 and model.k == trials[-1].k:
            yield caveats.LARGEST_K(k=model.k)
