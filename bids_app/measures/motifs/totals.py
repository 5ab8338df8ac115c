"""The motifs of a network, beside those of its null networks."""

import numpy as np

from bids_app.base.arrays import Array, ratio
from bids_app.base.threads import thread_map
from bids_app.measures.motifs.classes import is_multiplex, names
from bids_app.measures.motifs.counting import (
    Size,
    check_workload,
    count_graphlets,
    motif_columns,
    size_columns,
    sum_by_class,
)
from bids_app.measures.motifs.graph import LayeredGraph
from bids_app.measures.motifs.rewiring import rewired
from bids_app.measures.motifs.threshold import threshold_network
from bids_app.measures.result import Columns, Context, Result
from bids_app.network.model import Network
from bids_app.spec.measures import Motifs

Totals = tuple[Array, Array]


def measure(network: Network, settings: Motifs, context: Context) -> Result:
    graph = threshold_network(network, settings)
    sizes = list(dict.fromkeys(settings.sizes))
    null_model = None if context.brief else settings.null_model
    others = (null_model, None if context.brief else network.settings.surrogates)
    check_workload(graph, sizes, settings.sample, 1 + sum(other.n for other in others if other))

    def null_totals(index: int) -> list[Totals]:
        assert null_model
        null = rewired(graph, null_model, (context.seed / "null" / index).rng())
        return [sum_by_class(*count_graphlets(null, size, settings, context.seed / index)[1:]) for size in sizes]

    nulls = list(thread_map(null_totals, range(null_model.n if null_model else 0), context.threads))
    result, n_graphlets = Result(), 0
    for index, size in enumerate(sizes):
        found = count_graphlets(graph, size, settings, context.seed)
        n_graphlets += found.counts.sum()
        totals = sum_by_class(found.classes, found.counts)
        result.add(
            "motiftotals", **size_columns(size, settings), **_totals(totals, [null[index] for null in nulls], size)
        )
        if not context.brief:
            result.add("motifs", **motif_columns(found, size, settings))
            result.warnings += _warnings(graph, size, len(found.counts))
    result.summary["n_graphlets"] = n_graphlets if any(graph.layersets(size[1]) for size in sizes) else np.nan
    return result


def _totals(observed: Totals, nulls: list[Totals], size: Size) -> Columns:
    """A row for each class that the network or any of its nulls has."""
    classes = np.unique(np.concatenate([totals[0] for totals in (observed, *nulls)]))

    def spread(totals: Totals) -> Array:
        counts = np.zeros(len(classes), totals[1].dtype)
        counts[np.searchsorted(classes, totals[0])] = totals[1]
        return counts

    columns = {"motif": names(classes, *size), "count": spread(observed), "multiplex": is_multiplex(classes, *size)}
    if nulls:
        centre = np.asarray(sum(map(spread, nulls)) / len(nulls))
        deviation = np.sqrt(sum((spread(null) - centre) ** 2 for null in nulls) / (len(nulls) - 1))
        deviation[deviation < 1e-12 * centre] = 0
        columns |= {"null_mean": centre, "null_sd": deviation, "z": ratio(columns["count"] - centre, deviation)}
    return {name: values[::-1] for name, values in columns.items()}


def _warnings(graph: LayeredGraph, size: Size, n_rows: int) -> list[str]:
    if not graph.layersets(size[1]):
        return [f"Motifs of size {size[0]}, {size[1]} need {size[1]} consecutive layers, which the run lacks."]
    return [] if n_rows else [f"The thresholded network has no graphlet of size {size[0]}, {size[1]}."]
