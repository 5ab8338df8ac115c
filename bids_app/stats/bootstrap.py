"""Studies in which no mean differs, drawn with each group's own spread and the skew that all groups share.

Exchanging people takes the groups to vary alike, and flipping signs takes them to be symmetric. Where neither holds,
both are too liberal. A bootstrap within each group would need neither, but a small group says too little of its shape.
"""

from collections.abc import Callable

import numpy as np

from bids_app.base.arrays import Array
from bids_app.stats.design import AnyModel
from bids_app.stats.groups import GroupsDesign
from bids_app.stats.mixed import MixedModel

_VALUES_AT_ONCE = 200_000


def bootstrapped(model: AnyModel, values: Array, people: Array, groups: Array) -> Callable[[Array], Array]:
    """From random numbers (studies × everyone) to the statistics of these rows × keys (studies × keys).

    For a mixed model, the comparison of people's means stands in, since those with other visits cannot trade places.
    """
    is_tied = np.any([_mostly_one_value(values[groups == number]) for number in np.unique(groups)], axis=0)
    residuals = values - model.basis @ (model.basis.T @ values)
    if isinstance(model, MixedModel):
        labels, row = np.unique(people, return_index=True)
        own, people, groups = people == labels[:, None], labels, groups[row]
        residuals = own @ residuals / own.sum(axis=1, keepdims=True)
        members = 1.0 * (groups[:, None] == np.unique(groups))
        stand_in = GroupsDesign(members, members[:, :0]).model(np.arange(len(people)))
        assert not isinstance(stand_in, str)  # the mixed model asks for as many people in each group
        model = stand_in
    shapes, spreads = _standardised(residuals, groups)
    (n, n_keys), unshuffled = shapes.shape, np.ones((1, len(shapes)))

    def statistic(draws: Array) -> Array:
        drawn, found = _drawn(draws, people), np.empty((len(draws), n_keys))
        step = max(1, _VALUES_AT_ONCE // shapes.size)
        for start in range(0, len(draws), step):
            studies = shapes[drawn[start : start + step].T] * spreads[:, None]
            found[start : start + step] = model.shuffled(studies.reshape(n, -1))(unshuffled, True).reshape(-1, n_keys)
        return np.where(is_tied, np.nan, found)

    return statistic


def _mostly_one_value(values: Array) -> Array:
    """Such a key, often a count at its floor, has no shape to share: its draws would have next to no variance."""
    ordered, span = np.sort(values, axis=0), max(1, (len(values) - 1) // 2)
    return (ordered[span:] == ordered[:-span]).any(axis=0)


def _standardised(residuals: Array, groups: Array) -> tuple[Array, Array]:
    """Each person's residual in units of their group's deviation, and that deviation."""
    shapes, spreads = np.zeros((2, *residuals.shape))
    for own in (groups == number for number in np.unique(groups)):
        spreads[own] = spread = residuals[own].std(axis=0, ddof=1)
        shapes[own] = (residuals[own] - residuals[own].mean(axis=0)) / np.where(spread > 0, spread, 1)
    return shapes, spreads


def _drawn(draws: Array, people: Array) -> Array:
    """Places among `people`. Keys that lack someone draw anew only where that person came up, and so stay in step."""
    place = np.full(draws.shape[1], -1)
    place[people] = np.arange(len(people))
    rest, who = np.modf(draws[:, people].astype(float) * draws.shape[1])
    first = place[who.astype(int)]
    return np.where(first >= 0, first, (rest * len(people)).astype(int))
