"""One linear model for many keys at once.

Every test is the t of one coefficient whose variance is Σ aᵢ eᵢ² over the residuals e. The
weights a make it Welch's test (HC2 on two groups), the classical test, or HC3.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtr, stdtrit

from bids_app.base.arrays import Array, ratio

Kind = Literal["compare", "associate", "one-sample"]
STATISTICS = ("n", "estimate", "ci_low", "ci_high", "effect_size", "statistic", "df", "p")


@dataclass(frozen=True)
class Model:
    kind: Kind
    tested: Array
    nuisance: Array  # people × orthonormal columns
    basis: Array  # the same with the tested column
    contrast: Array  # the estimate is contrast @ values
    weights: Array
    has_covariates: bool


@dataclass(frozen=True)
class Design:
    kind: Kind
    tested: Array  # 1 for the first level and 0 for the second, the numeric column, or all ones
    covariates: Array  # people × columns

    def model(self, people: Array) -> Model | str:
        """The model for these people, or why there is none."""
        tested, covariates = self.tested[people], self.covariates[people]
        if self.kind == "compare" and min(tested.sum(), (1 - tested).sum()) < 2:
            return "a group has fewer than two people"
        if len(tested) < 2:
            return "there are fewer than two people"
        covariates = covariates[:, np.ptp(covariates, axis=0) > 0]
        intercept = np.ones((len(tested), int(self.kind != "one-sample")))
        shift = 0 if self.kind == "one-sample" else tested.mean()
        columns = np.column_stack([intercept, covariates - covariates.mean(axis=0), tested - shift])
        n, p = columns.shape
        if n <= p:
            return f"{n} people are too few for {p} parameters"
        lengths = np.linalg.norm(columns, axis=0)
        basis, triangle = np.linalg.qr(columns / np.where(lengths > 0, lengths, 1))
        if np.abs(triangle.diagonal()).min() < 1e-7:
            return "the covariates are collinear with each other or with what is tested, or that does not vary"
        contrast = basis[:, -1] / (triangle[-1, -1] * lengths[-1])
        free = 1 - (basis**2).sum(axis=1)
        has_covariates = self.covariates.shape[1] > 0
        if has_covariates and free.min() < 1e-9:
            return "a covariate singles out one person, as a category with one member does"
        if has_covariates or self.kind == "compare":
            weights = contrast**2 / free ** (1 + has_covariates)
        else:
            weights = np.full(n, contrast @ contrast / (n - p))
        return Model(self.kind, tested, basis[:, :-1], basis, contrast, weights, has_covariates)


def by_pattern(values: Array, design: Design) -> Iterator[tuple[Array, Array, Model]]:
    """The people, keys and model of each pattern of missing values that can be tested."""
    there = ~np.isnan(values)
    _, first, pattern = np.unique(np.packbits(there, axis=0), axis=1, return_index=True, return_inverse=True)
    for number, key in enumerate(first):
        people = np.flatnonzero(there[:, key])
        model = design.model(people)
        if isinstance(model, Model):
            yield people, np.flatnonzero(pattern.ravel() == number), model


def fit(values: Array, design: Design, alpha: float = 0.05) -> dict[str, Array]:
    """Statistics for each column of people × keys. A key that cannot be tested, or has no variance, gets NaN."""
    result = {name: np.full(values.shape[1], np.nan) for name in STATISTICS}
    result["n"] = np.sum(~np.isnan(values), axis=0)
    for people, keys, model in by_pattern(values, design):
        for name, found in _fit_complete(values[np.ix_(people, keys)], model, alpha).items():
            result[name][keys] = found
    return result


def _fit_complete(values: Array, model: Model, alpha: float) -> dict[str, Array]:
    estimate = model.contrast @ values
    estimate[np.abs(estimate) <= 1e-13 * (np.abs(model.contrast) @ np.abs(values))] = 0  # rounding
    squares = (values - model.basis @ (model.basis.T @ values)) ** 2
    residual = squares.sum(axis=0)
    residual[residual <= 1e-24 * (values**2).sum(axis=0)] = np.nan  # nothing but rounding
    variance = np.where(np.isnan(residual), np.nan, model.weights @ squares)
    free = len(values) - model.basis.shape[1]
    df = np.where(np.isnan(residual), np.nan, free)
    effect = estimate / np.sqrt(residual / free)
    if model.kind == "compare":
        effect *= 1 - 3 / (4 * free - 1)
        if not model.has_covariates:
            groups = (model.tested == 1, model.tested == 0)
            df = ratio(
                variance**2, sum(((model.weights * group) @ squares) ** 2 / (group.sum() - 1) for group in groups)
            )
    elif model.kind == "associate":
        explained = estimate / np.linalg.norm(model.contrast)
        effect = explained / np.sqrt(explained**2 + residual)
    statistic = ratio(estimate, np.sqrt(variance))
    margin = stdtrit(df, 1 - alpha / 2) * np.sqrt(variance)
    return {
        "estimate": estimate,
        "ci_low": estimate - margin,
        "ci_high": estimate + margin,
        "effect_size": effect,
        "statistic": statistic,
        "df": df,
        "p": 2 * stdtr(df, -np.abs(statistic)),
    }


def one_sample(n_people: int) -> Design:
    return Design("one-sample", np.ones(n_people), np.empty((n_people, 0)))
