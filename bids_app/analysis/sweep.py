"""The summary at every setting of a sweep. Nodes, weights and measures that settings share are made once."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analysis.nulls import Noise
from bids_app.base.arrays import Array, join, mean, ratio
from bids_app.base.progress import Listener, followed
from bids_app.base.threads import thread_map
from bids_app.catalog.measures import measures_of
from bids_app.measures.consistency import layer_consistency, weighted_by_layer
from bids_app.measures.result import Context, Result
from bids_app.network.build import with_edges
from bids_app.network.model import Network
from bids_app.spec.network import Edges, NetworkSpec

Summary = dict[str, float]
Builder = Callable[[NetworkSpec], tuple[Network, Context]]  # of the run, or of one surrogate


@dataclass(frozen=True)
class Sweep:
    settings: NetworkSpec
    threads: int = 1
    listener: Listener | None = None

    @cached_property
    def _swept(self) -> list[tuple[dict[str, Any], NetworkSpec]]:
        return self.settings.swept()

    def table(self, run: Builder, surrogates: Iterable[Builder] | None = None, rounding: float = 0) -> pd.DataFrame:
        """With `surrogates`, each column of the summary gets its excess."""
        found = self._summaries(run, self.threads, is_surrogate=False)
        table = pd.DataFrame(
            {**{key: _cell(value) for key, value in combination.items()}, **shape, "pareto": False, **summary}
            for (combination, _), (summary, shape) in zip(self._swept, found, strict=True)
        )
        table["pareto"] = pareto_front(table["weighted_consistency"].to_numpy(), table["size_term"].to_numpy())
        if surrogates is None:
            return table
        noises = [Noise(rounding) for _ in found]
        total = self.settings.surrogates.n if self.settings.surrogates else 0
        copies = thread_map(self._summaries, surrogates, self.threads)
        for copy in followed(copies, "swept surrogate", total, self.listener):
            for noise, (summary, _) in zip(noises, copy, strict=True):
                noise.add(Result(summary))
        excesses = (
            noise.beside({"summary": pd.DataFrame([summary])})["nulls"].set_index("measure")["excess"].to_dict()
            for noise, (summary, _) in zip(noises, found, strict=True)
        )
        return table.join(pd.DataFrame(excesses).add_suffix("_excess"))

    def _summaries(self, build: Builder, threads: int = 1, is_surrogate: bool = True) -> list[tuple[Summary, Summary]]:
        """For each setting, its summary and the two figures of the Pareto front."""
        sharing: dict[str, dict[int, NetworkSpec]] = {}
        for index, (_, own) in enumerate(self._swept):
            sharing.setdefault(_nodes_of(own).model_dump_json(exclude={"measures"}), {})[index] = own
        parts = thread_map(lambda own: _on_same_nodes(own, build, is_surrogate), sharing.values(), threads)
        parts = followed(parts, "sweep step", len(sharing), None if is_surrogate else self.listener)
        found = {index: row for part in parts for index, row in part.items()}
        return [found[index] for index in range(len(found))]


def _nodes_of(settings: NetworkSpec) -> NetworkSpec:
    """The settings without what has no bearing on the layers' nodes."""
    if settings.nodes.is_static and settings.edges.is_windowless:  # these keep regions that are flat in a window
        return settings.model_copy(update={"edges": Edges(intralayer="cofluctuation")})
    return settings.model_copy(update={"edges": Edges()})


def _on_same_nodes(
    swept: dict[int, NetworkSpec], build: Builder, is_surrogate: bool
) -> dict[int, tuple[Summary, Summary]]:
    nodes, context = build(_nodes_of(next(iter(swept.values()))))
    context = replace(context, brief=True, is_surrogate=is_surrogate)
    shape = {} if is_surrogate else _shape(nodes, context.series)
    found, network = {}, None
    done: dict[str, Summary] = {}
    for index, settings in sorted(swept.items(), key=lambda item: item[1].edges.model_dump_json()):
        if network is None or network.settings.edges != settings.edges:
            network, done = with_edges(nodes, settings, context.series, context.timeline.retained), {}
        summary: Summary = {}
        for name, measure, own in measures_of(settings):
            if (key := name + own.model_dump_json()) not in done:
                result = measure.compute(network, own, replace(context, seed=context.seed / name))
                done[key] = {column: float(value) for column, value in result.summary.items()}
            summary |= done[key]
        found[index] = summary, shape
    return found


def _shape(network: Network, series: Array) -> Summary:
    if not network.space.has_voxels:
        return {"weighted_consistency": np.nan, "size_term": np.nan}
    own = join(layer_consistency(layer, series) for layer in network.layers)
    return {
        "weighted_consistency": mean(weighted_by_layer(network, own)),
        "size_term": mean([ratio((layer.sizes**2).sum(), layer.sizes.sum() ** 2) for layer in network.layers]),
    }


def _cell(value: Any) -> Any:
    """A list or a mapping as it is written in YAML."""
    return json.dumps(value, ensure_ascii=False).replace('"', "") if isinstance(value, list | dict) else value


def pareto_front(gain: Array, cost: Array) -> Array:
    """Whether no other point is at least as good in both and better in one."""
    no_worse = (gain[:, None] <= gain) & (cost[:, None] >= cost)
    return ~(no_worse & ~no_worse.T).any(axis=1) & ~np.isnan(gain + cost)
