"""Whether shuffles of every kind confirm what a correction finds among many keys.

Holm's and the false discovery rate rest on the far tail of t or F, which is too thin where a small group is skewed or
varies more than the others. So is that of max-t where it only exchanges people.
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
_NAMES = {"holm": "Holm's correction", "fdr": "the false discovery rate", "max-t": "max-t"}


@dataclass(frozen=True)
class Confirmation:
    significant: int
    keys: Array  # whether each is significant and confirmed

    @property
    def confirmed(self) -> int:
        return int(self.keys.sum())


def confirm(values: Array, corrected: Array, layout: Layout, seed: Seed, threads: int = 1) -> Confirmation | None:
    """None where the test needs no check. What the false discovery rate finds is confirmed as a whole."""
    test, tested, passing = layout.test, ~np.isnan(corrected), corrected < layout.test.alpha
    if test.correction not in _NAMES or test.is_multiverse or tested.sum() < _FEWEST_KEYS:
        return None
    if test.correction == "max-t" and (test.shuffles_every_way or not layout.design().exchanges):
        return None  # it has done the same itself
    if significant := int(passing.sum()):
        fewest = min(int(10 / test.alpha), 100 * _MOST_SHUFFLES)  # or no p could fall under alpha
        count = max(min(test.permutations, _MOST_SHUFFLES), fewest)
        shuffler = Shuffler(values[:, tested], layout.design(), count, seed, threads, groups=layout.small_groups)
        p = ranked_statistic(shuffler, significant) if test.correction == "fdr" else max_statistic(shuffler)
        passing[tested] &= p < test.alpha
    return Confirmation(significant, passing)


def doubt(found: Confirmation, correction: str, is_excess: bool) -> Confound:
    name, where = _NAMES[correction], " in the excess" * is_excess
    check, why = "Shuffling people", "if a group is small or the measure skewed. Consider correction: max-t"
    if correction == "max-t":
        check, why = "Shuffling in other ways", "if few people vary more than the rest, as in a small group"
    return Confound(
        f"{check.lower()} confirms {'only part' if found.confirmed else 'none'} of what {name} finds{where}",
        f"{check} confirms {found.confirmed} of the {found.significant} comparisons that pass {name}{where}. It can "
        f"be too liberal over many comparisons {why}.",
    )
