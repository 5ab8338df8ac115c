"""Whether shuffles confirm what Holm's correction or the false discovery rate finds among many keys.

Both rest on the far tail of t or F, which is too thin where a small group is skewed or varies more than the others.
"""

from dataclasses import dataclass

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.seeds import Seed
from bids_app.stats.permutation import Shuffler, max_statistic, ranked_statistic
from bids_app.workflow.group.confounds import Confound
from bids_app.workflow.group.design import Layout

_FEWEST_KEYS = 10
_MOST_SHUFFLES = 999
_NAMES = {"holm": "Holm's correction", "fdr": "the false discovery rate"}


@dataclass(frozen=True)
class Confirmation:
    significant: int
    confirmed: int


def confirm(values: Array, corrected: Array, layout: Layout, seed: Seed, threads: int = 1) -> Confirmation | None:
    """None where there is nothing to doubt. What the false discovery rate finds is confirmed as a whole."""
    test, tested = layout.test, ~np.isnan(corrected)
    passing, count = corrected[tested] < test.alpha, min(test.permutations, _MOST_SHUFFLES)
    if test.correction not in _NAMES or test.is_multiverse or tested.sum() < _FEWEST_KEYS or not passing.any():
        return None
    count = max(count, min(int(10 / test.alpha), 100 * _MOST_SHUFFLES))  # or no p could fall under alpha
    shuffler = Shuffler(values[:, tested], layout.design(), count, seed, threads)
    p = max_statistic(shuffler) if test.correction == "holm" else ranked_statistic(shuffler, int(passing.sum()))
    return Confirmation(int(passing.sum()), int((passing & (p < test.alpha)).sum()))


def doubt(found: Confirmation, correction: str, is_excess: bool) -> Confound:
    name, where = _NAMES[correction], " in the excess" * is_excess
    return Confound(
        f"shuffling people confirms {'only part' if found.confirmed else 'none'} of what {name} finds{where}",
        f"Shuffling people confirms {found.confirmed} of the {found.significant} keys that pass {name}{where}. It "
        "can be too liberal over many keys if a group is small or the measure skewed. Consider correction: max-t.",
    )
