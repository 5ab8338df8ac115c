"""Telling how long work would take, from a little of it."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

from bids_app.base.threads import thread_map

_FIRST_PIECES = 3
_TIMED_PIECES = 6  # for each thread


def seconds(work: Callable[[], object]) -> float:
    start = perf_counter()
    work()
    return perf_counter() - start


def seconds_each(work: Callable[[Any], object], pieces: Sequence[Any], threads: int) -> float:
    """On the threads themselves, since they help some work far more than other."""
    return seconds(lambda: list(thread_map(work, pieces, threads))) / len(pieces)


@dataclass
class Rehearsal:
    """A `Workers.cluster` for timing only: it does some pieces, and gives the first one's result for all."""

    threads: int
    spared: float = 0  # the seconds that the other pieces would have taken

    def __call__(self, function: Callable[[Any, Any], Any], shared: Any, pieces: Sequence[Any]) -> list[Any]:
        # The first pieces also set up what all share.
        first, later = [function(shared, piece) for piece in pieces[:_FIRST_PIECES]], pieces[_FIRST_PIECES:]
        if timed := random.Random(0).sample(later, min(len(later), _TIMED_PIECES * self.threads)):
            self.spared += seconds_each(partial(function, shared), timed, self.threads) * (len(later) - len(timed))
        return first[:1] * len(pieces)
