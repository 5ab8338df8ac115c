"""An unweighted layered graph: what motifs are counted in."""

from dataclasses import dataclass

import numpy as np

from bids_app.base.arrays import Array

NO_EDGES = np.empty((0, 2), np.int64)


@dataclass(frozen=True)
class LayeredGraph:
    """By layer number. Edges are pairs of positions in the layers' `nodes`."""

    nodes: dict[int, Array]  # identities, the same number for the same node in every layer
    within: dict[int, Array]
    between: dict[int, Array]  # from this layer to the next

    def layersets(self, n_layers: int) -> list[int]:
        """The first layer of each stretch of `n_layers` layers that all have nodes."""
        used = {layer for layer, nodes in self.nodes.items() if len(nodes)}
        return [first for first in sorted(used) if all(first + step in used for step in range(n_layers))]


def graph_from_edges(edges: Array, node_layers: Array = NO_EDGES) -> LayeredGraph:
    """From rows of (node, layer, node, layer), where layers are the same or adjacent. Repeats count once.

    `node_layers` are rows of (node, layer) that are there even if no edge names them.
    """
    ends = np.concatenate([edges[:, :2], edges[:, 2:], node_layers])
    layers, layer = np.unique(ends[:, 1], return_inverse=True)
    width = ends[:, 0].max(initial=0) + 1
    places, place = np.unique(layer * width + ends[:, 0], return_inverse=True)
    starts = np.searchsorted(places, np.arange(len(layers) + 1) * width)
    pairs = np.sort(place[: 2 * len(edges)].reshape(2, -1), axis=0)
    first, second = np.divmod(np.unique(pairs[0] * len(places) + pairs[1]), max(len(places), 1))
    bounds = np.searchsorted(first, starts)
    graph = LayeredGraph({}, {}, {})
    for index, number in enumerate(layers.tolist()):
        start, stop = starts[index : index + 2]
        own = np.column_stack([ends[bounds[index] : bounds[index + 1]] for ends in (first, second)])
        graph.nodes[number] = places[start:stop] % width
        graph.within[number] = own[own[:, 1] < stop] - start
        graph.between[number] = own[own[:, 1] >= stop] - (start, stop)
    return graph
