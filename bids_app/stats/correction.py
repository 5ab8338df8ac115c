"""Corrections across keys. A key without a p value does not count."""

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.seeds import Seed
from bids_app.base.threads import thread_map
from bids_app.stats.model import Design, Model, by_pattern

_PERMUTATIONS_AT_ONCE = 200
_KEYS_AT_ONCE = 1000


def adjust(p: Array, method: str) -> Array:
    """`holm`, `fdr` (Benjamini–Hochberg) or `none`."""
    from statsmodels.stats.multitest import multipletests

    adjusted, tested = p.copy(), ~np.isnan(p)
    if method != "none" and tested.any():
        adjusted[tested] = multipletests(p[tested], method={"holm": "holm", "fdr": "fdr_bh"}[method])[1]
    return adjusted


def max_t(values: Array, design: Design, observed: Array, permutations: int, seed: Seed, threads: int = 1) -> Array:
    """Family-wise p values from the largest |t| over keys in each permutation.

    The residuals of the covariates are permuted (Freedman–Lane), or their signs flipped for one sample.
    """
    tested = ~np.isnan(observed)
    corrected = np.full(len(observed), np.nan)
    if not tested.any():
        return corrected
    draws = seed.rng().random((permutations, len(values)), np.float32)
    largest = np.zeros(permutations)
    values = values[:, tested]
    for people, keys, model in by_pattern(values, design):
        residuals = values[np.ix_(people, keys)]
        residuals -= model.nuisance @ (model.nuisance.T @ residuals)
        starts = range(0, permutations, _PERMUTATIONS_AT_ONCE)
        blocks = ((model, residuals, draws[start : start + _PERMUTATIONS_AT_ONCE, people]) for start in starts)
        largest = np.fmax(largest, np.concatenate(list(thread_map(lambda block: largest_t(*block), blocks, threads))))
    below = np.searchsorted(np.sort(largest), np.abs(observed[tested]) * (1 - 1e-9))
    corrected[tested] = (1 + permutations - below) / (permutations + 1)
    return corrected


def largest_t(model: Model, residuals: Array, draws: Array) -> Array:
    """For each row of random numbers, the largest |t| over keys.

    The model is rearranged, not the data, so all permutations and keys take one matrix product.
    Keys that lack some people use the order of the same numbers, and so stay in step with the rest.
    """
    rows = np.vstack([model.basis.T, model.basis.T * model.weights])
    if model.kind == "one-sample":
        rows, weights = rows[:, None] * np.where(draws < 0.5, -1.0, 1.0), model.weights[None]
    else:
        order = np.argsort(draws, axis=1, kind="stable")
        rows, weights = rows[:, order], model.weights[order]
    rows = np.ascontiguousarray(rows).reshape(-1, len(residuals))
    gram = model.basis.T @ (model.basis * model.weights[:, None])
    largest = np.zeros(len(draws))
    for start in range(0, residuals.shape[1], _KEYS_AT_ONCE):
        part = residuals[:, start : start + _KEYS_AT_ONCE]
        fitted, weighted = (rows @ part).reshape(2, len(gram), len(draws), -1)
        variance = weights @ part**2 + np.einsum("jpk,jpk->pk", fitted, np.tensordot(gram, fitted, 1) - 2 * weighted)
        with np.errstate(divide="ignore", invalid="ignore"):
            squared = fitted[-1] ** 2 / np.maximum(variance, 0)
        largest = np.fmax(largest, np.fmax.reduce(squared, axis=1))
    return np.sqrt(largest) * np.linalg.norm(model.contrast)
