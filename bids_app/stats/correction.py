"""Corrections across keys, and across tests. A key without a p value does not count."""

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.seeds import Seed
from bids_app.stats.design import AnyDesign
from bids_app.stats.permutation import Shuffler, max_statistic


def adjust(p: Array, method: str) -> Array:
    """`holm`, `fdr` (Benjamini–Hochberg) or `none`."""
    from scipy.stats import false_discovery_control

    adjusted, tested = p.copy(), ~np.isnan(p)
    if method != "none" and tested.any():
        adjusted[tested] = {"holm": _holm, "fdr": false_discovery_control}[method](p[tested].clip(0, 1))
    return adjusted


def _holm(p: Array) -> Array:
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def max_t(
    values: Array,
    design: AnyDesign,
    observed: Array,
    permutations: int,
    seed: Seed,
    threads: int = 1,
    is_guarded: bool = False,
    groups: Array | None = None,
) -> Array:
    """Family-wise p values for the keys that have an observed statistic."""
    corrected, tested = np.full(len(observed), np.nan), ~np.isnan(observed)
    if tested.any():
        shuffler = Shuffler(values[:, tested], design, permutations, seed, threads, is_guarded, groups)
        corrected[tested] = max_statistic(shuffler)
    return corrected


def across_tests(p_values: list[Array], by_component: list[bool], method: str) -> list[Array]:
    """The p values of all keys of all tests, corrected as one family.

    A test by components is one member, with its best component's p. Its other components get Bonferroni's bound.
    """
    members = [
        np.fmin.reduce(p, keepdims=True, initial=np.nan) if whole else p
        for p, whole in zip(p_values, by_component, strict=True)
    ]
    pooled = np.concatenate(members)
    size, ends = np.sum(~np.isnan(pooled)), np.cumsum([len(own) for own in members])
    return [
        np.where(p == member, found, np.clip(p * size, found, 1)) if whole else found
        for p, whole, member, found in zip(
            p_values, by_component, members, np.split(adjust(pooled, method), ends[:-1]), strict=True
        )
    ]
