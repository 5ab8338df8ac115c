"""Generalised Louvain: the partition that maximises the sum of a symmetric, signed matrix within its groups."""

from typing import NamedTuple

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import inline, kernel, next_uniform
from bids_app.base.seeds import Seed

_GAIN = 1e-9  # a smaller gain may be rounding, and taking it could go on for ever
_STRAND = 8  # layers
_SMALL_ENTRIES = 2**24  # of all blocks; past it, the matrix between pieces must be kept far smaller than they are


class Matrix(NamedTuple):
    """Dense blocks on the diagonal, one for each layer, plus sparse rows. The diagonal itself is 0.

    Blocks that are too many to hold leave `dense` empty. Their entries then come from `terms`, or from `votes`.
    """

    block_of: Array  # for each row
    block_rows: Array  # where each block starts, and the last ends
    block_starts: Array  # the same in `dense`
    dense: Array
    row_starts: Array
    columns: Array
    values: Array
    # a, b, s and k of each row. An entry is max(a a' + b b' − s s' c, 0) − k k', with c from `correlations`.
    terms: Array = np.empty((4, 0))
    correlations: Array = np.empty((0, 0))
    votes: Array = np.empty((0, 0), np.int32)  # rows × partitions. An entry is the share of them that agree, minus ½.


def block_matrix(sizes: Array, first: Array, second: Array, values: Array, is_held: bool = True) -> Matrix:
    """Empty blocks of these sizes, and the given entries with their mirror images."""
    rows, columns = np.concatenate([first, second]), np.concatenate([second, first])
    order = np.argsort(rows, kind="stable")
    return Matrix(
        np.repeat(np.arange(len(sizes)), sizes),
        np.append(0, np.cumsum(sizes)),
        np.append(0, np.cumsum(sizes**2)),
        np.zeros(int((sizes**2).sum()) * is_held, np.float32),
        np.searchsorted(rows[order], np.arange(sizes.sum() + 1)),
        columns[order].astype(np.int32),
        np.tile(values, 2)[order].astype(float),
    )


def block(matrix: Matrix, index: int) -> Array:
    size = matrix.block_rows[index + 1] - matrix.block_rows[index]
    return matrix.dense[matrix.block_starts[index] : matrix.block_starts[index + 1]].reshape(size, size)


def louvain(matrix: Matrix, seed: Seed) -> Array:
    """Group numbers from 0. Each round moves single rows, then pieces of groups, then whole groups."""
    state = np.array([seed.integer()], np.uint64)
    size = len(matrix.block_of)
    groups = np.arange(size)
    # A piece is a group's part in one layer, or a strand: one node over a few layers, whose couplings hold each
    # of its rows back from moving alone.
    rounds = [matrix.block_of] * 2
    if len(matrix.dense) or matrix.block_starts[-1] <= _SMALL_ENTRIES:
        strands = _chains(matrix) * len(matrix.block_rows) + (matrix.block_of + seed.integer() % _STRAND) // _STRAND
        rounds.insert(1, _renumbered(strands))
    else:  # Each layer alone first. Otherwise rows follow their couplings, and a layer has as many pieces as rows.
        _move_rows(matrix._replace(row_starts=np.zeros_like(matrix.row_starts)), groups, state)
    for pieces in rounds:
        _move_rows(matrix, groups, state)
        parts = _renumbered(groups * (size + len(matrix.block_rows)) + pieces)
        level, of_part = _merged(matrix, parts), np.zeros(parts.max(initial=-1) + 1, np.int64)
        of_part[parts] = _renumbered(groups)
        while True:
            _move_rows(level, of_part, state)
            of_part = _renumbered(of_part)
            parts = of_part[parts]
            if of_part.max(initial=-1) + 1 == len(of_part):
                break
            level, of_part = _merged(level, of_part), np.arange(of_part.max() + 1)
        groups = parts
    _move_rows(matrix, groups, state)
    return _renumbered(groups)


def _chains(matrix: Matrix) -> Array:
    """For each row, the earliest one that its strongest couplings lead back to."""
    first = np.arange(len(matrix.block_of))
    rows = np.repeat(first, np.diff(matrix.row_starts))
    back = np.flatnonzero(matrix.columns < rows)
    back = back[np.lexsort((-matrix.values[back], rows[back]))]
    coupled, strongest = np.unique(rows[back], return_index=True)
    first[coupled] = matrix.columns[back[strongest]]
    while (first[first] != first).any():
        first = first[first]
    return first


def _renumbered(groups: Array) -> Array:
    return np.unique(groups, return_inverse=True)[1].astype(np.int64)


def _merged(matrix: Matrix, groups: Array) -> Matrix:
    """The matrix between groups: all sparse, as one block of no size."""
    count = groups.max(initial=-1) + 1
    order = np.argsort(groups, kind="stable")
    rows = _merge_rows(matrix, groups, order, np.searchsorted(groups[order], np.arange(count + 1)))
    return Matrix(np.zeros(count, np.int64), np.zeros(2, np.int64), np.zeros(2, np.int64), matrix.dense[:0], *rows)


@inline
def _add_terms(m: Matrix, row: int, first: int, stop: int, owners: Array, totals: Array) -> None:
    a, b, s, k = m.terms[0, first:stop], m.terms[1, first:stop], m.terms[2, first:stop], m.terms[3, first:stop]
    own, is_scaled = row - first, len(m.correlations) > 0
    own_a, own_b, own_s, own_k = a[own], b[own], s[own], k[own]
    for column in range(len(owners)):
        weight = own_a * a[column] + own_b * b[column]
        if is_scaled:
            weight -= own_s * s[column] * m.correlations[own, column]
        if column != own:
            totals[np.uint64(owners[column])] += (weight + abs(weight)) / 2 - own_k * k[column]  # max() would branch


@inline
def _add_votes(votes: Array, own: int, owners: Array, totals: Array) -> None:
    for column in range(len(owners)):
        together = 0
        for partition in range(votes.shape[1]):
            together += votes[own, partition] == votes[column, partition]
        if column != own:
            totals[np.uint64(owners[column])] += together / votes.shape[1] - 0.5


@inline
def _add_row(m: Matrix, row: int, groups: Array, totals: Array) -> None:
    """Add the row's entries to the totals of their columns' groups."""
    first, stop = m.block_rows[m.block_of[row]], m.block_rows[m.block_of[row] + 1]
    if len(m.votes):
        _add_votes(m.votes[first:stop], row - first, groups[first:stop], totals)
    elif m.terms.shape[1]:
        _add_terms(m, row, first, stop, groups[first:stop], totals)
    elif stop > first:
        start = m.block_starts[m.block_of[row]] + (row - first) * (stop - first)
        values, owners = m.dense[start : start + stop - first], groups[first:stop]
        for column in range(len(values)):
            totals[np.uint64(owners[column])] += values[column]
    for entry in range(m.row_starts[row], m.row_starts[row + 1]):
        totals[groups[m.columns[entry]]] += m.values[entry]


@inline
def _list_block(m: Matrix, index: int, groups: Array, mark: int, marks: Array, listed: Array, count: int) -> int:
    for group in groups[m.block_rows[index] : m.block_rows[index + 1]]:
        if marks[group] != mark:
            marks[group], listed[count] = mark, group
            count += 1
    return count


@inline
def _list_sparse(m: Matrix, row: int, groups: Array, mark: int, marks: Array, listed: Array, count: int) -> int:
    for entry in range(m.row_starts[row], m.row_starts[row + 1]):
        group = groups[m.columns[entry]]
        if marks[group] != mark:
            marks[group], listed[count] = mark, group
            count += 1
    return count


@inline
def _shuffle(values: Array, state: Array) -> None:
    for index in range(len(values) - 1, 0, -1):
        other = int(next_uniform(state) * (index + 1))
        values[index], values[other] = values[other], values[index]


@kernel
def _move_rows(m: Matrix, groups: Array, state: Array) -> None:
    """Move rows to their best group until none gains. A block is visited again only if something near it moved."""
    size, n_blocks = len(groups), len(m.block_rows) - 1
    totals, marks, listed = np.zeros(size), np.full(size, -1), np.empty(size, np.int64)
    members, vacant, n_vacant = np.zeros(size, np.int64), np.empty(size, np.int64), 0
    for group in groups:
        members[group] += 1
    for group in range(size):
        if not members[group]:
            vacant[n_vacant] = group
            n_vacant += 1
    rows, blocks, waiting = np.arange(size), np.arange(n_blocks), np.ones(n_blocks, np.bool_)
    unsettled = np.ones(size, np.bool_)  # with no dense blocks, rows wait one by one
    mark, busy = 0, True
    while busy:
        busy = False
        _shuffle(blocks, state)
        for index in blocks:
            if not waiting[index]:
                continue
            waiting[index] = False
            own_rows = rows[m.block_rows[index] : m.block_rows[index + 1]] if m.block_rows[-1] else rows
            _shuffle(own_rows, state)
            count = size
            for row in own_rows:
                if not (m.block_rows[-1] or unsettled[row]):
                    continue
                unsettled[row] = False
                if count == size or not m.block_rows[-1]:
                    mark += 1
                    count = _list_block(m, index, groups, mark, marks, listed, 0)
                count = _list_sparse(m, row, groups, mark, marks, listed, count)
                _add_row(m, row, groups, totals)
                own = best = groups[row]
                highest = totals[own] + _GAIN
                for group in listed[:count]:
                    if totals[group] > highest:
                        best, highest = group, totals[group]
                    totals[group] = 0
                if highest < 0 and members[own] > 1:  # it is best alone
                    n_vacant -= 1
                    best, count = vacant[n_vacant], size
                if best == own:
                    continue
                groups[row] = best
                members[best] += 1
                members[own] -= 1
                if not members[own]:
                    vacant[n_vacant] = own
                    n_vacant += 1
                busy = waiting[index] = True
                for entry in range(m.row_starts[row], m.row_starts[row + 1]):
                    waiting[m.block_of[m.columns[entry]]] = unsettled[m.columns[entry]] = True


@kernel
def _merge_rows(m: Matrix, groups: Array, order: Array, starts: Array) -> tuple[Array, Array, Array]:
    size = len(starts) - 1
    totals, marks, listed = np.zeros(size), np.full(size, -1), np.empty(size, np.int64)
    row_starts = np.zeros(size + 1, np.int64)
    room = len(m.values)
    for index in range(len(m.block_rows) - 1):
        room += _list_block(m, index, groups, size + index, marks, listed, 0) ** 2
    room = min(room, size * size)  # pages that are never touched cost nothing
    columns, values, used = np.empty(room, np.int32), np.empty(room), 0
    for group in range(size):
        count, last_block = 0, -1
        for row in order[starts[group] : starts[group + 1]]:
            if m.block_of[row] != last_block:
                last_block = m.block_of[row]
                count = _list_block(m, last_block, groups, group, marks, listed, count)
            count = _list_sparse(m, row, groups, group, marks, listed, count)
            _add_row(m, row, groups, totals)
        for other in listed[:count]:
            if other != group:
                columns[used], values[used] = other, totals[other]
                used += 1
            totals[other] = 0
        row_starts[group + 1] = used
    return row_starts, columns[:used], values[:used]
