"""Moving the borders of all layers together, one voxel's whole course of labels at a time."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import bare_kernel, inline
from bids_app.base.simd import LANES, dot
from bids_app.network.halves import degrees_of_freedom
from bids_app.network.series import aligned_empty

NEIGHBOR_BONUS = 0.35
MOST_R_SQUARED = 1 - 1e-6
STAY_BONUS = 1e-6  # more than any node's share of the tie-breaker, so that a tie moves nothing
_SEARCHED = 512  # voxels; a node that holds together only by a longer way round counts as cut
_SWEEPS = 12
_SETTLED = 0.005  # the share of labels that a round may change and still be the last


class Windows(NamedTuple):
    """A run's windows, as the kernels read them. No window is copied, so overlap costs no memory."""

    series: Array  # single precision
    volumes: Array  # layers × the longest window, padded
    lengths: Array
    weights: Array  # 1 for a window that shares no volume with another
    freedom: Array

    @classmethod
    def of(cls, series: Array, windows: Sequence[Array], correlation: Array) -> "Windows":
        lengths = np.array([len(volumes) for volumes in windows])
        volumes = np.zeros((len(windows), -(-lengths.max() // LANES) * LANES), np.uint32)
        volumes[np.arange(volumes.shape[1]) < lengths[:, None]] = np.concatenate(windows)
        uses = np.bincount(np.concatenate(windows))
        weights = np.array([np.mean(1 / uses[own]) for own in windows])
        return cls(
            series, volumes, lengths, weights, np.array([degrees_of_freedom(own, correlation) for own in windows])
        )


class Tracker:
    """Labels (voxels × layers, from 1; 0 stays 0) with the sums of their nodes' unit series."""

    def __init__(self, windows: Windows, labels: Array) -> None:
        self.windows, self.n_nodes = windows, int(labels.max())
        self.moments = np.empty((*labels.shape, 2), np.float32)
        _find_moments(windows, self.moments)
        self._relabel(labels)

    def _relabel(self, labels: Array) -> None:
        n_layers, width = self.windows.volumes.shape
        self.labels = np.array(labels, np.int32, order="C")
        self.sums = aligned_empty(((self.n_nodes + 1) * n_layers, width), np.float32)  # row: node × layers + layer
        self.units = aligned_empty((n_layers, width), np.float32)
        self.sums[:], self.units[:] = 0, 0
        self.sizes, self.squares = np.zeros(len(self.sums), np.int64), np.empty(len(self.sums))
        _add_up(self.windows, self.moments, self.labels, self.units, self.sums, self.sizes, self.squares)

    def scores(self, labels: Array, groups: Array) -> Array:
        """The log-likelihood that these windows give to other labels, for voxel groups 1 and up × layers."""
        other, scores = copy.copy(self), np.zeros((groups.max() + 1, labels.shape[1]))
        other._relabel(labels)
        _score(self.windows, self.moments, other.labels, other.units, other.sums, other.squares, groups, scores)
        return scores[1:]

    def settle(self, neighbors: Array, cost: float, min_size: int, rng: np.random.Generator, rounds: int = 4) -> Array:
        """Improve the labels until few change. An infinite cost needs labels that are the same in every layer."""
        order = rng.permutation(len(self.labels))
        ties = rng.random(self.n_nodes + 1) * STAY_BONUS / 2
        for _ in range(rounds):
            # Within a round, a voxel is seen again only if a neighbour has changed.
            waiting, changed = self.labels[:, 0] > 0, 0
            for _ in range(_SWEEPS):
                changed += self.sweep(neighbors, order, waiting, ties, cost, min_size)
                if not waiting.any():
                    break
            if changed <= _SETTLED * self.labels.size:
                break
        return self.labels.copy()

    def sweep(self, neighbors: Array, order: Array, waiting: Array, ties: Array, cost: float, min_size: int) -> int:
        """Give each waiting voxel its best course in turn. Returns how many labels changed."""
        n_layers = len(self.units)
        most = min(len(ties), n_layers * (neighbors.shape[1] + 1))
        work = _Work(
            np.full(len(ties), -1),
            np.empty(most, np.int64),
            np.empty((n_layers, most)),
            np.empty((n_layers, most)),
            np.empty(n_layers, np.int64),
            np.empty(n_layers, np.int64),
            np.zeros(len(neighbors), np.uint8),
            np.empty(_SEARCHED + neighbors.shape[1] + 1, np.int64),
        )
        state = (self.moments, self.labels, self.units, self.sums, self.sizes, self.squares)
        return _sweep(self.windows, *state, neighbors, order, waiting, ties, float(cost), min_size, work)


class _Work(NamedTuple):
    slot: Array  # for each node, its position among the candidates, or -1
    candidates: Array
    gains: Array  # layers × candidates; -inf where the voxel cannot have that label
    totals: Array  # the same shape: the best total of any course that ends there
    leaders: Array  # for each layer, the candidate with the best total
    course: Array
    seen: Array
    queue: Array


@bare_kernel
def _find_moments(windows: Windows, moments: Array) -> None:
    """Each voxel's mean in each window, and what scales it to length 1 (0 if it is constant there)."""
    for voxel in range(len(moments)):
        for layer in range(moments.shape[1]):
            first = windows.series[voxel, windows.volumes[layer, 0]]
            total = squares = 0.0
            for t in range(windows.lengths[layer]):
                value = np.float64(windows.series[voxel, windows.volumes[layer, t]] - first)
                total += value
                squares += value * value
            centre = total / windows.lengths[layer]
            squares -= total * centre
            moments[voxel, layer, 0] = first + centre
            moments[voxel, layer, 1] = 1 / np.sqrt(squares) if squares > 1e-70 else 0.0


@inline
def _load(windows: Windows, moments: Array, voxel: int, layer: int, units: Array) -> None:
    centre, scale = moments[voxel, layer, 0], moments[voxel, layer, 1]
    first, length = np.uint64(windows.volumes[layer, 0]), windows.lengths[layer]
    if windows.volumes[layer, length - 1] - windows.volumes[layer, 0] == length - 1:  # this loop is vectorised
        for t in range(length):
            units[layer, t] = (windows.series[voxel, first + np.uint64(t)] - centre) * scale
    else:
        for t in range(length):
            units[layer, t] = (windows.series[voxel, windows.volumes[layer, t]] - centre) * scale


@inline
def _add(units: Array, layer: int, sign: float, sums: Array, row: int) -> None:
    for t in range(units.shape[1]):
        sums[row, t] += np.float32(sign) * units[layer, t]


@inline
def _likelihood(product: float, squares: float, is_member: bool) -> float:
    """Per degree of freedom, from a unit series' product with a node's sum and that sum's squared length."""
    if is_member:
        product, squares = product - 1, squares - 2 * product + 1
    if product <= 0 or squares < 1e-3:
        return 0.0
    r_squared = product * product / squares
    return -0.5 * np.log(1 - (r_squared if r_squared < MOST_R_SQUARED else MOST_R_SQUARED))


@bare_kernel
def _add_up(
    windows: Windows, moments: Array, labels: Array, units: Array, sums: Array, sizes: Array, squares: Array
) -> None:
    for voxel in range(len(labels)):
        for layer in range(len(units)):
            row = labels[voxel, layer] * len(units) + layer
            _load(windows, moments, voxel, layer, units)
            _add(units, layer, 1.0, sums, row)
            sizes[row] += 1
    for row in range(len(sums)):
        squares[row] = dot(sums, row, sums, row)


@bare_kernel
def _score(
    windows: Windows,
    moments: Array,
    labels: Array,
    units: Array,
    sums: Array,
    squares: Array,
    groups: Array,
    scores: Array,
) -> None:
    for voxel in range(len(labels)):
        for layer in range(len(units)):
            row = labels[voxel, layer] * len(units) + layer
            if labels[voxel, layer]:
                _load(windows, moments, voxel, layer, units)
                fit = _likelihood(np.float64(dot(units, layer, sums, row)), squares[row], np.bool_(1))
                scores[groups[voxel], layer] += windows.weights[layer] * windows.freedom[layer] * fit


@bare_kernel
def _sweep(
    windows: Windows,
    moments: Array,
    labels: Array,
    units: Array,
    sums: Array,
    sizes: Array,
    squares: Array,
    neighbors: Array,
    order: Array,
    waiting: Array,
    ties: Array,
    cost: float,
    min_size: int,
    work: _Work,
) -> int:
    n_layers, changed = len(units), 0
    for voxel in order:
        if not waiting[voxel]:
            continue
        waiting[voxel] = False
        count = _list_candidates(labels, neighbors, voxel, work)
        if count > 1:
            for layer in range(n_layers):
                own = labels[voxel, layer]
                rivals = 0.0
                for place in range(count):
                    rivals += work.gains[layer, place] * (work.candidates[place] != own)
                is_free = rivals > 0 and sizes[own * n_layers + layer] > min_size
                if is_free:
                    _load(windows, moments, voxel, layer, units)
                for place in range(count):
                    node, touching = work.candidates[place], work.gains[layer, place]
                    gain = 0.0 if node == own else -np.inf
                    if is_free and (touching or node == own):
                        row = node * n_layers + layer
                        fit = _likelihood(np.float64(dot(units, layer, sums, row)), squares[row], node == own)
                        gain = windows.weights[layer] * (windows.freedom[layer] * fit + NEIGHBOR_BONUS * touching)
                        gain += STAY_BONUS if node == own else ties[node]
                    work.gains[layer, place] = gain
            _choose_course(labels, neighbors, voxel, count, cost, work)
            before = changed
            for layer in range(n_layers):
                if labels[voxel, layer] != work.course[layer]:
                    for node, step in ((np.int64(labels[voxel, layer]), -1), (work.course[layer], 1)):
                        row = node * n_layers + layer
                        _add(units, layer, np.float64(step), sums, row)
                        sizes[row] += step
                        squares[row] = dot(sums, row, sums, row)
                    labels[voxel, layer] = work.course[layer]
                    changed += 1
            if changed > before:
                for side in range(neighbors.shape[1]):
                    if neighbors[voxel, side] >= 0:
                        waiting[neighbors[voxel, side]] = True
        for place in range(count):
            work.slot[work.candidates[place]] = -1
    return changed


@bare_kernel
def _list_candidates(labels: Array, neighbors: Array, voxel: int, work: _Work) -> int:
    """The labels that the voxel or a neighbour has in any layer; `gains` counts the neighbours with each."""
    count = 0
    for side in range(-1, neighbors.shape[1]):
        other = voxel if side < 0 else neighbors[voxel, side]
        if other < 0:
            continue
        for layer in range(labels.shape[1]):
            node = labels[other, layer]
            if work.slot[node] < 0:
                work.slot[node], work.candidates[count] = count, node
                for each in range(labels.shape[1]):
                    work.gains[each, count] = 0
                count += 1
            work.gains[layer, work.slot[node]] += side >= 0
    return count


@bare_kernel
def _choose_course(labels: Array, neighbors: Array, voxel: int, count: int, cost: float, work: _Work) -> None:
    """Viterbi's best course. Where it would cut a node in two, the voxel keeps its label and the search repeats."""
    n_layers, totals, is_valid = labels.shape[1], work.totals, False
    while not is_valid:
        for layer in range(n_layers):
            switched = totals[layer - 1, work.leaders[layer - 1]] - cost if layer else 0.0
            leader = 0
            for place in range(count):
                stayed = totals[layer - 1, place] if layer else 0.0
                totals[layer, place] = work.gains[layer, place] + (stayed if stayed >= switched else switched)
                if totals[layer, place] > totals[layer, leader]:
                    leader = place
            work.leaders[layer] = leader
        place, is_valid = work.leaders[n_layers - 1], True
        for layer in range(n_layers - 1, -1, -1):
            if totals[layer, place] < totals[layer, work.leaders[layer]] - cost:
                place = work.leaders[layer]
            work.course[layer] = work.candidates[place]
            own = labels[voxel, layer]
            is_known = cost == np.inf and layer > 0  # all layers are alike, so the first speaks for them
            if work.course[layer] != own and not is_known and _is_needed(labels, neighbors, voxel, layer, work):
                is_valid = False
                for other in range(count):
                    if work.candidates[other] != own:
                        work.gains[layer, other] = -np.inf


@bare_kernel
def _is_needed(labels: Array, neighbors: Array, voxel: int, layer: int, work: _Work) -> bool:
    """Whether the voxel is all there is of its node here, or the only link between two parts of it."""
    node, seen, queue = labels[voxel, layer], work.seen, work.queue
    sought = 0
    for side in range(neighbors.shape[1]):
        other = neighbors[voxel, side]
        if other >= 0 and labels[other, layer] == node:
            seen[other], queue[1] = 1, other  # 1 is sought, and 2 is reached
            sought += 1
    if not sought:
        return True
    queue[0], head, tail = voxel, 1, 2
    seen[voxel] = seen[queue[1]] = 2
    sought -= 1
    while sought and head < tail <= _SEARCHED:
        for side in range(neighbors.shape[1]):
            other = neighbors[queue[head], side]
            if other >= 0 and seen[other] < 2 and labels[other, layer] == node:
                sought -= seen[other]
                seen[other], queue[tail] = 2, other
                tail += 1
        head += 1
    for index in range(tail):
        seen[queue[index]] = 0
    for side in range(neighbors.shape[1]):
        if neighbors[voxel, side] >= 0:
            seen[neighbors[voxel, side]] = 0
    return sought > 0
