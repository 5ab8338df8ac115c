"""Turnover: how much a region's strongest links change from one layer to the next."""

import numpy as np

from bids_app.base.arrays import Array, mean, ratio
from bids_app.base.errors import DataError
from bids_app.base.schema import Column
from bids_app.measures.declaration import Headline, Measure
from bids_app.measures.motifs.threshold import intralayer_edges
from bids_app.measures.result import Context, Result
from bids_app.network.build import build
from bids_app.network.model import Network
from bids_app.signal.windows import Window
from bids_app.spec.measures import Threshold, Turnover

DEFAULT_NEIGHBORS = 35


def measure(network: Network, settings: Turnover, context: Context) -> Result:
    assert network.space.regions
    n_regions, n_present = len(network.space.regions.ids), len(np.unique(network.node_regions))
    count = settings.neighbors or max(1, min(DEFAULT_NEIGHBORS, n_present // 3))
    if settings.neighbors and count >= n_present - 1:
        raise DataError(
            f"turnover.neighbors is {count}, and the run has {n_present} regions, so nothing could change.",
            "Lower turnover.neighbors.",
        )
    change = np.full((len(network.layers), n_regions), np.nan)
    before = np.zeros((n_regions, n_regions), bool)
    for index in range(len(network.layers)):
        present = network.node_regions[network.rows(index)]
        now = _strongest(network.weights(index), count)
        if len(present) < n_regions:
            now, among_present = np.zeros_like(before), now
            now[np.ix_(present, present)] = among_present
        in_both = before.any(axis=1) & now.any(axis=1)
        change[index] = 1 - ratio((before & now).sum(axis=1), (before | now).sum(axis=1) * in_both)
        before = now
    by_region = mean(change, 0)
    result = Result(summary={"turnover": mean(by_region)})
    result.add("regions", turnover=by_region)
    if not context.brief:
        result.add("layers", turnover=mean(change, 1))
        result.add("regions", degree=_whole_run_degree(network, settings, context))
    return result


def _strongest(weights: Array, count: int) -> Array:
    """For each node, its `count` highest links; the first nodes on a tie."""
    if len(weights) <= count + 1:
        return ~np.eye(len(weights), dtype=bool)
    negated = -weights
    np.fill_diagonal(negated, np.inf)
    last = np.partition(negated, count - 1, axis=1)[:, count - 1, None]
    chosen = negated <= last
    for node in np.flatnonzero(chosen.sum(axis=1) > count):
        chosen[node, np.argsort(negated[node], kind="stable")[count:]] = False
    return chosen


def _whole_run_degree(network: Network, settings: Turnover, context: Context) -> Array:
    retained = context.timeline.retained
    plain = network.settings.model_copy(update={"edges": network.settings.edges.model_copy(update={"taper": None})})
    windows = [Window(0, len(retained), retained)]
    whole = build(context.series, network.space, windows, plain, context.seed, retained=retained)
    ends = intralayer_edges(whole.weights(0), Threshold(density=settings.degree_density))
    return whole.by_region(np.bincount(ends.ravel(), minlength=whole.offsets[-1]).astype(float))[0]


def describe(settings: Turnover) -> str:
    count = settings.neighbors or f"{DEFAULT_NEIGHBORS} (at most a third of the regions)"
    return f"Turnover was the change among each region's {count} strongest links [@ryyppo2017]."


MEASURE = Measure(
    measure,
    describe,
    fills={"summary": "turnover", "layers": "turnover", "regions": "turnover degree"},
    columns={
        "turnover": Column("1 − the mean Jaccard index of a region's strongest links in consecutive layers."),
        "degree": Column("The region's degree in the thresholded whole-run network.", "count"),
    },
    headlines={
        "turnover": Headline(
            "Turnover", "How much a region's strongest links change between windows (0 is not at all).", "higher"
        )
    },
    excess={"regions": "turnover"},
    mapped=("turnover",),
    correlated=("size", "degree", "static_consistency", "spatiotemporal_consistency", "turnover"),
    extremes=("spatiotemporal_consistency", "turnover"),
)
