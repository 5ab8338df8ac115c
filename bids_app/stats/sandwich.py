"""The statistic of a linear model for many shuffles and keys at once."""

import itertools

import numpy as np

from bids_app.base.arrays import Array
from bids_app.stats.design import Shuffled, studentised

_VALUES_AT_ONCE = 50_000  # shuffles × keys, so that the products stay in the processor's cache


def shuffled_sandwich(basis: Array, contrasts: Array, scale: Array, values: Array) -> Shuffled:
    """For the last q columns of the basis, whose covariance is Σ cᵢcᵢ′ aᵢeᵢ² with c = `contrasts`, a = `scale`.

    The residuals of the other columns are shuffled (Freedman–Lane). The model is rearranged, not the data, so
    all shuffles and keys take one matrix product.
    """
    (n, p), q = basis.shape, contrasts.shape[1]
    residuals = values - basis[:, :-q] @ (basis[:, :-q].T @ values)
    pairs = list(itertools.combinations_with_replacement(range(q), 2))
    weights = np.array([contrasts[:, a] * contrasts[:, b] * scale for a, b in pairs])
    # Σ w (r − Qf)² = w · r² + f · (Q′WQ Q′r − 2 Q′Wr), with f = Q′r.
    rows = np.vstack([basis.T, *((basis.T * own) @ basis @ basis.T - 2 * basis.T * own for own in weights)])

    def statistic(draws: Array, flip: bool) -> Array:
        if flip:
            moved, moved_weights = rows[:, None] * np.where(draws < 0.5, -1.0, 1.0), weights[:, None]
        else:
            order = np.argsort(draws, axis=1, kind="stable")
            moved, moved_weights = rows[:, order], weights[:, order]
        moved, moved_weights = (np.ascontiguousarray(array).reshape(-1, n) for array in (moved, moved_weights))
        found, step = np.empty((len(draws), values.shape[1])), max(64, _VALUES_AT_ONCE // len(draws))
        for start in range(0, values.shape[1], step):
            part = residuals[:, start : start + step]
            products = (moved @ part).reshape(-1, p, len(draws), part.shape[1])
            sums = np.einsum("jsk,cjsk->csk", products[0], products[1:])
            sums += (moved_weights @ part**2).reshape(len(pairs), -1, part.shape[1])
            covariance = np.empty((q, q, *sums.shape[1:]))
            for (a, b), own in zip(pairs, sums, strict=True):
                covariance[a, b] = covariance[b, a] = own
            found[:, start : start + step] = studentised(products[0, -q:], covariance)
        return found

    return statistic
