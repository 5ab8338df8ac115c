"""Max-t beside nilearn, the mixed model beside statsmodels and lme4, and the network-based statistic beside a loop."""

import os
import subprocess
import sys
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import statsmodels.api as sm
from nilearn.mass_univariate import permuted_ols
from scipy.sparse.csgraph import connected_components
from scipy.stats import ttest_ind
from threadpoolctl import threadpool_limits

from benchmarks.common import in_turn, show, time_and_memory, timed
from bids_app import group_test
from bids_app.base.runtime import SINGLE_THREADED
from bids_app.stats.design import fit
from bids_app.stats.mixed import MixedDesign

REGIONS, PEOPLE, PERMUTATIONS, THRESHOLD = 200, 80, 5000, 3.1
TWO = {"compare": {"column": "group", "levels": [1, 0]}}


def max_t(_, looped=200):
    """max-t for 1,000 people × 5,000 features with age and 20 sites, and 5,000 permutations"""
    rng, n = np.random.default_rng(0), 1000
    people = pd.DataFrame(
        {"group": rng.integers(2, size=n), "age": rng.uniform(8, 60, n), "site": rng.integers(20, size=n)}
    )
    values = rng.normal(size=(n, 5000))
    keys = TWO | {"covariates": ["age", "site"], "categorical": "site", "correction": "max-t"}
    nuisance = pd.get_dummies(people[["age", "site"]], columns=["site"], drop_first=True).to_numpy(float)

    def peer(count):
        return lambda: permuted_ols(people[["group"]].to_numpy(float), values, nuisance, n_perm=count, random_state=0)

    gaps = pd.DataFrame(np.where(np.repeat(rng.random((n, 100)) < 0.003, 50, axis=1), np.nan, values))
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        ours, setup, some = in_turn(
            lambda: group_test(pd.DataFrame(values), people, **keys), peer(1), peer(1 + looped), rounds=2
        )
        with_gaps = timed(lambda: group_test(gaps, people, **keys), 1)
    theirs = setup + (some - setup) * PERMUTATIONS / looped
    detail = f"{ours:.1f} s against {theirs:.0f} s (from {looped} permutations, and no other resamples)"
    show("times faster than nilearn's permuted_ols", theirs / ours, (">=", 5), detail)
    show(f"seconds with {len(gaps.isna().T.drop_duplicates())} patterns of missing values", with_gaps)


# lme4's quickest way for many responses: the model is set up once, and refitted without its checks.
_LME4 = """
suppressMessages(library(lme4))
data <- read.csv(commandArgs(TRUE)[1])
quick <- lmerControl(calc.derivs = FALSE)
model <- lmer(y0 ~ group + covariate + (1 | person), data, control = quick)
responses <- data[grep("^y", names(data))]
seconds <- system.time(found <- sapply(responses, function(y) fixef(refit(model, y, control = quick))[2]))
cat(seconds[["elapsed"]], found)
"""


def _lme4(folder, table):
    """Its seconds and estimates, or None if it is absent."""
    table.to_csv(folder / "data.csv", index=False)
    (folder / "fit.R").write_text(_LME4)
    with suppress(OSError, subprocess.CalledProcessError):
        words = ["Rscript", folder / "fit.R", folder / "data.csv"]
        printed = subprocess.run(words, check=True, capture_output=True, env=os.environ | SINGLE_THREADED).stdout
        return np.array(printed.split(), float)


def mixed_model(folder):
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
    table = pd.DataFrame(values).add_prefix("y").assign(group=group, covariate=covariate, person=person)
    if (found := _lme4(folder, table)) is None:
        print("  lme4 is skipped: it needs Rscript with that package")
        return
    assert np.allclose(found[1:], fit(values, design)["estimate"], atol=1e-4)
    show("times faster than lme4's refit", found[0] / ours, detail=f"{ours:.2f} s against {found[0]:.1f} s")


def _links():
    rng, ends = np.random.default_rng(0), np.column_stack(np.triu_indices(REGIONS, 1))
    return rng.normal(size=(PEOPLE, len(ends))), np.arange(PEOPLE) % 2, ends


def _components():
    values, group, ends = _links()
    links = pd.DataFrame(values, columns=pd.MultiIndex.from_arrays(ends.T))
    group_test(links, pd.DataFrame({"group": group}), **TWO, correction="nbs", threshold=THRESHOLD)


def nbs(_):
    """the network-based statistic on 200 regions and 80 people, with 5,000 resamples of each of three kinds"""
    (values, group, ends), rng, looped = _links(), np.random.default_rng(1), 50

    def largest(first):
        above = ends[np.abs(ttest_ind(values[first], values[~first], equal_var=False).statistic) > THRESHOLD]
        graph = np.zeros((REGIONS, REGIONS), bool)
        graph[*above.T] = True
        return np.bincount(connected_components(graph, directed=False)[1][above[:, 0]], minlength=1).max()

    peer = PERMUTATIONS / looped * timed(lambda: [largest(rng.permutation(group) == 1) for _ in range(looped)], 3)
    seconds, memory = time_and_memory("-c", f"import {__name__} as own; own._components()", program=[sys.executable])
    detail = f"{seconds:.1f} s against {peer:.0f} s (from {looped} permutations, and no other resamples)"
    show("times faster than a loop of scipy", peer / seconds, detail=detail)
    show("peak GB", memory, ("<=", 2))
