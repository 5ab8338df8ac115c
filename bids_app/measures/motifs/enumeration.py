"""Wernicke's ESU on the union graph of a layerset, counting each connected node set's bit pattern."""

from typing import NamedTuple

import numpy as np

from bids_app.base import limits
from bids_app.base.arrays import Array
from bids_app.base.errors import UsageError
from bids_app.base.jit import inline, kernel, next_uniform
from bids_app.base.seeds import Seed
from bids_app.measures.motifs.classes import layout
from bids_app.measures.motifs.graph import NO_EDGES, LayeredGraph

_PROBES = 4000


class UnionGraph(NamedTuple):
    node_bits: Array
    starts: Array
    neighbors: Array
    pair_bits: Array  # as seen from the row's node, taken as the earlier of the pair


def union_graph(graph: LayeredGraph, first: int, n_layers: int) -> UnionGraph:
    parts = [graph.nodes[first + t] for t in range(n_layers)]
    identities, position = np.unique(np.concatenate(parts), return_inverse=True)
    nodes = np.split(position, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
    node_bits = np.zeros(len(identities), np.int64)
    arcs = []
    for t in range(n_layers):
        node_bits[nodes[t]] |= 1 << t
        ends = nodes[t][graph.within[first + t]].T
        arcs += [(ends[0], ends[1], t), (ends[1], ends[0], t)]
        if t + 1 < n_layers:
            edges = graph.between.get(first + t, NO_EDGES)
            source, target = nodes[t][edges[:, 0]], nodes[t + 1][edges[:, 1]]
            node_bits[source[source == target]] |= 1 << (n_layers + t)
            source, target = source[source != target], target[source != target]
            arcs += [(source, target, n_layers + t), (target, source, 2 * n_layers - 1 + t)]
    # One sort puts the arcs in rows, with the bits of a pair side by side.
    keys = np.sort(np.concatenate([((row * len(identities) + column) << 5) | bit for row, column, bit in arcs]))
    heads = np.flatnonzero(np.diff(keys >> 5, prepend=-1))
    rows, neighbors = np.divmod(keys[heads] >> 5, len(identities))
    pair_bits = np.bitwise_or.reduceat(1 << (keys & 31), heads)
    return UnionGraph(node_bits, np.searchsorted(rows, np.arange(len(identities) + 1)), neighbors, pair_bits)


def count_patterns(union: UnionGraph, size: tuple[int, int], sample: float | None, seed: Seed) -> tuple[Array, Array]:
    """The distinct patterns, and how often each was found. With `sample`, each node set has that chance."""
    n_nodes, n_layers = size
    shape = layout(n_nodes, n_layers, False)
    # Skipping near the leaves keeps the variance low; skipping above them saves the time.
    sampled = [1] if n_nodes <= 3 else [n_nodes - 3, n_nodes - 2]
    chances = np.ones(n_nodes)
    chances[sampled] = (sample or 1) ** (1 / len(sampled))
    state = np.array([seed.integer()], np.uint64)
    table = _enumerate(union, shape.offsets, shape.node_bits, shape.pair_bits, chances, state, limits.MOTIF_PATTERNS)
    if not len(table):
        raise UsageError(
            f"Size {n_nodes}, {n_layers} gives more than {limits.MOTIF_PATTERNS:,} distinct patterns.",
            "Lower the density, choose a smaller size, or sample.",
        )
    found = table[table[:, 0] != 0]
    return np.ascontiguousarray(found[:, 0]), found[:, 1]


def estimate_node_sets(union: UnionGraph, n_nodes: int, seed: Seed) -> float:
    """An unbiased estimate of how many node sets `count_patterns` would visit, from random descents."""
    repeats = -(-_PROBES // len(union.node_bits))
    return _probe(union, n_nodes, repeats, np.array([seed.integer()], np.uint64)) / repeats


@inline
def _slot(table: Array, pattern: int) -> np.uint64:
    mask = np.uint64(len(table) - 1)
    slot = ((np.uint64(pattern) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(36)) & mask
    while table[slot, 0] != pattern and table[slot, 0] != 0:
        slot = (slot + np.uint64(1)) & mask
    return slot


@kernel
def _enlarged(table: Array) -> Array:
    larger = np.zeros((2 * len(table), 2), np.int64)
    for row in range(len(table)):
        if table[row, 0]:
            slot = _slot(larger, table[row, 0])
            larger[slot, 0], larger[slot, 1] = table[row, 0], table[row, 1]
    return larger


@inline
def _enter(g: UnionGraph, node: int, root: int, shift: int, bits: Array, candidates: Array, end: int) -> int:
    """Mark the node's neighbours above the root with their bits; those marked for the first time become candidates."""
    for arc in range(g.starts[node + 1] - 1, g.starts[node] - 1, -1):
        other = np.uint64(g.neighbors[arc])
        if g.neighbors[arc] <= root:
            break
        candidates[np.uint64(end)] = other
        end += bits[other] == g.node_bits[other]
        bits[other] |= g.pair_bits[arc] << shift
    return end


@inline
def _leave(g: UnionGraph, node: int, root: int, shift: int, bits: Array) -> None:
    for arc in range(g.starts[node + 1] - 1, g.starts[node] - 1, -1):
        if g.neighbors[arc] <= root:
            break
        bits[np.uint64(g.neighbors[arc])] &= (1 << shift) - 1


@kernel
def _enumerate(
    g: UnionGraph, offsets: Array, node_bits: int, pair_bits: int, chances: Array, state: Array, most: int
) -> Array:
    """A hash table of (pattern, count), or one with no rows past `most` patterns."""
    last = len(offsets) - 1
    table, used = np.zeros((1024, 2), np.int64), 0
    bits = g.node_bits.copy()  # each node's own bits, then those of its pair with each chosen node
    candidates = np.empty(len(bits) + 1, np.int64)
    # By depth: the chosen node, the pattern so far, and the candidates that are left for the next depth.
    chosen, pattern, cursor, end = (
        np.zeros(last, np.int64),
        np.zeros(last, np.int64),
        np.zeros(last, np.int64),
        np.zeros(last, np.int64),
    )
    for root in range(len(bits)):
        depth, chosen[0], pattern[0], cursor[0] = 0, root, bits[root], 0
        end[0] = _enter(g, root, root, node_bits, bits, candidates, 0)
        while depth >= 0:
            if depth == last - 1:
                while 4 * (used + end[depth] - cursor[depth]) > len(table):
                    if used > most:
                        return table[:0]
                    table = _enlarged(table)
                so_far, shift, chance = pattern[depth], offsets[last], chances[last]
                for node in candidates[cursor[depth] : end[depth]]:
                    if chance == 1 or next_uniform(state) < chance:
                        whole = so_far | (bits[np.uint64(node)] << shift)
                        slot = _slot(table, whole)
                        used += table[slot, 0] == 0
                        table[slot, 0] = whole
                        table[slot, 1] += 1
                cursor[depth] = end[depth]
            if cursor[depth] == end[depth]:
                _leave(g, chosen[depth], root, node_bits + depth * pair_bits, bits)
                depth -= 1
                continue
            node = candidates[cursor[depth]]
            cursor[depth] += 1
            if chances[depth + 1] == 1 or next_uniform(state) < chances[depth + 1]:
                depth += 1
                chosen[depth], cursor[depth] = node, cursor[depth - 1]
                pattern[depth] = pattern[depth - 1] | (bits[node] << offsets[depth])
                end[depth] = _enter(g, node, root, node_bits + depth * pair_bits, bits, candidates, end[depth - 1])
    return table


@kernel
def _probe(g: UnionGraph, n_nodes: int, repeats: int, state: Array) -> float:
    """Knuth's estimator: the product of the numbers of choices along one random path."""
    bits = g.node_bits.copy()
    candidates, chosen = np.empty(len(bits) + 1, np.int64), np.empty(n_nodes, np.int64)
    total, shift = 0.0, 20  # above any node's own bits
    for probe in range(repeats * len(bits)):
        root = node = probe // repeats
        cursor = end = depth = 0
        paths = 1.0
        while depth < n_nodes - 1 and paths:
            chosen[depth] = node
            end = _enter(g, node, root, shift, bits, candidates, end)
            paths *= end - cursor
            cursor += int(next_uniform(state) * (end - cursor)) + 1
            node = candidates[cursor - 1]
            depth += 1
        total += paths
        for node in chosen[:depth]:
            _leave(g, node, root, shift, bits)
    return total
