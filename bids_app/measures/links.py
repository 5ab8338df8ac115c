"""Links: the mean and the spread over layers of the weight between each two regions."""

import numpy as np

from bids_app.base.arrays import mean, ratio
from bids_app.base.schema import Column, table
from bids_app.measures.declaration import Headline, Measure
from bids_app.measures.result import Context, Result
from bids_app.network.edges.intralayer import EDGE_METHODS
from bids_app.network.model import Network
from bids_app.spec.measures import Links

_LARGEST_R = 1 - 1e-7  # two copies of one series would have an infinite z


def measure(network: Network, settings: Links, context: Context) -> Result:
    assert network.space.regions
    ids = network.space.regions.ids
    first, second = np.triu_indices(len(ids), 1)
    count, centre, squares = np.zeros((3, len(first)))
    for index in range(len(network.layers)):
        present, weights = network.node_regions[network.rows(index)], network.weights(index)
        if len(present) < len(ids):
            weights, among_present = np.full((len(ids), len(ids)), np.nan), weights
            weights[np.ix_(present, present)] = among_present
        values = weights[first, second].astype(float)
        if EDGE_METHODS[network.settings.edges.intralayer].is_correlation:
            values = np.arctanh(np.clip(values, -_LARGEST_R, _LARGEST_R))
        there = ~np.isnan(values)
        count += there
        step = np.where(there, values - centre, 0)  # Welford's update, which holds no layer
        centre += step / np.maximum(count, 1)
        squares += step**2 * (1 - 1 / np.maximum(count, 1))
    spread = np.sqrt(ratio(squares, np.maximum(count - 1, 0)))
    result = Result(summary={"link_sd": mean(spread)})
    if not context.brief:
        result.add("links", node_a=ids[first], node_b=ids[second], mean=np.where(count, centre, np.nan), sd=spread)
    return result


MEASURE = Measure(
    measure,
    lambda _: "Each link was summarised by its mean and standard deviation over layers, correlations as Fisher's z.",
    tables={
        "links": table(
            "Each link's weight over layers; Fisher's z if it is a correlation.", "node_a node_b", comparable="atlas"
        )
    },
    fills={"summary": "link_sd", "links": "mean sd"},
    columns={"link_sd": Column("The mean over links of their standard deviation over layers.")},
    headlines={"link_sd": Headline("Link variability", "How much a link's weight varies between windows.", "higher")},
)
