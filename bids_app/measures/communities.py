"""Multislice communities, and the flexibility that follows from them."""

import numpy as np

from bids_app.base.arrays import Array, join, mean, ratio
from bids_app.base.references import Reference
from bids_app.base.schema import Column
from bids_app.base.threads import thread_map
from bids_app.measures.declaration import Headline, Measure
from bids_app.measures.louvain import Matrix, block, block_matrix, louvain
from bids_app.measures.result import Context, Result
from bids_app.measures.switching import TABLES, add_switching
from bids_app.network.edges.intralayer import windowless_terms
from bids_app.network.model import Network
from bids_app.spec.measures import Communities


def measure(network: Network, settings: Communities, context: Context) -> Result:
    matrix = modularity_matrix(network, settings)
    runs = thread_map(
        lambda run: louvain(matrix, context.seed / run).astype(np.int32), range(settings.repeats), context.threads
    )
    partitions = np.array(list(runs))
    joined = _in_order_of_appearance(_consensus(matrix, partitions, context))
    counts = np.array([len(np.unique(joined[network.rows(index)])) or np.nan for index in range(len(network.layers))])
    result = Result(summary={"modularity": modularity(network, settings, joined), "n_communities": mean(counts)})
    add_switching(result, network, joined, context, "community_")
    if not context.brief:
        result.add("nodes", community=joined + 1)
        result.add("layers", n_communities=counts)
    return result


def _positive(network: Network, index: int) -> Array:
    weights = np.maximum(network.weights(index), 0)
    np.fill_diagonal(weights, 0)
    return weights


def _couplings(network: Network, omega: float) -> tuple[Array, Array, Array]:
    links, offsets = network.links.items(), network.offsets
    return (
        join((link.source + offsets[index] for index, link in links), np.int64),
        join((link.target + offsets[index + 1] for index, link in links), np.int64),
        omega * join(map(network.link_weights, network.links)),
    )


def modularity_matrix(network: Network, settings: Communities) -> Matrix:
    sizes, couplings = np.diff(network.offsets), _couplings(network, settings.omega)
    if network.settings.edges.is_windowless and all(len(layer.window.volumes) < 2 for layer in network.layers):
        return _with_terms(block_matrix(sizes, *couplings, is_held=False), network, settings)
    matrix = block_matrix(sizes, *couplings)
    for index in range(len(network.layers)):
        weights = _positive(network, index)
        strengths = weights.sum(axis=1)
        if strengths.any():
            weights -= settings.gamma * np.outer(strengths, strengths) / strengths.sum()
            np.fill_diagonal(weights, 0)
            block(matrix, index)[:] = weights
    return matrix


def _with_terms(matrix: Matrix, network: Network, settings: Communities) -> Matrix:
    """For layers of single volumes, whose entries a few numbers for each node give back."""
    terms, correlations = np.zeros((4, network.offsets[-1])), matrix.correlations
    for index, layer in enumerate(network.layers):
        if (strengths := _positive(network, index).sum(axis=1)).any():
            own, found = (
                terms[:, network.rows(index)],
                windowless_terms(layer.window, network.settings.edges, layer.run),
            )
            own[: len(found.products)], own[3] = found.products, strengths * np.sqrt(settings.gamma / strengths.sum())
            if found.correlations is not None:
                own[2], correlations = found.scales, found.correlations
    return matrix._replace(terms=terms, correlations=correlations)


def modularity(network: Network, settings: Communities, joined: Array) -> float:
    """Multislice Q, in double precision."""
    first, second, couplings = _couplings(network, settings.omega)
    inside, total = 2 * couplings[joined[first] == joined[second]].sum(), 2 * couplings.sum()
    for index in range(len(network.layers)):
        weights, groups = _positive(network, index), joined[network.rows(index)]
        strengths = weights.sum(axis=1)
        if strengths.any():
            expected = (np.bincount(groups, strengths) ** 2).sum() / strengths.sum()
            inside += (weights * np.equal.outer(groups, groups)).sum() - settings.gamma * expected
            total += strengths.sum()
    return ratio(inside, total)


def _consensus(matrix: Matrix, partitions: Array, context: Context) -> Array:
    """The partition that agrees best with the repeats, on pairs in a layer and on coupled pairs.

    It overwrites `matrix` with each pair's share of repeats together, minus a half.
    """
    if len(partitions) == 1:
        return partitions[0]
    if len(matrix.dense):
        for index in range(len(matrix.block_rows) - 1):
            together = np.zeros(block(matrix, index).shape, np.int16)
            for groups in partitions[:, matrix.block_rows[index] : matrix.block_rows[index + 1]]:
                together += np.equal.outer(groups, groups)
            block(matrix, index)[:] = together / len(partitions) - 0.5
            np.fill_diagonal(block(matrix, index), 0)
    else:
        matrix = matrix._replace(votes=np.ascontiguousarray(partitions.T))
    rows = np.repeat(np.arange(len(matrix.block_of)), np.diff(matrix.row_starts))
    shares = sum(groups[rows] == groups[matrix.columns] for groups in partitions) / len(partitions)
    agreement = matrix.values * (shares - 0.5) / max(matrix.values.max(initial=0), np.finfo(float).tiny)
    return louvain(matrix._replace(values=agreement), context.seed / "consensus")


def _in_order_of_appearance(groups: Array) -> Array:
    _, first, numbers = np.unique(groups, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[numbers]


def describe(settings: Communities) -> str:
    return (
        f"Communities maximised multislice modularity [@mucha2010] on positive weights (γ = {settings.gamma:g}, "
        f"ω = {settings.omega:g}), as the consensus of {settings.repeats} generalised Louvain runs."
    )


MEASURE = Measure(
    measure,
    describe,
    bytes_per_pair=5,
    fills={
        "summary": "community_flexibility modularity n_communities",
        "layers": "community_flexibility n_communities",
        "nodes": "community",
        "regions": "community_flexibility community_scaled_switches community_promiscuity community_recruitment",
    },
    tables=TABLES,
    columns={
        "community": Column("The node's multislice community, from 1.", "id"),
        "n_communities": Column("Communities in a layer; of a run, the mean over layers."),
        "modularity": Column("The multislice modularity Q of the consensus partition."),
        **{
            f"community_{name}": Column(f"As {name}, with multislice communities in place of template modules.")
            for name in ("flexibility", "scaled_switches", "promiscuity", "recruitment", "allegiance", "integration")
        },
    },
    headlines={
        "community_flexibility": Headline(
            "Community flexibility", "How often a region switches community from one window to the next.", "higher"
        )
    },
    excess={
        "regions": "community_flexibility community_promiscuity",
        "modules": "community_flexibility",
        "conditions": "community_flexibility",
    },
    mapped=("community_flexibility",),
    references={
        "mucha2010": Reference(
            ("Mucha, P. J.", "Richardson, T.", "Macon, K.", "Porter, M. A.", "Onnela, J.-P."),
            2010,
            "Community structure in time-dependent, multiscale, and multiplex networks",
            "Science 328, 876-878",
            "10.1126/science.1184819",
        ),
    },
)
