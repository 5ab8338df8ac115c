"""The mixed model and the network-based statistic, each beside a loop."""

import sys
import warnings

import numpy as np
import statsmodels.api as sm
from scipy.sparse.csgraph import connected_components
from scipy.stats import ttest_ind

from benchmarks.common import in_turn, show, time_and_memory, timed
from bids_app.base.seeds import Seed
from bids_app.stats.design import fit
from bids_app.stats.mixed import MixedDesign
from bids_app.stats.model import Design
from bids_app.stats.permutation import Shuffler, network_based

REGIONS, PEOPLE, PERMUTATIONS, THRESHOLD = 200, 80, 5000, 3.1


def mixed_model(_):
    """a group effect with a covariate and a random intercept, for 400 keys × 200 people × 3 visits"""
    rng, person, looped = np.random.default_rng(0), np.repeat(np.arange(200), 3), 10
    values = rng.normal(size=(200, 400))[person] + rng.normal(size=(600, 400))
    group, covariate = 1.0 * (person[:, None] % 2), rng.normal(size=(600, 1))
    design, columns = (
        MixedDesign("compare", group, covariate, person, person % 2),
        np.c_[group, covariate, 0 * group + 1],
    )

    def loop():
        return [sm.MixedLM(y, columns, person).fit().fe_params[0] for y in values.T[:looped]]

    with warnings.catch_warnings(action="ignore"):
        assert np.allclose(loop(), fit(values, design)["estimate"][:looped], atol=1e-4)
        ours, peer = in_turn(lambda: fit(values, design), loop, rounds=3)
    peer *= 400 / looped
    detail = f"{ours:.2f} s against {peer:.0f} s (from {looped} keys)"
    show("times faster than a loop of statsmodels' MixedLM", peer / ours, (">=", 20), detail)


def _links():
    rng, ends = np.random.default_rng(0), np.column_stack(np.triu_indices(REGIONS, 1))
    return rng.normal(size=(PEOPLE, len(ends))), np.arange(PEOPLE) % 2, ends


def _components():
    values, group, ends = _links()
    design = Design("compare", 1.0 * group, np.empty((PEOPLE, 0)))
    network_based(Shuffler(values, design, PERMUTATIONS, Seed("benchmark")), ends, THRESHOLD)


def nbs(_):
    """the network-based statistic on 200 regions and 80 people, with 5,000 permutations and 5,000 sign flips"""
    (values, group, ends), rng, looped = _links(), np.random.default_rng(1), 50

    def largest(first):
        above = ends[np.abs(ttest_ind(values[first], values[~first], equal_var=False).statistic) > THRESHOLD]
        graph = np.zeros((REGIONS, REGIONS), bool)
        graph[*above.T] = True
        return np.bincount(connected_components(graph, directed=False)[1][above[:, 0]], minlength=1).max()

    peer = PERMUTATIONS / looped * timed(lambda: [largest(rng.permutation(group) == 1) for _ in range(looped)], 3)
    seconds, memory = time_and_memory("-c", f"import {__name__} as own; own._components()", program=[sys.executable])
    detail = f"{seconds:.1f} s against {peer:.0f} s (from {looped} permutations, and no sign flips)"
    show("times faster than a loop of scipy", peer / seconds, detail=detail)
    show("peak GB", memory, ("<=", 2))
