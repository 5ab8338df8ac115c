"""One network of one denoised run: windows, nodes, edges and measures, then its sweep and surrogates."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.analysis.nulls import TESTED, summary_nulls, with_surrogate_columns
from bids_app.analysis.tables import make_table, make_tables, run_measures
from bids_app.base.arrays import Array, join, mean, ratio
from bids_app.base.seeds import Seed
from bids_app.base.threads import thread_map
from bids_app.catalog.spec import Spec
from bids_app.measures.consistency import layer_consistency, weighted_by_layer
from bids_app.measures.result import Context, Result
from bids_app.network.build import build
from bids_app.network.model import Network
from bids_app.network.space import Modules, Space, default_count, make_tiles
from bids_app.signal.run import Timeline
from bids_app.signal.surrogates import SurrogateMaker
from bids_app.signal.windows import make_windows, window_warnings
from bids_app.spec.network import NetworkSpec


@dataclass(frozen=True)
class Analysis:
    network: Network
    tables: dict[str, pd.DataFrame]
    result: Result


@dataclass(frozen=True)
class Analyser:
    """Analyses the networks of a spec that share one run's voxels."""

    spec: Spec
    series: Array
    timeline: Timeline
    space: Space
    run_key: str
    find_modules: Callable[[NetworkSpec, Space], Modules | None]
    threads: int = 1
    _tiled: dict[int, Space] = field(default_factory=dict, init=False)

    def analyse(self, name: str) -> Analysis:
        settings = self.spec.networks[name]
        network, context = self._network(name, settings, self.series, "run", self.threads)
        result = run_measures(network, context)
        windows = [layer.window for layer in network.layers]
        result.warnings[:0] = window_warnings(windows, self.timeline, settings, self.spec.denoise.band[0])
        result.warnings += network.edge_warnings(self.timeline.tr)
        if empty := sum(not len(layer.nodes) and not layer.window.is_gap for layer in network.layers):
            result.warnings.append(f"{empty} layers have no node of at least {settings.nodes.min_size} voxels.")
        tables = make_tables(network, self.timeline, result)
        result.tables.clear()
        if settings.sweep:
            tables["sweep"] = self._sweep(name)
        if settings.surrogates:
            found = list(
                thread_map(lambda index: self.surrogate(name, index), range(settings.surrogates.n), self.threads)
            )
            tables["nulls"] = summary_nulls(tables["summary"], [summary for summary, _ in found])
            for table in TESTED.keys() & tables.keys():
                tables[table] = with_surrogate_columns(table, tables[table], [other[table] for _, other in found])
        return Analysis(network, tables, result)

    def surrogate(self, name: str, index: int) -> tuple[dict[str, float], dict[str, pd.DataFrame]]:
        """The summary and the tested tables of one surrogate. Every network sees the same surrogates."""
        settings = self.spec.networks[name]
        assert settings.surrogates
        rng = (self._seed / "surrogate" / index).rng()
        series = self._surrogates.make(settings.surrogates.method, rng)
        network, context = self._network(name, settings, series, f"surrogate {index}")
        result = run_measures(network, replace(context, brief=True))
        return result.summary, {
            table: make_table(table, result.tables[table]) for table in TESTED.keys() & result.tables.keys()
        }

    @cached_property
    def _surrogates(self) -> SurrogateMaker:
        return SurrogateMaker(self.series, self.timeline)

    @property
    def _seed(self) -> Seed:
        return Seed(str(self.spec.seed)) / self.run_key

    def _network(
        self, name: str, settings: NetworkSpec, series: Array, copy: str, threads: int = 1
    ) -> tuple[Network, Context]:
        seed, space, match = self._seed / name / copy, self._space(settings), None
        if settings.nodes.method == "filtered":
            other = self.spec.networks[settings.nodes.match].model_copy(update={"windows": settings.windows})
            match = self._network(settings.nodes.match, other, series, copy, threads)[0]
        windows = make_windows(self.timeline, settings)
        network = build(series, space, windows, settings, seed / "nodes", match, threads, self.timeline.retained)
        return network, Context(series, self.timeline, seed, self.find_modules(settings, space), threads=threads)

    def _space(self, settings: NetworkSpec) -> Space:
        """The run's space, with tiles where there is no atlas. Runs with the same voxels get the same tiles."""
        if self.space.regions:
            return self.space
        assert self.space.positions is not None
        count = settings.nodes.n_rois or default_count(len(self.series))
        if count not in self._tiled:
            tiles = make_tiles(self.space.positions, count, Seed(str(self.spec.seed)) / "tiles")
            self._tiled[count] = replace(self.space, regions=tiles)
        return self._tiled[count]

    def _sweep(self, name: str) -> pd.DataFrame:
        def row(item: tuple[dict[str, object], NetworkSpec]) -> dict[str, object]:
            combination, settings = item
            network, context = self._network(name, settings, self.series, "run")
            summary = run_measures(network, replace(context, brief=True)).summary
            weighted = size_term = np.nan
            if self.space.has_voxels:
                own = join(layer_consistency(layer, self.series) for layer in network.layers)
                weighted = mean(weighted_by_layer(network, own))
                size_term = mean([ratio((layer.sizes**2).sum(), layer.sizes.sum() ** 2) for layer in network.layers])
            return {**combination, "weighted_consistency": weighted, "size_term": size_term, "pareto": False, **summary}

        table = pd.DataFrame(thread_map(row, self.spec.networks[name].swept(), self.threads))
        return table.assign(
            pareto=pareto_front(table["weighted_consistency"].to_numpy(), table["size_term"].to_numpy())
        )


def pareto_front(gain: Array, cost: Array) -> Array:
    """Whether no other point is at least as good in both and better in one."""
    no_worse = (gain[:, None] <= gain) & (cost[:, None] >= cost)
    return ~(no_worse & ~no_worse.T).any(axis=1) & ~np.isnan(gain + cost)
