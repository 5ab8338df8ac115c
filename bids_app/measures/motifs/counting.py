"""Graphlet counts by layerset and class."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bids_app.base import limits
from bids_app.base.arrays import Array, join
from bids_app.base.errors import UsageError
from bids_app.base.seeds import Seed
from bids_app.measures.motifs.classes import classify, names
from bids_app.measures.motifs.enumeration import count_patterns, estimate_node_sets, union_graph
from bids_app.measures.motifs.graph import LayeredGraph
from bids_app.measures.result import Columns
from bids_app.spec.measures import Motifs

Size = tuple[int, int]
_NODE_SETS_PER_SECOND = 1e8


class Counts(NamedTuple):
    layersets: Array
    classes: Array
    counts: Array


def count_graphlets(graph: LayeredGraph, size: Size, settings: Motifs, seed: Seed) -> Counts:
    parts = []
    for first in graph.layersets(size[1]):
        patterns, found = count_patterns(union_graph(graph, first, size[1]), size, settings.sample, seed / size / first)
        classes, counts = sum_by_class(classify(patterns, *size, settings.isomorphism == "node-layer"), found)
        parts.append((np.full(len(classes), first), classes, counts))
    layersets, classes, counts = (join((part[index] for part in parts), np.int64) for index in range(3))
    return Counts(layersets, classes, counts / settings.sample if settings.sample else counts)


def sum_by_class(classes: Array, counts: Array) -> tuple[Array, Array]:
    """Totals in the order of the classes' numbers, highest first. Class 0, which is no graphlet, is left out."""
    distinct, position = np.unique(-classes, return_inverse=True)
    totals = np.zeros(len(distinct), counts.dtype)
    np.add.at(totals, position, counts)
    return -distinct[distinct != 0], totals[distinct != 0]


def size_columns(size: Size, settings: Motifs) -> Columns:
    return {"n_nodes": size[0], "n_layers": size[1], "isomorphism": settings.isomorphism}


def motif_columns(found: Counts, size: Size, settings: Motifs) -> Columns:
    motifs = names(found.classes, *size)
    return {**size_columns(size, settings), "layerset": found.layersets, "motif": motifs, "count": found.counts}


def check_workload(graph: LayeredGraph, sizes: Iterable[Size], sample: float | None, repeats: int = 1) -> None:
    """Refuse what would run for hours. `repeats` counts the null networks and surrogates too."""
    n_edges = sum(len(edges) for part in (graph.within, graph.between) for edges in part.values())
    for n_nodes, n_layers in sizes:
        budget = limits.MOTIF_NODE_SETS / (repeats * (sample or 1))
        if n_layers * n_edges ** (n_nodes - 1) <= budget:  # each node set has its own spanning tree
            continue
        layersets = graph.layersets(n_layers)
        probed = layersets[:: max(1, len(layersets) // 20)]
        estimates = [
            estimate_node_sets(union_graph(graph, first, n_layers), n_nodes, Seed("workload")) for first in probed
        ]
        total = sum(estimates) * len(layersets) / max(len(probed), 1)
        if total > budget:
            hours = total * repeats * (sample or 1) / _NODE_SETS_PER_SECOND / 3600
            advice = limits.MOTIF_NODE_SETS / (10 * total * repeats)
            raise UsageError(
                f"Motifs of {n_nodes} nodes on {n_layers} layers would mean about {total:.1e} node sets in each of "
                f"{repeats} networks, or roughly {hours:,.1f} hours.",
                f"Sample them (sample: {advice:.0e}), lower the density, or choose a smaller size.",
            )
