"""A random intercept for each person, fitted by REML for many keys at once.

The model weighs the rows. The errors come from each person's own residuals (CR2, with Satterthwaite's degrees of
freedom or Hotelling's T²), since the model's are too small where a small group varies more than a large one.
"""

from dataclasses import dataclass

import numpy as np

from bids_app.base.arrays import Array
from bids_app.stats.design import SINGLED_OUT, SMALLEST_CELL, Shuffled, orthonormal, studentised, wald
from bids_app.stats.groups import f_statistics
from bids_app.stats.model import Kind, t_statistics

# REML is searched over log(1 + the ratio of the variances between and within people).
_GRID = np.append(np.linspace(0, 4, 16, endpoint=False), np.linspace(4, 20, 17))
_REFINEMENTS = 36
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Whitened:
    """The fit of some keys, in a basis that is orthonormal after whitening. Every array has the keys first."""

    ratio: Array  # of the variances between and within people
    within: Array  # the variance within people
    triangle: Array  # from coefficients of the model's basis to those of this one
    shares: Array  # people × p: each person's part of the coefficients, under the null
    scores: Array  # people × q: each person's adjusted part of the tested coefficients, under the null
    pulls: Array  # people × q × p: how a score falls as coefficients are fitted
    sizes: Array  # people × q × q: the covariance of each person's scores, were nothing fitted


@dataclass(frozen=True)
class MixedModel:
    kind: Kind
    basis: Array  # rows × orthonormal columns, the tested ones last
    unit: float  # the last column's coefficient, divided by it, is the estimate
    n_tested: int
    slots: Array  # people × visits: the row, or −1
    failure = "the fit does not converge, since the measure does not vary within people"

    def fit(self, values: Array, alpha: float) -> dict[str, Array]:
        parts = [self._fit(self._whiten(values[:, keys]), alpha) for keys in self._blocks(values)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _fit(self, own: Whitened, alpha: float) -> dict[str, Array]:
        q, coefficients = self.n_tested, own.shares.sum(axis=1)
        tested = coefficients[:, -q:]
        scores = own.scores - np.einsum("kisp,kp->kis", own.pulls, coefficients)
        covariance = np.einsum("kis,kit->stk", scores, scores)
        covariance[..., np.trace(covariance) <= 1e-16 * own.within] = np.nan
        df, total = _degrees_of_freedom(own.pulls, own.sizes), own.within * (1 + own.ratio)
        plain = np.linalg.solve(own.triangle[:, -q:, -q:], tested[..., None])[..., 0]
        explained = (plain**2).sum(axis=1) / len(self.basis)
        share = explained / (explained + total)
        if q > 1:
            left = np.where(df - q + 1 > 0, df - q + 1, np.nan)
            found = f_statistics(wald(tested.T, covariance) * left / (df * q), q, left)
            found |= {"effect_size": share, "model_statistic": (tested**2).sum(axis=1) / (q * own.within)}
        else:
            estimate, error = plain[:, 0] / self.unit, np.sqrt(covariance[0, 0]) / np.abs(own.triangle[:, -1, -1])
            found = t_statistics(estimate, error / abs(self.unit), df, alpha)
            effect = np.sign(estimate) * np.sqrt(share) if self.kind == "associate" else estimate / np.sqrt(total)
            found |= {"effect_size": effect, "model_statistic": np.sign(self.unit) * tested[:, 0] / np.sqrt(own.within)}
        found |= {"sd_person": np.sqrt(own.within * own.ratio), "sd_residual": np.sqrt(own.within)}
        found = {name: np.where(np.isnan(found["p"]), np.nan, column) for name, column in found.items()}
        return found | {"n_rows": np.full(len(df), len(self.basis))}

    def shuffled(self, values: Array) -> Shuffled:
        """Flips the signs of each person's residuals together: people with other visits cannot trade places."""
        q, pieces = self.n_tested, []
        for keys in self._blocks(values):
            own = self._whiten(values[:, keys])
            crossed = np.einsum("kis,kitp->istpk", own.scores, own.pulls)
            crossed = np.ascontiguousarray(crossed + crossed.swapaxes(1, 2))
            fixed = np.einsum("kis,kit->stk", own.scores, own.scores)[:, :, None]
            gram = np.einsum("kisp,kitr->stprk", own.pulls, own.pulls, optimize=True)
            pieces.append((np.ascontiguousarray(own.shares.transpose(1, 2, 0)), fixed, crossed, gram))

        def statistic(draws: Array, flip: bool) -> Array:
            signs, found = np.where(draws[:, self.slots[:, 0]] < 0.5, -1.0, 1.0), []
            for shares, fixed, crossed, gram in pieces:
                fitted = np.tensordot(signs, shares, 1)
                slope = np.einsum("stprk,nrk->nstpk", gram, fitted) - np.tensordot(signs, crossed, 1)
                covariance = fixed + np.einsum("nstpk,npk->stnk", slope, fitted)
                found.append(studentised(np.sign(self.unit) * fitted[:, -q:].swapaxes(0, 1), covariance))
            return np.hstack(found)

        return statistic

    def _blocks(self, values: Array) -> list[slice]:
        step = max(1, _VALUES_AT_ONCE // (self.slots.size * max(self.basis.shape[1], self.slots.shape[1])))
        return [slice(start, start + step) for start in range(0, values.shape[1], step)]

    def by_person(self, rows: Array) -> Array:
        """People × visits × columns, with 0 for a visit that a person lacks."""
        return np.where(self.slots[..., None] >= 0, rows[self.slots], 0)

    def _whiten(self, values: Array) -> Whitened:
        q, counts = self.n_tested, (self.slots >= 0).sum(axis=1)
        centred = values - self.basis[:, :-q] @ (self.basis[:, :-q].T @ values)
        residuals = centred - self.basis @ (self.basis.T @ centred)
        residuals[:, (residuals**2).sum(axis=0) <= 1e-24 * (values**2).sum(axis=0)] = np.nan
        x, y = self.by_person(self.basis), self.by_person(centred)
        ratio, within = _reml(x, self.by_person(residuals), counts)
        shrink = (1 - (1 + np.nan_to_num(ratio)[:, None] * counts) ** -0.5) / counts
        shrink = shrink[..., None] * (self.slots >= 0)
        x = x - shrink[..., None] * x.sum(axis=1, keepdims=True)
        y = y.transpose(2, 0, 1) - shrink * y.sum(axis=1).T[..., None]
        flat = x.reshape(len(x), -1, x.shape[-1])
        triangle = np.linalg.cholesky(flat.mT @ flat).mT
        x = (flat @ np.linalg.inv(triangle)).reshape(x.shape)
        y -= np.einsum("kivp,kp->kiv", x[..., :-q], np.einsum("kivp,kiv->kp", x[..., :-q], y))
        # Residuals are smaller than errors by I − H; its inverse root, person by person, makes up for that.
        free, axes = np.linalg.eigh(np.eye(x.shape[2]) - x @ x.mT)
        adjusted = axes @ (axes.mT @ x[..., -q:] / np.sqrt(np.maximum(free, 1e-12))[..., None])
        shares, scores = np.einsum("kivp,kiv->kip", x, y), np.einsum("kivs,kiv->kis", adjusted, y)
        scores[np.isnan(ratio)] = np.nan
        return Whitened(ratio, within, triangle, shares, scores, adjusted.mT @ x, adjusted.mT @ adjusted)


def _reml(x: Array, y: Array, counts: Array) -> tuple[Array, Array]:
    """The ratio of the variances, and that within people, for x and y of people × visits × columns.

    People with the same number of visits have the same weight, so a step of the search does not touch the rows.
    """
    sizes, numbers = np.unique(counts, return_counts=True)
    free, is_usable = counts.sum() - x.shape[2], ~np.isnan(y).any(axis=(0, 1))
    y = np.nan_to_num(y)
    there = (np.arange(x.shape[1]) < counts[:, None])[..., None]
    inside = [((z - (z.sum(axis=1) / counts[:, None])[:, None]) * there).reshape(-1, z.shape[2]) for z in (x, y)]
    parts = [inside, *([z[counts == size].sum(axis=1) / np.sqrt(size) for z in (x, y)] for size in sizes)]
    xx, xy = np.array([a.T @ a for a, _ in parts]), np.array([b.T @ a for a, b in parts])
    yy = np.array([(b**2).sum(axis=0) for _, b in parts])

    def deviance(place: Array) -> tuple[Array, Array]:
        inflation = 1 + np.append(0, sizes)[:, None] * np.expm1(place)
        gram, cross = np.tensordot(1 / inflation.T, xx, 1), (xy / inflation[..., None]).sum(axis=0)
        explained = (cross * np.linalg.solve(gram, cross[..., None])[..., 0]).sum(axis=1)
        residual = np.maximum((yy / inflation).sum(axis=0) - explained, 1e-300)
        return free * np.log(residual) + numbers @ np.log(inflation[1:]) + np.linalg.slogdet(gram)[1], residual / free

    best = np.argmin([deviance(np.full(y.shape[2], place))[0] for place in _GRID], axis=0)
    low, high = _GRID[np.maximum(best - 1, 0)], _GRID[np.minimum(best + 1, len(_GRID) - 1)]
    golden = (3 - 5**0.5) / 2
    inner = low + golden * (high - low)
    lowest = deviance(inner)[0]
    for _ in range(_REFINEMENTS):  # `low` and `high` swap, so that the next trial always lies towards `high`
        trial = inner + golden * (high - inner)
        is_better = (found := deviance(trial)[0]) < lowest
        low, high = np.where(is_better, inner, trial), np.where(is_better, high, low)
        inner, lowest = np.where(is_better, trial, inner), np.minimum(found, lowest)
    inner = np.where(inner < 1e-6, 0, inner)
    converged = np.where(is_usable & (best < len(_GRID) - 1), 1, np.nan)
    return converged * np.expm1(inner), converged * deviance(inner)[1]


def _degrees_of_freedom(pulls: Array, sizes: Array) -> Array:
    """Those of the Wishart matrix that varies as much as the robust covariance does, were the model true."""
    q, overlap = pulls.shape[2], pulls @ pulls.mT
    crossed = np.einsum("kisp,kitr->kstpr", pulls, pulls, optimize=True)
    size, own = np.einsum("kiss->ki", sizes), np.einsum("kiss->ki", overlap)
    variance = (sizes * (sizes - 2 * overlap)).sum(axis=(1, 2, 3)) + (size * (size - 2 * own)).sum(axis=1)
    return q * (q + 1) / (variance + (crossed * (crossed + crossed.mT)).sum(axis=(1, 2, 3, 4)))


@dataclass(frozen=True)
class MixedDesign:
    kind: Kind
    tested: Array  # rows × columns; one column of ones for the mean
    covariates: Array
    people: Array
    cells: Array  # the number of each row's group, level, or pair of both
    exchanges = False

    def model(self, rows: Array) -> MixedModel | str:
        people, cells = self.people[rows], self.cells[rows]
        if min(len(np.unique(people[cells == cell])) for cell in np.unique(self.cells)) < SMALLEST_CELL:
            return f"a cell has fewer than {SMALLEST_CELL} people"
        _, person, counts = np.unique(people, return_inverse=True, return_counts=True)
        if counts.max() == 1:
            return "nobody has more than one row, so nothing is repeated"
        if isinstance(factors := orthonormal(self.tested[rows], self.covariates[rows], self.kind != "one-sample"), str):
            return factors.replace("people are", "rows are")
        basis, triangle = factors
        slots = np.full((len(counts), counts.max()), -1)
        slots[np.arange(counts.max()) < counts[:, None]] = np.argsort(person, kind="stable")
        model = MixedModel(self.kind, basis, triangle[-1, -1], self.tested.shape[1], slots)
        x = model.by_person(basis)
        if np.linalg.eigvalsh(x @ x.mT).max() > 1 - 1e-9:
            return SINGLED_OUT
        inside = basis - (x.sum(axis=1) / counts[:, None])[person]
        if len(rows) - len(counts) <= np.linalg.matrix_rank(inside, 1e-7):
            return "too few people have more than one row to tell the variance within people from that between them"
        return model
