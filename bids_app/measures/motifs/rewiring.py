"""Null networks: each layer, and each pair of layers, rewired."""

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import kernel, next_uniform
from bids_app.measures.motifs.graph import LayeredGraph
from bids_app.spec.measures import NullModel

_SWAPS_PER_EDGE = 20


def rewired(graph: LayeredGraph, settings: NullModel, rng: np.random.Generator) -> LayeredGraph:
    rewire = _same_count if settings.method == "erdos-renyi" else _same_degrees
    sizes = {layer: len(nodes) for layer, nodes in graph.nodes.items()}
    within = {layer: rewire(edges, sizes[layer], None, rng) for layer, edges in graph.within.items()}
    between = graph.between
    if settings.interlayer == "rewire":
        between = {layer: rewire(edges, sizes[layer], sizes.get(layer + 1, 0), rng) for layer, edges in between.items()}
    return LayeredGraph(graph.nodes, within, between)


def _same_count(edges: Array, size: int, next_size: int | None, rng: np.random.Generator) -> Array:
    if not len(edges):
        return edges
    if next_size is not None:
        return np.column_stack(np.divmod(rng.choice(size * next_size, len(edges), replace=False), next_size))
    pairs = rng.choice(size * (size - 1) // 2, len(edges), replace=False)
    higher = ((1 + np.sqrt(1 + 8 * pairs)) // 2).astype(np.int64)
    return np.column_stack([pairs - higher * (higher - 1) // 2, higher])


def _same_degrees(edges: Array, size: int, next_size: int | None, rng: np.random.Generator) -> Array:
    edges, within = np.array(edges, np.int64, order="C"), next_size is None
    linked = np.zeros((size, size if next_size is None else next_size), np.bool_)
    linked[edges[:, 0], edges[:, 1]] = True
    if within:
        linked |= linked.T
    _swap_ends(edges, linked, within, rng.integers(2**63, size=1, dtype=np.uint64))
    return edges


@kernel
def _swap_ends(edges: Array, linked: Array, within: bool, state: Array) -> None:
    """Turn a-b, c-d into a-d, c-b. Refused swaps count as steps, which keeps the chain uniform."""
    for _ in range(_SWAPS_PER_EDGE * len(edges)):
        first, second = int(next_uniform(state) * len(edges)), int(next_uniform(state) * len(edges))
        a, b, c, d = edges[first, 0], edges[first, 1], edges[second, 0], edges[second, 1]
        if within and next_uniform(state) < 0.5:
            c, d = d, c
        if linked[a, d] or linked[c, b] or (within and (a == d or c == b)):
            continue
        linked[a, b] = linked[c, d] = False
        linked[a, d] = linked[c, b] = True
        if within:
            linked[b, a] = linked[d, c] = False
            linked[d, a] = linked[b, c] = True
        edges[first, 1], edges[second, 0], edges[second, 1] = d, c, b
