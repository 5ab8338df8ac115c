"""The points that states are made of, for stored runs and for their surrogates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from bids_app.analysis.surrogates import RunSurrogates
from bids_app.base.arrays import Array
from bids_app.base.errors import DataError
from bids_app.base.seeds import Seed
from bids_app.formats.names import run_key
from bids_app.inputs.runs.time_axis import JOINED
from bids_app.network.edges.intralayer import intralayer_weights
from bids_app.network.edges.windowless import WholeRun
from bids_app.network.model import Network
from bids_app.signal.run import Timeline
from bids_app.spec.inputs import Denoise
from bids_app.stats.states.model import Points, StateModel, leading_eigenvectors
from bids_app.stats.states.whitening import unit_rows, whiten
from bids_app.store.results import StoredResult
from bids_app.store.whole_series import SERIES, StoredSeries

# States are fitted to a seeded sample within these bounds; then every layer or volume gets its state.
_FITTED_LAYERS = 3000
_FITTED_VALUES = 50_000_000
_BLOCK_VALUES = 2**22


@dataclass(frozen=True)
class Runs:
    """All runs of the study, and how they become points."""

    results: list[StoredResult]
    method: str
    whiten: bool
    regions: Array
    sizes: Array  # each run's number of points
    denoise: Denoise
    seed: Seed
    # Whatever the network's are. Others are a little off in each run, which adds up over a study, so they only check.
    noise: str = field(default="matched", kw_only=True)

    @property
    def numbers(self) -> range:
        return range(len(self.results))

    @property
    def by_layer(self) -> bool:
        return self.method == "kmeans"

    @property
    def samples_layers(self) -> bool:
        return self.by_layer

    @property
    def trs(self) -> list[float]:
        return sorted({result.record["Quality"]["RepetitionTime"] for result in self.results})

    @property
    def n_features(self) -> int:
        return len(self.regions) * (len(self.regions) - 1) // 2 if self.by_layer else len(self.regions)

    @property
    def surrogate_method(self) -> str:
        return self.noise

    @cached_property
    def pairs(self) -> tuple[Array, ...]:
        return np.triu_indices(len(self.regions), 1)

    def sampled(self, k: int) -> dict[int, Array]:
        """For each run in the sample, a flag for each point: single layers, or whole runs."""
        rng, most = (self.seed / "sample").rng(), _FITTED_VALUES // self.n_features
        if self.samples_layers:
            flags = rng.permutation(self.sizes.sum()) < max(k, min(_FITTED_LAYERS, most))
        else:
            order = rng.permutation(len(self.sizes))
            taken = order[np.cumsum(self.sizes[order]) - self.sizes[order] < most]
            flags = np.repeat(np.isin(np.arange(len(order)), taken), self.sizes)
        return {run: part for run, part in enumerate(np.split(flags, np.cumsum(self.sizes)[:-1])) if part.any()}

    def open(self, run: int) -> "Run":
        return Run(self, self.results[run])


def refuse_joined(result: StoredResult, seams: Sequence[int] | None) -> None:
    if seams or any(caveat.kind is JOINED for caveat in result.caveats):
        raise DataError(
            f"{result.stem} is several runs joined, and states would count its seams as transitions.",
            "Analyse the runs one by one.",
        )


def survey(results: list[StoredResult], method: str) -> tuple[Array, Array, Array]:
    """The regions that every run always has, those that any has, and each run's number of points."""
    always, ever, sizes = [], [], []
    for result in results:
        stored = stored_series(result)
        refuse_joined(result, stored.timeline.seams)
        if method == "kmeans":
            nodes = result.table("nodes", ["layer", "node"])
            counts, size = nodes["node"].value_counts(), nodes["layer"].nunique()
            always.append(set(counts.index[counts == size]))
            ever.append(set(counts.index))
        else:
            size = len(stored.series)
            always.append(set(stored.nodes))
            ever.append(always[-1])
        sizes.append(size)
    return np.array(sorted(set.intersection(*always))), np.array(sorted(set.union(*ever))), np.array(sizes)


def stored_series(result: StoredResult) -> StoredSeries:
    """For a result without `series.h5`, the volumes that its layers hold."""
    if result.has(SERIES):
        return result.series()
    layers = [layer for layer in result.read_network(with_voxels=False)[0].layers if len(layer.nodes)]
    if not layers:
        raise DataError("No layer has a node.", "Leave this run out.", result.path("relmat.h5"))
    nodes = np.array(sorted(set.intersection(*(set(layer.nodes) for layer in layers))))
    quality = result.record["Quality"]
    series, kept = np.zeros((quality["Volumes"], len(nodes))), np.zeros(quality["Volumes"], bool)
    for layer in layers:
        series[layer.window.volumes] = layer.timeseries[:, np.searchsorted(layer.nodes, nodes)]
        kept[layer.window.volumes] = True
    return StoredSeries(nodes, series[kept], Timeline(quality["RepetitionTime"], kept))


@dataclass(frozen=True)
class Run:
    """One open run. `copy` is the number of a surrogate, or None for the run itself."""

    runs: Runs
    result: StoredResult

    @cached_property
    def stored(self) -> StoredSeries:
        return stored_series(self.result)

    @cached_property
    def network(self) -> Network:
        return self.result.read_network(with_voxels=False)[0]

    @cached_property
    def surrogates(self) -> RunSurrogates:
        stored = self.stored
        rows = np.zeros((len(stored.nodes), stored.timeline.n_volumes))
        rows[:, stored.timeline.kept] = stored.series.T
        seed = self.runs.seed / "surrogate" / run_key(self.result.entities)
        return RunSurrogates(rows, stored.timeline, stored.confounds, self.runs.denoise, seed)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the run has no surrogates, if it has none."""
        if not self.result.has(SERIES):
            return "It has no series.h5; run the participant level with --force."
        return self.surrogates.obstacle(self.runs.noise)

    @property
    def surrogate_caveats(self) -> list[str]:
        return self.surrogates.caveats(self.runs.noise)

    @cached_property
    def length(self) -> int:
        """Its layers or volumes, gaps included."""
        return len(self.network.layers) if self.runs.by_layer else self.stored.timeline.n_volumes

    def _series(self, copy: int | None) -> Array:
        if copy is None:
            return self.stored.series
        return self.surrogates.make(self.runs.noise, copy).T[self.stored.timeline.kept]

    def whole(self, copy: int | None = None) -> WholeRun:
        """The study's regions over the whole run."""
        place = np.searchsorted(self.stored.nodes, self.runs.regions)
        return WholeRun(self._series(copy)[:, place], self.stored.timeline.retained)

    def sample(self, flags: Array, copy: int | None = None) -> Points:
        blocks = [Points(values.astype(np.float32), places) for values, places in self._points(copy, flags)]
        return Points(*map(np.concatenate, zip(*blocks, strict=True)))

    def paths(self, models: Sequence[StateModel], copy: int | None = None) -> tuple[Array, Array]:
        """Under each model, the state of every layer or volume (-1 in a gap), and the mean score."""
        states, scores = np.full((len(models), self.length), -1), np.zeros(len(models))
        for points in self._points(copy):
            for index, model in enumerate(models):
                states[index, points.places], score = model.assign(points)
                scores[index] += score
        return states, scores / np.count_nonzero(states[0] >= 0)

    def _points(self, copy: int | None, flags: Array | None = None) -> Iterator[Points]:
        """In blocks. `flags` picks among the layers that have nodes."""
        if not self.runs.by_layer:
            whole = self.whole(copy)
            yield Points(leading_eigenvectors(whole) if self.runs.method == "leida" else whole.scores, whole.volumes)
        elif self.runs.whiten:
            yield from self._whitened(copy, self._layers if flags is None else self._layers[flags])
        else:
            whole_copy = None if copy is None else WholeRun(self._series(copy), self.stored.timeline.retained)
            yield from self.edges(whole_copy, flags)

    def _whitened(self, copy: int | None, wanted: Array) -> Iterator[Points]:
        """The edges of the whitened series, centred on their mean over all layers of the run, and of length 1."""
        blocks = partial(self.edges, whiten(self.whole(copy)))
        held = list(blocks()) if len(self._layers) * self.runs.n_features <= _BLOCK_VALUES else None
        centre = sum(values.sum(axis=0) for values, _ in held or blocks()) / len(self._layers)
        for values, places in held or blocks():
            if (chosen := np.isin(places, wanted)).any():
                yield Points(unit_rows(values[chosen] - centre), places[chosen])

    @cached_property
    def _layers(self) -> Array:
        return np.flatnonzero([len(layer.nodes) for layer in self.network.layers])

    def edges(self, series: WholeRun | None = None, flags: Array | None = None) -> Iterator[Points]:
        """Blocks of layers × pairs: as stored, or from other series of the run's nodes or of the states' regions."""
        places = self._layers if flags is None else self._layers[flags]
        step = max(1, _BLOCK_VALUES // self.runs.n_features)
        for block in np.split(places, range(step, len(places), step)):
            yield Points(np.array([self._edges(index, series) for index in block]), block)

    def _edges(self, index: int, series: WholeRun | None) -> Array:
        layer = self.network.layers[index]
        if series is None:
            nodes, weights = layer.nodes, self.network.weights(index)
        else:
            nodes, inside = self.stored.nodes, series.series[series.rows(layer.window.volumes)]
            weights = intralayer_weights(inside, layer.window, self.network.settings.edges, series)
        if len(weights) > len(self.runs.regions):
            place = np.searchsorted(nodes, self.runs.regions)
            weights = weights[place][:, place]
        return weights[self.runs.pairs]
