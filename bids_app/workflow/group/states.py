"""Connectivity states of a static network, from its stored layers."""

import io
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError
from bids_app.base.seeds import Seed
from bids_app.stats.states import describe_visits, find_centres, nearest_state
from bids_app.store.results import StoredResult
from bids_app.store.storage import write_tsv
from bids_app.store.writer import Staging
from bids_app.workflow.group.stack import Stack

# k-means sees a seeded sample of the layers within these bounds; then every layer gets its nearest state.
_FITTED_LAYERS = 3000
_FITTED_VALUES = 50_000_000


def find_states(
    results: list[StoredResult], k: int, seed: Seed, stage: Staging, warnings: list[str]
) -> dict[str, Stack]:
    """Write the centres and each layer's state, and return the tables that can be tested."""
    n_layers, shared = [], None
    every: set[int] = set()
    for result in results:
        nodes = result.table("nodes", ["layer", "node"])
        n_layers.append(nodes["layer"].nunique())
        counts = nodes["node"].value_counts()
        always = set(counts.index[counts == n_layers[-1]])
        shared, every = always if shared is None else shared & always, every | set(counts.index)
    regions = np.array(sorted(shared or ()))
    if len(regions) < 3:
        raise DataError(
            f"Only {len(regions)} regions are in every layer of every run.", "Leave out runs with poor coverage."
        )
    if len(regions) < len(every):
        warnings.append(f"States use the {len(regions)} of {len(every)} regions that every layer of every run has.")
    first, second = np.triu_indices(len(regions), 1)

    def edges(result: StoredResult, wanted: Array | None = None) -> Iterator[Array | None]:
        network = result.read_network(with_voxels=False)[0]
        flags = iter(() if wanted is None else wanted)
        for index, layer in enumerate(network.layers):
            place = np.searchsorted(layer.nodes, regions)
            yield (
                network.weights(index)[place[first], place[second]] if len(layer.nodes) and next(flags, True) else None
            )

    size = max(k, min(_FITTED_LAYERS, _FITTED_VALUES // len(first)))
    chosen = np.split((seed / "sample").rng().permutation(sum(n_layers)) < size, np.cumsum(n_layers)[:-1])
    sample = (
        row for result, wanted in zip(results, chosen, strict=True) if wanted.any() for row in edges(result, wanted)
    )
    centres = find_centres(np.fromiter((row for row in sample if row is not None), (np.float32, len(first))), k, seed)

    made: dict[str, dict[str, bytes]] = {"states": {}, "transitions": {}, "layerstates": {}}
    for result in results:
        states = np.array([-1 if row is None else nearest_state(row, centres) for row in edges(result)])
        by_layer = {"layer": np.arange(len(states)), "state": np.where(states < 0, np.nan, states + 1)}
        for texts, columns in zip(made.values(), (*describe_visits(states, k), by_layer), strict=True):
            write_tsv(stream := io.BytesIO(), pd.DataFrame(columns))
            texts[result.stem] = stream.getvalue()
    pairs = {"node_a": np.tile(regions[first], k), "node_b": np.tile(regions[second], k)}
    table = pd.DataFrame({"state": np.repeat(np.arange(1, k + 1), len(first)), **pairs, "mean": centres.ravel()})
    stage.table(f"seg-{results[0].network}_statecentres", table, "Each state's mean weight for each pair of regions.")
    return {name: Stack(name, results, texts) for name, texts in made.items()}
