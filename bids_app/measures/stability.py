"""Stability: how much of its shape a node keeps in later layers."""

import numpy as np

from bids_app.base.arrays import Array, join, mean, ratio
from bids_app.base.schema import Column, table
from bids_app.measures.declaration import Headline, Measure
from bids_app.measures.result import Context, Result, binned_moments, group_means, integer_bins
from bids_app.network.model import Network
from bids_app.spec.measures import Stability

TENTHS = np.arange(11) / 10
_FIFTIETHS = np.arange(51) / 50
_TRAJECTORY_ROWS = 2_000_000


def measure(network: Network, settings: Stability, context: Context) -> Result:
    scores = np.full(network.offsets[-1], np.nan)
    for index, link in network.links.items():
        scores[network.rows(index)] = link.best(len(network.layers[index].nodes))
    result = Result(summary={"stability": mean(scores)})
    if network.settings.nodes.tied_to_regions:
        result.add("regions", stability=mean(network.by_region(scores), 0))
    if context.brief:
        return result
    result.add("nodes", stability=scores)
    result.add("layers", stability=group_means(network.node_layers, scores, len(network.layers)))
    result.add_distribution("stability", _FIFTIETHS, scores)
    _add_link_distributions(result, network)
    _add_edge_relations(result, network, scores)
    if network.space.has_voxels:
        _add_trajectories(result, network, settings)
        result.voxel_maps["stability"] = _voxel_map(network, scores)
    return result


def _add_link_distributions(result: Result, network: Network) -> None:
    result.add_distribution("interlayer_weight", _FIFTIETHS, join(map(network.link_weights, network.links)))
    counts = np.diff(network.offsets)
    for quantity, end, step in (("out_degree", "source", 0), ("in_degree", "target", 1)):
        links = network.links.items()
        degrees = join(np.bincount(getattr(link, end), minlength=counts[index + step]) for index, link in links)
        result.add_distribution(quantity, integer_bins(int(degrees.max(initial=0))), degrees)


def _add_edge_relations(result: Result, network: Network, scores: Array) -> None:
    result.add_relation("mean_edge_by_stability", TENTHS, binned_moments(scores, network.mean_edges, TENTHS))
    moments = np.zeros((3, len(TENTHS) - 1))
    for index in network.links:
        own = scores[network.rows(index)]
        upper = ~np.tri(len(own), dtype=bool)
        moments += binned_moments(np.add.outer(own, own)[upper] / 2, network.weights(index)[upper], TENTHS)
    result.add_relation("edge_by_pair_stability", TENTHS, moments)


def _add_trajectories(result: Result, network: Network, settings: Stability) -> None:
    layers = network.layers
    ahead = np.zeros(len(layers), int)  # how many layers follow before a gap or the end
    for index in sorted(network.links, reverse=True):
        ahead[index] = ahead[index + 1] + 1
    followed = [layer.sizes >= settings.trajectory_min_size for layer in layers]
    counts = np.array([flags.sum() for flags in followed])
    max_lag = settings.max_lag
    if max_lag is None:
        max_lag = int(ahead.max())
        while max_lag > 1 and counts @ np.minimum(ahead, max_lag) > _TRAJECTORY_ROWS:
            max_lag -= 1
        if max_lag < ahead.max():
            result.warnings.append(
                f"Trajectories stop after {max_lag} layers, to stay within {_TRAJECTORY_ROWS:,} rows. "
                "Set stability.max_lag for more."
            )
    lags = np.minimum(ahead, min(max_lag, len(layers)))
    jaccard = join(
        np.array(
            [layer.overlaps(layers[index + 1 + lag]).best(len(flags))[flags] for lag in range(lags[index])]
        ).T.ravel()
        for index, (layer, flags) in enumerate(zip(layers, followed, strict=True))
    )
    chosen = join(followed, bool)
    lengths = lags[network.node_layers[chosen]]
    lag = np.arange(len(jaccard)) - np.repeat(np.cumsum(lengths) - lengths, lengths) + 1
    layer, node = (np.repeat(keys[chosen], lengths) for keys in (network.node_layers, network.node_labels))
    result.add("trajectories", layer=layer, node=node, lag=lag, jaccard=jaccard)
    edges = integer_bins(int(lags.max()))
    result.add_relation("jaccard_by_lag", edges, binned_moments(lag, jaccard, edges))


def _voxel_map(network: Network, scores: Array) -> Array:
    total, held = np.zeros((2, len(network.layers[0].members)))
    for index in network.links:
        layer = network.layers[index]
        total += layer.spread(scores[network.rows(index)], 0)
        held += layer.members > 0
    return ratio(total, held)


MEASURE = Measure(
    measure,
    lambda _: "Stability was a node's highest Jaccard index with a node of the next layer [@nurmi2024].",
    fills=dict.fromkeys(("summary", "layers", "nodes", "regions"), "stability"),
    tables={
        "trajectories": table(
            "Each node's best overlap in every later layer.", "layer node lag", "jaccard", comparable="never"
        )
    },
    columns={
        "stability": Column("A node's highest Jaccard index with a node of the next layer, or the mean of that."),
        "lag": Column("How many layers later.", "id"),
        "jaccard": Column("The highest Jaccard index with a node of the later layer."),
    },
    headlines={
        "stability": Headline("Stability", "How much of its shape a node keeps in the next window (1 is all).", "lower")
    },
    excess={"regions": "stability"},
    mapped=("stability",),
)
