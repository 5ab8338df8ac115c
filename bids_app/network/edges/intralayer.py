"""Weights inside a layer, and shared voxels between layers."""

from typing import NamedTuple

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import kernel
from bids_app.network.plugins import plugin_weights
from bids_app.network.series import group_rows
from bids_app.signal.windows import Window
from bids_app.spec.network import Edges, Taper


def intralayer_weights(timeseries: Array, window: Window, settings: Edges) -> Array:
    """The nodes × nodes matrix for series given as volumes × nodes."""
    if timeseries.shape[1] < 2:
        return np.eye(timeseries.shape[1])
    match settings.intralayer:
        case "plugin":
            return plugin_weights(timeseries, settings)
        case "partial":
            weights = _partial_correlation(timeseries)
        case "distance":
            weights = _distance_correlation(timeseries)
        case method:
            if method == "spearman":
                from scipy.stats import rankdata

                timeseries = rankdata(timeseries, axis=0)
            unit = _unit_columns(timeseries, _taper(window, settings.taper) if settings.taper else None)
            weights = unit.T @ unit
    np.fill_diagonal(weights, 1)
    return weights


def _taper(window: Window, settings: Taper) -> Array:
    """Weights laid over the whole window, of which the retained volumes keep theirs."""
    if settings.method == "hamming":
        weights = np.hamming(window.length)
    else:
        from_centre = np.arange(window.length) - (window.length - 1) / 2
        weights = np.exp(-0.5 * (from_centre / (settings.sigma * window.length)) ** 2)
    return weights[window.volumes - window.first]


def _unit_columns(series: Array, weights: Array | None = None) -> Array:
    series = series - series[0]
    if weights is None:
        series -= series.sum(axis=0) / len(series)
    else:
        series = (series - weights @ series / weights.sum()) * np.sqrt(weights)[:, None]
    lengths = np.sqrt(np.einsum("ij,ij->j", series, series))
    lengths[lengths == 0] = 1
    return series / lengths


def _partial_correlation(timeseries: Array) -> Array:
    from sklearn.covariance import ledoit_wolf

    covariance = ledoit_wolf(_unit_columns(timeseries) * np.sqrt(len(timeseries)))[0]
    precision = np.linalg.pinv(covariance, hermitian=True)
    scale = np.sqrt(np.diag(precision))
    return -(precision + precision.T) / (2 * np.outer(scale, scale))


def _distance_correlation(timeseries: Array) -> Array:
    series = _unit_columns(timeseries)
    row_means = np.array([np.abs(series - volume).mean(axis=0) for volume in series])
    shifts = row_means - row_means.mean(axis=0) / 2
    covariance = np.zeros((series.shape[1],) * 2)
    for volume, shift in zip(series, shifts, strict=True):  # one row of every distance matrix at a time
        centred = np.abs(series - volume) - shifts - shift
        covariance += centred.T @ centred
    scale = np.sqrt(np.diag(covariance))
    scale[scale == 0] = 1
    return np.sqrt(np.clip(covariance / np.outer(scale, scale), 0, 1))


class Overlaps(NamedTuple):
    """The pairs of nodes of two layers that share voxels, by their positions in their layers."""

    source: Array
    target: Array
    jaccard: Array
    overlap: Array

    def best(self, n_sources: int) -> Array:
        """Each source node's highest Jaccard index, or 0."""
        highest = np.zeros(n_sources)
        np.maximum.at(highest, self.source, self.jaccard)
        return highest


def overlaps(members: Array, sizes: Array, later_members: Array, later_sizes: Array) -> Overlaps:
    if members is later_members:
        return Overlaps(*[np.arange(len(sizes))] * 2, *[np.ones(len(sizes))] * 2)
    pairs = _shared_voxels(*group_rows(members, len(sizes)), later_members, len(later_sizes))
    source, target, shared = pairs[np.lexsort((pairs[:, 1], pairs[:, 0]))].T
    return Overlaps(source, target, shared / (sizes[source] + later_sizes[target] - shared), shared / sizes[source])


@kernel
def _shared_voxels(order: Array, starts: Array, later_members: Array, n_later: int) -> Array:
    pairs = np.empty((len(order), 3), np.int64)
    row_of = np.full(n_later + 1, -1)
    n_pairs = 0
    for node in range(len(starts) - 1):
        first_row = n_pairs
        for voxel in order[starts[node] : starts[node + 1]]:
            other = later_members[voxel]
            if other:
                if row_of[other] < first_row:
                    row_of[other] = n_pairs
                    pairs[n_pairs, 0], pairs[n_pairs, 1], pairs[n_pairs, 2] = node, other - 1, 0
                    n_pairs += 1
                pairs[row_of[other], 2] += 1
    return pairs[:n_pairs]
