"""Agglomerative clustering under the neighbour graph. It makes the merges that scikit-learn makes.

Only neighbours merge, so separate pieces of a mask stay apart. The links between clusters wait in a heap, and
each cluster lists its own. A merge moves the shorter list only: average linkage grows one cluster with
thousands of links, and would otherwise pass over them all each time.
"""

from typing import NamedTuple

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import bare_kernel
from bids_app.base.simd import dot
from bids_app.network.nodes.declaration import NodeFinder
from bids_app.network.nodes.graphs import pair_products, pieces
from bids_app.network.nodes.voxels import Voxels
from bids_app.network.space import neighbor_pairs
from bids_app.spec.nodes import AgglomerativeNodes


class _Heap(NamedTuple):
    """Links by rising distance. A link that is gone stays in it, at an infinite distance."""

    distances: Array  # by place
    links: Array  # by place
    places: Array  # by link


class _Lists(NamedTuple):
    """Link i has the ends 2i and 2i + 1. Each cluster has a chain of its ends, which -1 closes."""

    owners: Array  # by end: its cluster, or -1 once the link is gone
    following: Array  # by end, then by cluster for the start of its chain
    counts: Array  # by cluster: its links


def agglomerative_nodes(voxels: Voxels, settings: AgglomerativeNodes) -> Array:
    size, is_ward = len(voxels.unit), settings.linkage == "ward"
    first, second = neighbor_pairs(voxels.neighbors)
    distances = 1 - pair_products(voxels.unit, first, second)  # for two unit series, also Ward's rise in inertia
    order = np.argsort(distances, kind="stable")  # a sorted array is a heap
    heap = _Heap(distances[order], np.arange(len(order)), np.arange(len(order)))
    owners = np.column_stack([first[order], second[order]]).ravel()
    lists = _Lists(owners, np.full(len(owners) + size, -1), np.bincount(owners, minlength=size))
    merged = np.empty((size - voxels.n_rois, 2), np.int64)
    sums = voxels.unit.copy() if is_ward else voxels.unit
    count = _merge(heap, lists, sums, np.ones(size), np.ones(size), is_ward, merged)
    return pieces(merged[:count, 0], merged[:count, 1], size) + 1


@bare_kernel
def _merge(heap: _Heap, lists: _Lists, sums: Array, squares: Array, sizes: Array, is_ward: bool, merged: Array) -> int:
    """Fill `merged` with a voxel of each of the two clusters of each merge, and return how many there were."""
    owners, following, counts = lists
    starts = len(owners)
    for end in range(starts):
        following[end], following[starts + owners[end]] = following[starts + owners[end]], end
    for step in range(len(merged)):
        if not starts or heap.distances[0] == np.inf:
            return step
        kept, gone = owners[2 * heap.links[0]], owners[2 * heap.links[0] + 1]
        if counts[kept] < counts[gone]:
            kept, gone = gone, kept
        merged[step, 0], merged[step, 1] = kept, gone
        total, end = sizes[kept] + sizes[gone], following[starts + gone]
        while end >= 0:
            later, other = following[end], owners[end ^ 1]
            if other >= 0:
                twin = _link_between(lists, kept, other) if other != kept else -1
                if twin < 0 and other != kept:
                    owners[end], following[end], following[starts + kept] = kept, following[starts + kept], end
                    counts[kept] += 1
                else:
                    if twin >= 0 and not is_ward:
                        own, theirs = heap.distances[heap.places[twin]], heap.distances[heap.places[end // 2]]
                        _set_distance(heap, twin, (sizes[kept] * own + sizes[gone] * theirs) / total)
                    owners[end] = owners[end ^ 1] = -1
                    counts[other] -= 1
                    _set_distance(heap, end // 2, np.inf)
            end = later
        sizes[kept] = total
        if is_ward:
            for t in range(sums.shape[1]):
                sums[kept, t] += sums[gone, t]
            squares[kept] = dot(sums, kept, sums, kept)
            end = _next_end(lists, starts + kept)
            while end >= 0:
                other = owners[end ^ 1]
                joint = squares[kept] + squares[other] + 2 * dot(sums, kept, sums, other)
                rise = squares[kept] / total + squares[other] / sizes[other] - joint / (total + sizes[other])
                _set_distance(heap, end // 2, rise)
                end = _next_end(lists, end)
    return len(merged)


@bare_kernel
def _next_end(lists: _Lists, end: int) -> int:
    """The next end of a chain. Those of links that are gone are dropped on the way."""
    later = lists.following[end]
    while later >= 0 and lists.owners[later] < 0:
        later = lists.following[later]
    lists.following[end] = later
    return later


@bare_kernel
def _link_between(lists: _Lists, one: int, other: int) -> int:
    if lists.counts[one] > lists.counts[other]:
        one, other = other, one
    end = _next_end(lists, len(lists.owners) + one)
    while end >= 0 and lists.owners[end ^ 1] != other:
        end = _next_end(lists, end)
    return end // 2  # -1 stays -1


@bare_kernel
def _set_distance(heap: _Heap, link: int, distance: float) -> None:
    distances, links, places = heap
    place = places[link]
    while True:
        other = (place - 1) // 2
        if not place or distances[other] <= distance:
            other = 2 * place + 1
            if other + 1 < len(links):
                other += distances[other + 1] < distances[other]
            if other >= len(links) or distances[other] >= distance:
                break
        distances[place], links[place] = distances[other], links[other]
        places[links[place]] = place
        place = other
    distances[place], links[place], places[link] = distance, link, place


def describe(settings: AgglomerativeNodes, _: str) -> str:
    return f"found in each layer by agglomerative clustering of neighbouring voxels ({settings.linkage} linkage)"


METHOD = NodeFinder(describe, agglomerative_nodes)
