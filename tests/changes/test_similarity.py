"""The steps of the test of change, against slow and literal versions."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import toeplitz

from bids_app.base.seeds import Seed
from bids_app.changes.blocks import Blocks, block_sums
from bids_app.changes.detection import ChangeDetector
from bids_app.changes.frames import Frames
from bids_app.changes.pooled import SimilarityMap
from bids_app.changes.segments import best_partition, segment_gains
from bids_app.changes.shared import boundary_scores, flip_test
from bids_app.changes.similarity import Mapper, Moments, centred, far_pairs
from bids_app.changes.whitening import Whitener, degrees_of_freedom, levelled
from bids_app.signal.denoise import denoise, denoising_operator
from bids_app.signal.matched import matched_basis, pass_band, solve_basis
from bids_app.signal.run import Timeline
from bids_app.spec.inputs import Denoise
from tests.support import regional

BAND = Denoise(band=(0.01, 0.1))


def frames_of(volumes=100, tr=2, settings=BAND):
    return Frames.of(Timeline(tr, np.ones(volumes, bool)), None, settings)


@pytest.mark.parametrize("regions", [20, 170])  # fewer than frames, and more
def test_cosines_and_partial_series_equal_a_literal_whitening(regions):
    frames = frames_of(150, settings=Denoise())
    mapper = Mapper(frames, Whitener.of(frames.operator))
    coefficients = mapper.coefficients(regional(volumes=150, regions=regions).T)
    found = next(mapper.moments(coefficients, 0.2, 0, None))

    series = coefficients @ mapper.whitener.to_raw.T
    weights = np.exp(-0.5 * (np.subtract.outer(frames.times, frames.times) / 15) ** 2)
    series = series / np.sqrt(series**2 @ (weights / weights.sum(axis=0)))
    series /= np.linalg.norm(series, axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(series @ series.T)
    ridges = np.logspace(-2, 3, 5000)
    kept = (values / (values + ridges[:, None])).sum(axis=1)
    ridge = ridges[np.abs(kept - 0.2 * min(degrees_of_freedom(coefficients), regions)).argmin()]
    whitened = (vectors / np.sqrt(values + ridge)).T @ series
    lengths = np.linalg.norm(whitened, axis=0)
    cosines = (whitened / lengths).T @ (whitened / lengths)
    by_lag = [2 * np.trace(cosines, lag) / (2 * (150 - lag) + 20) if lag else 150 / 170 for lag in range(150)]
    assert found.cosines == pytest.approx(cosines - toeplitz(by_lag), abs=2e-3)
    partial = np.linalg.solve(series @ series.T + ridge * np.eye(regions), series) / lengths
    assert np.corrcoef(found.partial_series().ravel(), partial.ravel())[0, 1] > 0.9999


@pytest.mark.parametrize("settings", [Denoise(detrend="linear"), Denoise(band=(0.03, 0.1))])  # few waves stopped, many
def test_a_rescaled_whitener_has_the_matched_basis_of_that_scale(settings):
    operator = frames_of(settings=settings).operator
    scale, rows = np.exp(0.3 * np.random.default_rng(0).normal(size=100)), regional(volumes=100).T @ operator.matrix
    found = Whitener.of(operator).scaled(scale, operator.times)
    passed = scale[:, None] * operator.matrix @ matched_basis(operator).analysis
    analysis = matched_basis(operator).analysis @ solve_basis(operator.times, passed).analysis
    signs = (found.to_raw * (scale[:, None] * operator.matrix @ analysis)).sum(axis=0)
    assert np.abs(signs) == pytest.approx(1, abs=1e-3)
    assert rows @ found.inverse @ found.to_raw * signs == pytest.approx(rows @ analysis, abs=0.02)


def test_link_sums_equal_a_sum_over_each_pair_of_frames():
    rng, timeline = np.random.default_rng(0), Timeline(2, np.arange(100) % 11 > 0)
    detector = ChangeDetector(np.empty(0), timeline, None, Denoise(), Seed(""))
    series, cosines = rng.standard_normal((5, 90), np.float32), np.corrcoef(rng.normal(size=(90, 9)), dtype=np.float32)
    found, blocks = detector._link_sums(Moments(cosines, lambda: series)), detector.blocks
    for region, row in enumerate(series):
        sums = block_sums(np.outer(row, row) * cosines * detector.used, blocks.starts) / np.sqrt(blocks.counts)
        assert found[region] == pytest.approx(sums[np.triu_indices(len(blocks), 1)], abs=1e-5)


def test_the_frames_of_a_slow_run_share_the_surrogates_pass_band():
    frames = frames_of()
    assert pass_band(frames.operator) is pass_band(denoising_operator(frames.timeline, None, BAND))


def test_levelling_evens_out_a_loud_stretch():
    frames, rows = frames_of(settings=Denoise()), regional(volumes=100, regions=60).T
    rows[:, 30:50] *= 4
    whitener = levelled(frames.z_scores(rows), Whitener.of(frames.operator))
    strength = np.linalg.norm(whitener.coefficients(frames.z_scores(rows)) @ whitener.to_raw.T, axis=0)
    assert strength[32:48].mean() / strength[60:].mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("volumes", "tr"), [(200, 0.7), (3100, 0.1)])
def test_the_operator_of_frames_does_what_denoising_and_averaging_do(volumes, tr):
    timeline, settings = Timeline(tr, np.arange(volumes) // 30 != 2), Denoise(detrend="linear")
    frames = Frames.of(timeline, None, settings)
    raw = np.random.default_rng(0).normal(size=(3, len(frames.operator.times)))
    nearest = np.abs(np.subtract.outer(timeline.retained * tr, frames.operator.times)).argmin(axis=1)
    rows = np.zeros((3, volumes))
    rows[:, timeline.retained] = raw[:, nearest] / np.sqrt(np.bincount(nearest))[nearest]
    denoise(rows, timeline, None, settings, [])
    expected = raw @ frames.operator.matrix
    assert frames.width > 1
    assert frames.z_scores(rows) == pytest.approx(expected / expected.std(axis=1, keepdims=True))


def test_centring_is_the_least_squares_fit_of_rows_and_columns():
    used, matrix = far_pairs(frames_of(40)), np.random.default_rng(0).normal(size=(40, 40))
    matrix += matrix.T
    rows, columns = np.nonzero(used)
    design = np.eye(40)[rows] + np.eye(40)[columns]
    residuals = matrix[used] - design @ np.linalg.lstsq(design, matrix[used], rcond=None)[0]
    assert centred(matrix, used)[used] == pytest.approx(residuals, abs=1e-6)


def test_scores_equal_those_of_maps_that_are_really_permuted():
    frames, rng = frames_of(150), np.random.default_rng(0)
    blocks, matrix = Blocks.of(frames, far_pairs(frames)), rng.normal(size=(150, 150))
    sums, orders = block_sums(matrix + matrix.T, blocks.starts), blocks.orders(30, rng)
    assert np.diff(blocks.starts, append=150).tolist() == [15] * 10
    pairs, lags = sums / np.sqrt(blocks.counts), np.abs(np.subtract.outer(blocks.times, blocks.times))
    for index, seconds in enumerate((30, 90)):
        nearness = centred(np.exp(-lags / seconds), ~np.eye(10, dtype=bool))
        scores = np.array([(pairs[np.ix_(order, order)] * nearness).sum() for order in np.argsort(orders)])
        found = blocks.scores(blocks.pooled(sums)[None], orders)[0, :, index]
        assert found == pytest.approx((scores - scores.mean()) / scores.std())


def test_blocks_of_joined_runs_stay_in_their_run():
    timeline = Timeline(2, np.ones(200, bool), seams=(70,))
    blocks = ChangeDetector(np.empty(0), timeline, None, Denoise(), Seed("")).blocks
    assert 70 in blocks.starts
    assert (blocks.parts[blocks.orders(20, np.random.default_rng(0))] == blocks.parts).all()


def test_the_best_partition_is_the_best_of_all():
    matrix = np.random.default_rng(3).normal(size=(14, 14))
    matrix += matrix.T
    inner = (cuts for count in range(4) for cuts in itertools.combinations(range(1, 14), count))
    partitions = [edges for cuts in inner if np.diff(edges := (0, *cuts, 14)).min() >= 3]

    def total(edges):
        return sum(matrix[a:b, a:b].sum() / (b - a) - 0.3 for a, b in itertools.pairwise(edges))

    best = max(partitions, key=total)
    assert len(best) > 2
    assert tuple(best_partition(segment_gains(matrix) - 0.3, 3)) == best


def test_sign_flips_by_hand():
    """Only the unflipped signs sum to 5. Both sums are negative for (−, +) with at most one + among the other three."""
    z, p = flip_test(np.array([[1.0, 1, 0], [1, -1, 0], [1, 0, 0], [1, 0, 0], [1, 0, 0]]), None)
    assert z[:2] == pytest.approx([5**0.5, 0])
    assert p[:2] == pytest.approx([1 / 32, 28 / 32])
    assert np.isnan(p[2])


def test_boundary_scores_read_neither_end_of_a_run():
    """Filters ring there in everyone, which a large study would take for a shared change."""
    values = np.random.default_rng(0).normal(size=(88, 88))
    plain = SimilarityMap(values + values.T, 176, 2, 2, 0, None, (), np.empty((88, 0)))
    ringing = replace(plain, values=plain.values.copy())
    ringing.values[:7] = ringing.values[-7:] = ringing.values[:, :7] = ringing.values[:, -7:] = 9
    assert np.isfinite(boundary_scores(plain)).sum() > 40
    assert boundary_scores(ringing) == pytest.approx(boundary_scores(plain), nan_ok=True)
