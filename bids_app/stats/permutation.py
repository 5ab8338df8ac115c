"""Tests by shuffling whole people: max-t, the network-based statistic, and the joint test of a multiverse."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bids_app.base.arrays import Array, ratio
from bids_app.base.seeds import Seed
from bids_app.base.threads import thread_map
from bids_app.stats.bootstrap import bootstrapped
from bids_app.stats.design import AnyDesign, AnyModel, Shuffled, patterns, people_of

_SHUFFLES_AT_ONCE = 200
_VALUES_AT_ONCE = 4_000_000
_TIE = 1 - 1e-9  # a shuffle that equals the data reaches it, whatever the rounding


@dataclass(frozen=True)
class Shuffler:
    """Keys that lack some people use the same random numbers for the rest, and so stay in step.

    Exchanging people is exact if they are alike under the null, and flipping signs if their errors are symmetric.
    A small group that varies more breaks the first, and a skewed measure the second. If `is_guarded`, both are
    done wherever the design allows it, and the larger p counts. With `groups`, so does that of a bootstrap, for data
    that break both.
    """

    values: Array  # rows × keys, all of which can be tested
    design: AnyDesign
    count: int
    seed: Seed
    threads: int = 1
    is_guarded: bool = True
    groups: Array | None = None  # each row's

    @cached_property
    def _people(self) -> Array:
        return people_of(self.design, len(self.values))

    @cached_property
    def _models(self) -> list[tuple[Array, Array, AnyModel]]:
        models = []
        for rows, keys in patterns(self.values):
            model = self.design.model(rows)
            assert not isinstance(model, str)
            models.append((rows, keys, model))
        return models

    @cached_property
    def _shuffled(self) -> list[Shuffled]:
        return [model.shuffled(self.values[np.ix_(rows, keys)]) for rows, keys, model in self._models]

    def _joined(self, parts: list[Array]) -> Array:
        """Shuffles × keys, from those of each pattern of missing values."""
        if len(parts) == 1:
            return parts[0]
        found = np.empty((len(parts[0]), self.values.shape[1]))
        for (_, keys, _), part in zip(self._models, parts, strict=True):
            found[:, keys] = part
        return found

    def _bootstrap(self, groups: Array) -> Callable[[Array], Array]:
        pieces = [
            bootstrapped(model, self.values[np.ix_(rows, keys)], self._people[rows], groups[rows])
            for rows, keys, model in self._models
        ]
        return lambda draws: self._joined([own(draws) for own in pieces])

    def statistics(self, draws: Array, flip: bool) -> Array:
        pieces = zip(self._models, self._shuffled, strict=True)
        return self._joined([shuffled(draws[:, self._people[rows]], flip) for (rows, _, _), shuffled in pieces])

    @cached_property
    def observed(self) -> Array:
        return self.statistics(np.ones((1, self._people.max() + 1)), True)[0]

    def nulls(self, reduce: Callable[[Array], Array]) -> Iterator[Iterator[Array]]:
        """For each way of shuffling, what `reduce` makes of the statistics of a block of shuffles at a time."""
        draws = self.seed.rng().random((self.count, self._people.max() + 1), np.float32)
        step = max(1, min(_SHUFFLES_AT_ONCE, _VALUES_AT_ONCE // len(self.observed)))
        flips = ([False, True] if self.is_guarded else [False]) if self.design.exchanges else [True]
        ways: list[Callable[[Array], Array]] = [partial(self.statistics, flip=flip) for flip in flips]
        blocks = [draws[start : start + step] for start in range(0, self.count, step)]
        for way in ways if self.groups is None else [*ways, self._bootstrap(self.groups)]:
            yield thread_map(partial(_reduced, reduce, way), blocks, self.threads)

    def p_values(self, observed: Array, reduce: Callable[[Array], Array]) -> Array:
        """How often the one number that `reduce` gives for a shuffle reaches each observed value."""
        return np.max([_share_reaching(observed, np.concatenate([*null])) for null in self.nulls(reduce)], axis=0)


def _reduced(reduce: Callable[[Array], Array], way: Callable[[Array], Array], draws: Array) -> Array:
    return reduce(way(draws))


def _share_reaching(observed: Array, null: Array) -> Array:
    below = np.searchsorted(np.sort(null), observed * _TIE)
    return (1 + len(null) - below) / (len(null) + 1)


def _largest(statistics: Array) -> Array:
    return np.fmax.reduce(np.abs(statistics), axis=1, initial=0)


def max_statistic(shuffler: Shuffler) -> Array:
    """Family-wise p values from the largest |t|, or F, over keys in each shuffle."""
    return shuffler.p_values(np.abs(shuffler.observed), _largest)


def ranked_statistic(shuffler: Shuffler, rank: int) -> float:
    """The p of having `rank` keys with so large a |t|, or F."""

    def ranked(statistics: Array) -> Array:
        return np.partition(np.nan_to_num(np.abs(statistics)), -rank, axis=1)[:, -rank]

    return float(shuffler.p_values(ranked(shuffler.observed[None]), ranked)[0])


def network_based(shuffler: Shuffler, ends: Array, threshold: float) -> dict[str, Array]:
    """Each link's component among those with |t| above the threshold, and that component's family-wise p.

    `ends` holds the two nodes of each key, numbered from 0. A component's size is its number of links.
    """
    n_nodes = ends.max() + 1

    def largest(statistics: Array) -> Array:
        shuffle, _, component = _components(np.abs(statistics) > threshold, ends, n_nodes)
        found = np.zeros(len(statistics))
        np.maximum.at(found, shuffle, np.bincount(component)[component])
        return found

    _, link, component = _components(np.abs(shuffler.observed[None]) > threshold, ends, n_nodes)
    counts, (number, size) = np.bincount(component), np.full((2, len(ends)), np.nan)
    number[link], size[link] = 1 + np.argsort(np.argsort(-counts, kind="stable"))[component], counts[component]
    p = shuffler.p_values(np.nan_to_num(size), largest) if len(link) else np.ones(len(ends))
    return {"p_corrected": p, "component": number, "component_size": size}


def _components(above: Array, ends: Array, n_nodes: int) -> tuple[Array, Array, Array]:
    """The row, key and component of each true cell. The rows are separate parts of one graph."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    row, link = np.divmod(np.flatnonzero(above), above.shape[1])
    first, second = ends[link].T + row * n_nodes
    graph = coo_array((np.ones(len(link), bool), (first, second)), (len(above) * n_nodes,) * 2)
    return row, link, connected_components(graph, directed=False)[1][first]


def joint(shuffler: Shuffler, question: Array) -> dict[str, Array]:
    """The mean statistic over the keys of each question (numbered from 0), with its own and its family-wise p.

    The keys of a question are its settings. All get the same shuffles, which keeps what they have in common.
    """
    order, counts = np.argsort(question, kind="stable"), np.bincount(question)

    def means(statistics: Array) -> Array:
        finite = np.nan_to_num(statistics[:, order], posinf=1e6, neginf=-1e6)
        return ratio(np.add.reduceat(finite, np.cumsum(counts) - counts, axis=1), counts)

    observed, own, corrected = means(shuffler.observed[None])[0], [], []
    for null in shuffler.nulls(means):
        reached, largest = np.ones(len(counts)), []
        for block in null:
            reached += (np.abs(block) >= np.abs(observed) * _TIE).sum(axis=0)
            largest.append(_largest(block))
        own.append(reached / (shuffler.count + 1))
        corrected.append(_share_reaching(np.abs(observed), np.concatenate(largest)))
    return {"statistic": observed, "p": np.max(own, axis=0), "p_corrected": np.max(corrected, axis=0)}
