"""Corrections across features, and across tests. A feature without a p value does not count."""

import numpy as np

from bids_app.base.arrays import Array


def adjust(p: Array, method: str) -> Array:
    """`holm`, `fdr` (Benjamini–Hochberg) or `none`."""
    adjusted, tested = p.copy(), ~np.isnan(p)
    if method != "none" and tested.sum() > 1:
        adjusted[tested] = {"holm": _holm, "fdr": _false_discovery}[method](p[tested].clip(0, 1))
    return adjusted


def _holm(p: Array) -> Array:
    """As statsmodels', which also collects garbage and so takes longer than a whole test."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def _false_discovery(p: Array) -> Array:
    from statsmodels.stats.multitest import fdrcorrection

    return np.asarray(fdrcorrection(p)[1])


def across_tests(p_values: list[Array], by_component: list[bool], method: str) -> list[Array]:
    """The p values of all features of all tests, corrected as one family.

    A test by components is one member, with its best component's p. Its other components get Bonferroni's bound.
    """
    members = [
        np.fmin.reduce(p, keepdims=True, initial=np.nan) if whole else p
        for p, whole in zip(p_values, by_component, strict=True)
    ]
    pooled = np.concatenate(members)
    size, ends = np.sum(~np.isnan(pooled)), np.cumsum([len(member) for member in members])
    return [
        np.where(p == member, found, np.clip(p * size, found, 1)) if whole else found
        for p, whole, member, found in zip(
            p_values, by_component, members, np.split(adjust(pooled, method), ends[:-1]), strict=True
        )
    ]
