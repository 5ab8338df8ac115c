"""States that beat matched surrogates: could spikes, bursts or swells of the whole signal have made them?"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.base.arrays import Array
from bids_app.base.caveats import Caveat
from bids_app.base.significance import fewest_draws, reaches
from bids_app.base.workers import Workers
from bids_app.signal.envelope import amplitude_variation
from bids_app.study.run_counts import binomial_p
from bids_app.study.states.caveats import SPIKES_OR_SWELLS, UNEVEN_STRENGTH
from bids_app.study.states.noise import Repetition, StateSurrogates
from bids_app.study.states.runs import Runs

_MOST_RUNS = 100  # whose strength is tested


def robust_p(
    repetition: Repetition, count: int, paths: Sequence[Array], scores: Sequence[float], workers: Workers
) -> Array:
    """The corrected p of each row of the nulls, beside surrogates that keep the runs' spikes and swells."""
    robust = replace(repetition, runs=replace(repetition.runs, noise="robust"))
    return StateSurrogates.measure(robust, count, workers).nulls(paths, scores)["p_corrected"].to_numpy()


def finding_caveats(runs: Runs, nulls: pd.DataFrame, workers: Workers) -> Iterator[Caveat]:
    """Whitened volumes all have one strength. Other states follow a swell more closely than robust surrogates do."""
    if not (reaches(nulls["p_corrected"]) & reaches(nulls["p_robust"])).any():
        yield SPIKES_OR_SWELLS()
    elif not runs.whiten:
        numbers = runs.numbers[:: -(-len(runs.numbers) // _MOST_RUNS)]
        found = workers.titled("States").map(_is_uneven, runs, numbers, "strengths of runs")
        uneven = np.array([own for own in found if own is not None])
        if reaches(binomial_p(uneven.sum(), len(uneven))):
            yield UNEVEN_STRENGTH(found=uneven.sum(), runs=len(uneven))


def _is_uneven(runs: Runs, number: int) -> bool | None:
    """Whether a run's strength varies more than that of all its surrogates; None if it has none."""
    if (run := runs.open(number)).obstacle:
        return None
    own, *copies = (amplitude_variation(run.whole(copy).series.T) for copy in (None, *range(fewest_draws())))
    return own > max(copies)
