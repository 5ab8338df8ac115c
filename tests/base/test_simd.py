"""Each vector operation against numpy."""

import numba
import numpy as np
import pytest

from bids_app.base import simd
from bids_app.base.simd import BLOCK, LANES

WIDTHS = (LANES, 5 * LANES)


def compiled(operation):
    return numba.njit(lambda *arguments: operation(*arguments))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_dot_is_numpys_and_equal_rows_tie_wherever_they_lie(rng, dtype):
    dot = compiled(simd.dot)
    for width in WIDTHS:
        left, right = rng.normal(size=(2, 3, width)).astype(dtype)
        assert dot(left, 2, right, 1) == pytest.approx(left[2] @ right[1], abs=100 * float(np.finfo(dtype).eps))
        unaligned = np.append(dtype(0), left)[1:].reshape(left.shape)
        assert dot(unaligned, 2, right, 1) == dot(left, 2, right, 1) == dot(right, 1, left, 2)


def test_rows_with_gaps_are_refused():
    rows = np.ones((2, 2 * LANES))[:, ::2]
    with pytest.raises(numba.TypingError):
        compiled(simd.dot)(rows, 0, rows, 1)


def unit_rows(rng, count, width):
    """The longest that growth uses."""
    rows = rng.normal(size=(count, width))
    return np.rint(rows / np.linalg.norm(rows, axis=1, keepdims=True) * (2**15 - 1)).astype(np.int16)


def test_whole_dot_is_exact(rng):
    whole_dot = compiled(simd.whole_dot)
    for width in WIDTHS:
        rows = unit_rows(rng, 4, width)
        found = [[whole_dot(rows, i, rows, j) for j in range(4)] for i in range(4)]
        assert found == (rows.astype(int) @ rows.T).tolist()


def test_count_products_includes_the_low_bound_and_not_the_high(rng):
    count_products = compiled(simd.count_products)
    for length in (2, 18, 80):  # the matrix holds only the pairs of volumes that exist
        rows, columns = unit_rows(rng, 2, 80), unit_rows(rng, 2 * BLOCK, length)
        blocks = columns.reshape(2, BLOCK, -1, 2).swapaxes(1, 2).reshape(2, -1, 2 * BLOCK).copy()
        products = columns[BLOCK:].astype(int) @ rows[1, :length]
        for low, high in np.sort(products).reshape(2, -1).T:
            assert count_products(rows, 1, blocks, 1, low, high) == ((products >= low).sum(), (products > high).sum())


def test_rank_lanes_counts_smaller_values_and_writes_only_its_lanes(rng):
    values, ranks = rng.integers(-5, 5, 3 * LANES).astype(np.float32), np.full((2, 3 * LANES), -1, np.int32)
    expected = ranks.copy()
    expected[1, LANES : 2 * LANES] = (values[:40] < values[LANES : 2 * LANES, None]).sum(axis=1)
    compiled(simd.rank_lanes)(ranks, 1, values, LANES, 37)
    assert (ranks == expected).all()


def test_maximum_sees_every_lane_of_whole_vectors_and_no_more(rng):
    maximum = compiled(simd.maximum)
    for place in range(3 * LANES):
        values = -1 - rng.random(3 * LANES)
        values[place] = -0.5
        assert maximum(values, 3, LANES + 1) == values[3 : 3 + 2 * LANES].max()
    assert maximum(values, 0, 0) == -np.inf


def test_at_least_and_first_lane_find_the_values_that_reach_a_floor(rng):
    at_least, first_lane = compiled(simd.at_least), compiled(simd.first_lane)
    values = np.append(rng.normal(size=LANES + 2), -np.inf)
    for floor in values[3:]:
        lanes, reached = at_least(values, 3, floor), np.flatnonzero(values[3:] >= floor)
        assert (lanes, first_lane(lanes)) == ((1 << reached).sum(), reached[0])
    assert at_least(values, 3, 100.0) == 0


def test_prefetch_is_compiled_in_and_changes_nothing():
    prefetch, rows = compiled(simd.prefetch), np.ones((2, 5 * LANES))
    prefetch(rows, 1)
    assert "llvm.prefetch" in prefetch.inspect_llvm(prefetch.signatures[0])
    assert (rows == 1).all()
