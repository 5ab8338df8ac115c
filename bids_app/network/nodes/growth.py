"""The kernel that grows nodes from seeds.

Each node keeps a queue of its unassigned neighbours and knows the best of them. Every queued
voxel carries an upper bound on its score, so most are never looked at again after the node
changes. 16-bit copies only screen: whatever is within their error of a decision is decided in double.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import bare_kernel, inline
from bids_app.base.simd import BLOCK, LANES, at_least, count_products, dot, first_lane, maximum, prefetch, whole_dot
from bids_app.network.series import aligned_empty

CONSISTENCY, MIN_CORRELATION, MIN_CORRELATION_QUEUED = range(3)
PRIORITIES = {
    "consistency": CONSISTENCY,
    "min-correlation": MIN_CORRELATION,
    "min-correlation-queued": MIN_CORRELATION_QUEUED,
}
_FIRST_CAPACITY = 2 * LANES
_ONE = 2**15 - 1  # 1.0 in the 16-bit copies; no product of two vectors of this length overflows 32 bits


class _State(NamedTuple):
    # By voxel.
    unit: Array
    coarse: Array  # `unit` in 16 bits
    neighbors: Array
    owner: Array
    queued_by: Array  # the nodes in whose queue the voxel is, padded with -1
    next_member: Array  # a node's voxels, linked in the order in which they joined
    # By node.
    size: Array
    sums: Array
    squares: Array  # the squared length of `sums`
    direction: Array  # `sums` at length 1, in 16 bits
    means: Array  # in 16 bits, laid out for `count_products`
    mean_pairs: Array  # `means`, two values at a time
    drift: Array  # how far `direction` has moved in all, which bounds the change of any score
    pair_sum: Array  # r summed over ordered pairs of different voxels
    last_member: Array
    start: Array
    length: Array
    capacity: Array
    best: Array  # the best queue entry
    best_voxel: Array
    best_r: Array  # that voxel's r, summed over the members
    score: Array  # of the best entry; -inf for an empty queue
    penalty: Array  # how much the sum of squared sizes grows with one more voxel
    merit: Array  # padded to whole vectors
    # By queue entry. Unsigned indices spare each use numba's check for negative ones.
    voxel: Array
    bound: Array  # -inf in the unused part of a queue
    cursor: Array  # min-correlation: the last member that it was compared with
    seen: Array  # min-correlation: how many members it has been compared with
    due: Array  # min-correlation-queued: the node's size when the voxel was queued
    # Room to work in.
    mean: Array
    pairs: Array  # `mean`, two values at a time
    shortlist: Array
    stale: Array  # the nodes whose best entry must be found again


def grow(
    unit: Array,
    length: int,
    neighbors: Array,
    seeds: Array,
    priority: str,
    regularization: float,
    threshold: float | None,
) -> Array:
    """For each row of a `unit_window` of `length` volumes, the position in `seeds` of the node that took it, or -1."""
    (n_voxels, width), n_nodes = unit.shape, len(seeds)
    if len(np.unique(seeds)) != n_nodes or not n_nodes or seeds.min() < 0 or seeds.max() >= n_voxels:
        raise ValueError("Seeds must be different rows of the window.")
    rivals = 0 if threshold is None else math.ceil(round(threshold * (n_nodes - 1), 9))
    means = aligned_empty((-(-n_nodes // BLOCK), -(-length // 2), 2 * BLOCK), np.int16)
    sums, direction = aligned_empty((n_nodes, width), np.float64), aligned_empty((n_nodes, width), np.int16)
    means[:], sums[:], direction[:] = 0, 0, 0
    # A queue that fills up moves to twice the room. Pages that are never touched cost nothing.
    room = 4 * neighbors.size + _FIRST_CAPACITY * n_nodes

    def by_node(value: Any) -> Array:
        return np.full(n_nodes, value)

    state = _State(
        unit=unit,
        coarse=aligned_empty(unit.shape, np.int16),
        neighbors=np.ascontiguousarray(neighbors, np.int32),
        owner=np.full(n_voxels, -1, np.int32),
        queued_by=np.full(neighbors.shape, -1, np.int16),
        next_member=np.empty(n_voxels, np.int32),
        size=by_node(0),
        sums=sums,
        squares=by_node(0.0),
        direction=direction,
        means=means,
        mean_pairs=means.view(np.int32),
        drift=by_node(0.0),
        pair_sum=by_node(0.0),
        last_member=by_node(0),
        start=np.arange(n_nodes) * _FIRST_CAPACITY,
        length=by_node(0),
        capacity=by_node(_FIRST_CAPACITY),
        best=by_node(-1),
        best_voxel=by_node(-1),
        best_r=by_node(0.0),
        score=by_node(-np.inf),
        penalty=by_node(0.0),
        merit=np.full(n_nodes + LANES, -np.inf),
        voxel=np.empty(room, np.uint32),
        bound=np.empty(room),
        cursor=np.empty(room, np.int32),
        seen=np.empty(room, np.int32),
        due=np.empty(room, np.int32),
        mean=(mean := np.zeros(width, np.int16)),
        pairs=mean.view(np.int32),
        shortlist=np.empty(n_voxels + 1, np.uint32),
        stale=np.empty(neighbors.shape[1] + 1, np.uint32),
    )
    _grow(state, seeds.astype(np.int64), PRIORITIES[priority], float(regularization), rivals)
    return state.owner


@bare_kernel
def _grow(s: _State, seeds: Array, priority: int, regularization: float, rivals: int) -> None:
    n_nodes = len(seeds)
    width = s.unit.shape[1]
    error = (np.sqrt(width) + 1 + width / _ONE) / _ONE  # the worst of a product, when each value is off by half a step
    for row in range(len(s.unit)):
        for t in range(width):
            s.coarse[row, t] = _rounded(s.unit[row, t])
    free = n_nodes * _FIRST_CAPACITY
    for node in range(n_nodes):
        s.owner[seeds[node]] = node
    stale = s.stale
    s.bound[:free] = -np.inf
    assigned = 0
    while True:
        if assigned < n_nodes:
            node, voxel, accepted = assigned, seeds[assigned], True
        else:
            node = _next_node(s, regularization / (assigned + 1) if priority == CONSISTENCY else 0.0)
            if node < 0:
                return
            voxel = s.best_voxel[node]
            prefetch(s.unit, voxel)
            prefetch(s.sums, node)
            for other in s.neighbors[voxel]:  # their series arrive from memory during the threshold test
                wanted = other if (other >= 0) & (s.owner[other] < 0) else voxel  # a branch would cost more
                prefetch(s.coarse, wanted)
                prefetch(s.queued_by, wanted)
            accepted = rivals == 0 or _passes(s, node, voxel, rivals, error)
            _dequeue(s, node, s.best[node], priority)
        stale[0], n_stale = node, 1
        for slot in range(s.queued_by.shape[1]):
            other = s.queued_by[voxel, slot]
            if other == node:
                s.queued_by[voxel, slot] = -1
            elif accepted and other >= 0 and s.best_voxel[other] == voxel:
                stale[n_stale] = other
                n_stale += 1
        if accepted:
            _join(s, node, voxel)
            free = _queue_neighbors(s, node, voxel, seeds[node], priority, free)
            s.penalty[node] = 2 * s.size[node] + 1
            assigned += 1
        for index in range(n_stale):
            if priority == CONSISTENCY:
                _choose_by_consistency(s, stale[index], error)
            else:
                _choose_by_min_correlation(s, stale[index], priority)


@inline
def _rounded(value: float) -> Any:
    return np.int32(value * _ONE + (_ONE + 1.5)) - (_ONE + 1)


@inline
def _screened(s: _State, voxel: int, node: int) -> float:
    return whole_dot(s.coarse, voxel, s.direction, node) * (1 / _ONE**2)


@inline
def _first_highest(values: Array, start: int, count: int) -> int:
    """Where the highest of `count` values is, or -1 if that is -inf. So is what pads them to whole vectors."""
    top = maximum(values, start, count)
    if top == -np.inf:
        return -1
    for at in range(start, start + count, LANES):
        lanes = at_least(values, at, top)
        if lanes:
            return at + first_lane(lanes)
    return -1


@inline
def _next_node(s: _State, weight: float) -> int:
    """The priorities of all nodes share every other term, so these two decide."""
    for node in range(len(s.score)):
        s.merit[node] = s.score[node] - weight * s.penalty[node]
    return _first_highest(s.merit, 0, len(s.score))


@inline
def _passes(s: _State, node: int, voxel: int, rivals: int, error: float) -> bool:
    """Whether fewer than `rivals` other nodes have a mean r with the voxel as high as this node's."""
    n_nodes = len(s.size)
    own = s.best_r[node] / s.size[node]
    maybe = surely = 0
    low, high = np.int32((own - error) * _ONE**2), np.int32((own + error) * _ONE**2)
    for block in range(len(s.means)):
        near, above = count_products(s.coarse, voxel, s.means, block, low, high)
        unused = max(0, (block + 1) * BLOCK - n_nodes)  # columns of zeros
        maybe += near - (node // BLOCK == block) - unused * (low <= 0)
        surely += above - unused * (high < 0)
        if surely >= rivals:
            return False
        if maybe + max(0, n_nodes - (block + 1) * BLOCK) < rivals:
            return True
    count = 0
    for other in range(n_nodes):
        count += other != node and dot(s.unit, voxel, s.sums, other) / s.size[other] >= own
    return count < rivals


@inline
def _join(s: _State, node: int, voxel: int) -> None:
    s.owner[voxel] = node
    if s.size[node]:
        s.next_member[s.last_member[node]] = voxel
    s.last_member[node] = voxel
    s.size[node] += 1
    before, shared = s.squares[node], s.best_r[node]
    s.pair_sum[node] += 2 * shared
    width = s.sums.shape[1]
    for t in range(width):
        s.sums[node, t] += s.unit[voxel, t]
    s.squares[node] = after = dot(s.sums, node, s.sums, node)
    cosine = (before + shared) / np.sqrt(before * after) if min(before, after) > 1e-6 else -1.0
    s.drift[node] += np.sqrt(max(0.0, 2 - 2 * cosine) + 1e-12)
    to_unit, to_mean = 1 / np.sqrt(after) if after > 0 else 0.0, 1 / s.size[node]
    for t in range(width):
        s.direction[node, t] = _rounded(s.sums[node, t] * to_unit)
    for t in range(width):
        s.mean[t] = _rounded(s.sums[node, t] * to_mean)
    block, column = np.uint64(node // BLOCK), np.uint64(node % BLOCK)
    for pair in range(s.means.shape[1]):
        s.mean_pairs[block, pair, column] = s.pairs[pair]


@inline
def _move_entry(s: _State, source: int, target: int, priority: int) -> None:
    s.voxel[target], s.bound[target] = s.voxel[source], s.bound[source]
    if priority != CONSISTENCY:
        s.cursor[target], s.seen[target], s.due[target] = s.cursor[source], s.seen[source], s.due[source]


@inline
def _dequeue(s: _State, node: int, entry: int, priority: int) -> None:
    s.length[node] -= 1
    _move_entry(s, s.start[node] + s.length[node], entry, priority)
    s.bound[s.start[node] + s.length[node]] = -np.inf


@inline
def _queue_neighbors(s: _State, node: int, voxel: int, seed: int, priority: int, free: int) -> int:
    for side in range(s.neighbors.shape[1]):
        other = s.neighbors[voxel, side]
        if other < 0 or s.owner[other] >= 0:
            continue
        queued, empty = False, 0
        for slot in range(s.queued_by.shape[1]):
            queued |= s.queued_by[other, slot] == node
            empty = slot if s.queued_by[other, slot] < 0 else empty
        if queued:
            continue
        s.queued_by[other, empty] = node
        if s.length[node] == s.capacity[node]:
            s.bound[free : free + 2 * s.capacity[node]] = -np.inf
            for offset in range(s.length[node]):
                _move_entry(s, s.start[node] + offset, free + offset, priority)
            s.start[node] = free
            s.capacity[node] *= 2
            free += s.capacity[node]
        entry = s.start[node] + s.length[node]
        s.length[node] += 1
        s.voxel[entry] = other
        if priority == CONSISTENCY:
            s.bound[entry] = _screened(s, other, node) - s.drift[node]
        else:
            s.bound[entry], s.cursor[entry], s.seen[entry], s.due[entry] = np.inf, seed, 0, s.size[node]
    return free


@inline
def _highest_bound(s: _State, node: int, priority: int) -> int:
    """The entry with the highest bound, or -1. Voxels that other nodes took are dropped on the way."""
    while s.length[node]:
        top = _first_highest(s.bound, s.start[node], s.length[node])
        if s.owner[s.voxel[top]] < 0:
            return top
        _dequeue(s, node, top, priority)
    s.score[node], s.best_voxel[node] = -np.inf, -1
    return -1


@inline
def _shortlist(s: _State, node: int, floor: float, priority: int) -> int:
    """List the entries whose bound reaches `floor` and whose voxel is still free."""
    first, count = s.start[node], 0
    for start in range(first, first + s.length[node], LANES):
        lanes = at_least(s.bound, start, floor)
        while lanes:
            s.shortlist[count] = start + first_lane(lanes)
            prefetch(s.coarse, s.voxel[s.shortlist[count]])
            count += 1
            lanes &= lanes - 1
    for index in range(count - 1, -1, -1):
        entry = s.shortlist[index]
        if s.owner[s.voxel[entry]] >= 0:
            # The queue's last entry fills the hole. If it is listed, it is last there too.
            count -= 1
            last_is_listed = s.shortlist[count] == first + s.length[node] - 1
            _dequeue(s, node, entry, priority)
            if not last_is_listed:
                for later in range(index, count):
                    s.shortlist[later] = s.shortlist[later + 1]
    return count


@inline
def _choose_by_consistency(s: _State, node: int, error: float) -> None:
    guess = _highest_bound(s, node, CONSISTENCY)
    if guess < 0:
        return
    drift = s.drift[node]
    prefetch(s.unit, s.voxel[guess])
    count = _shortlist(s, node, _screened(s, s.voxel[guess], node) - drift - 2 * error, CONSISTENCY)
    top = -np.inf
    for index in range(count):
        entry = s.shortlist[index]
        s.bound[entry] = _screened(s, s.voxel[entry], node) - drift
        top = max(top, s.bound[entry])
    highest = -np.inf
    for index in range(count):
        entry = s.shortlist[index]
        if s.bound[entry] >= top - 2 * error:
            shared = dot(s.unit, s.voxel[entry], s.sums, node)
            if shared > highest or (shared == highest and s.voxel[entry] < s.best_voxel[node]):
                highest, s.best[node], s.best_voxel[node] = shared, entry, s.voxel[entry]
    s.best_r[node] = highest
    prefetch(s.neighbors, s.best_voxel[node])
    # The change in size × consistency if the voxel joins.
    size = s.size[node]
    s.score[node] = (s.pair_sum[node] + 2 * highest) / size - (s.pair_sum[node] / (size - 1) if size > 1 else 1.0)


@inline
def _lower_bound(s: _State, node: int, entry: int, priority: int, floor: float) -> None:
    """Compare the entry with members that it has not met, until it is exact or falls below `floor`."""
    due = s.due[entry] if priority == MIN_CORRELATION_QUEUED else s.size[node]
    lowest, member, seen = s.bound[entry], s.cursor[entry], s.seen[entry]
    while seen < due and lowest >= floor:
        if seen:
            member = s.next_member[member]
        lowest = min(lowest, dot(s.unit, s.voxel[entry], s.unit, member))
        seen += 1
    s.bound[entry], s.cursor[entry], s.seen[entry] = lowest, member, seen


@inline
def _choose_by_min_correlation(s: _State, node: int, priority: int) -> None:
    guess = _highest_bound(s, node, priority)
    if guess < 0:
        return
    _lower_bound(s, node, guess, priority, -np.inf)
    highest, chosen = s.bound[guess], len(s.owner)
    for index in range(_shortlist(s, node, highest, priority)):
        entry = s.shortlist[index]
        _lower_bound(s, node, entry, priority, highest)
        if s.bound[entry] > highest or (s.bound[entry] == highest and s.voxel[entry] < chosen):
            highest, chosen, s.best[node] = s.bound[entry], s.voxel[entry], entry
    s.score[node], s.best_voxel[node], s.best_r[node] = highest, chosen, dot(s.unit, chosen, s.sums, node)
