"""Compact regions that stand in for an atlas."""

from typing import Any

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.seeds import Seed
from bids_app.network.space import VOXELS_PER_TILE, Regions, Space, centroids, neighbor_pairs

_EVENING_ROUNDS = 12


def make_tiles(space: Space, count: int, seed: Seed) -> Regions:
    assert space.positions is not None and space.neighbors is not None
    count = min(count, len(space.positions))
    tile = _by_steps(space.neighbors, count, seed) if space.is_folded else _by_position(space.positions, count, seed)
    ids = np.arange(1, count + 1)
    names = tuple(f"tile{index}" for index in ids)
    return Regions(ids, names, tile, np.ones(count), centroids=centroids(space.positions, tile + 1, count))


def _by_position(positions: Array, count: int, seed: Seed) -> Array:
    """k-means."""
    from sklearn.cluster import KMeans

    # Centres come from a sample, so that the cost grows with the voxels only when they are assigned.
    sample = np.sort(seed.rng().permutation(len(positions))[: 150 * count])
    model = KMeans(count, n_init=1, max_iter=30, random_state=seed.legacy()).fit(positions[sample])
    x, y, _ = (model.cluster_centers_ - positions.mean(axis=0)).T
    return np.argsort(np.lexsort((y, x > 0)))[model.predict(positions)]  # left before right, then back to front


def _by_steps(neighbors: Array, count: int, seed: Seed) -> Array:
    """Each row goes to the centre that is fewest edges away, so no tile jumps a sulcus or leaves its structure.

    Positions play no part, so people with their own meshes get the same tiles. A speck gets none, and is -1.
    """
    from scipy.sparse.csgraph import dijkstra

    from bids_app.network.nodes.graphs import pieces, symmetric

    size, (first, second) = len(neighbors), neighbor_pairs(neighbors)
    # Lengths that differ a little settle ties, whatever the order of the search.
    graph = symmetric(first, second, 1 + seed.rng().random(len(first)) / 100, size)
    piece = pieces(first, second, size)
    shares = _apportion(np.bincount(piece), count)
    groups = [(np.flatnonzero(piece == number), shares[number]) for number in np.flatnonzero(shares)]
    centres = np.concatenate([rows[_far_apart(graph[rows][:, rows], share)] for rows, share in groups])
    tile_of = np.full(size + 1, -1)
    for _ in range(_EVENING_ROUNDS):
        tile_of[centres] = np.arange(count)
        tile = tile_of[np.maximum(dijkstra(graph, indices=centres, min_only=True, return_predecessors=True)[2], -1)]
        # Each centre moves to where its tile is deepest.
        around = np.append(tile, -2)[neighbors]
        on_rim = ((around != tile[:, None]) & (around != -2)).any(axis=1) | ((neighbors >= 0).sum(axis=1) < 5)
        depth = dijkstra(graph, indices=np.flatnonzero(on_rim), min_only=True) if on_rim.any() else np.zeros(size)
        order = np.lexsort((-depth, tile))
        centres = order[np.searchsorted(tile[order], np.arange(count))]
    return tile


def _apportion(sizes: Array, count: int) -> Array:
    """One tile for each piece that is no speck, largest first, and the rest to whichever has the largest tiles."""
    shares = np.zeros(len(sizes), int)
    for _ in range(count):
        waiting = np.where((shares == 0) & (sizes >= VOXELS_PER_TILE), sizes, 0)
        shares[np.argmax(waiting if waiting.any() else (shares < sizes) * sizes / (shares + 0.5))] += 1
    return shares


def _far_apart(graph: Any, count: int) -> list[int]:
    from scipy.sparse.csgraph import dijkstra

    distance, chosen = np.full(graph.shape[0], np.inf), []
    for _ in range(count):
        chosen.append(int(np.argmax(distance)))
        distance = np.minimum(distance, dijkstra(graph, indices=chosen[-1], limit=distance[chosen[-1]]))
    return chosen
