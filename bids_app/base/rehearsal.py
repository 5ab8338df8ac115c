"""Telling how long work would take, from a little of it."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

_FIRST_PIECES, _TIMED_PIECES = 3, 9


def seconds(work: Callable[[], object]) -> float:
    start = perf_counter()
    work()
    return perf_counter() - start


@dataclass
class Rehearsal:
    """A `Workers.cluster` for timing only: it does some pieces, and gives the first one's result for all."""

    threads: int
    spared: float = 0  # the seconds that the threads would have taken beyond those that passed

    def __call__(self, function: Callable[[Any, Any], Any], shared: Any, pieces: Sequence[Any]) -> list[Any]:
        # The first pieces also set up what all share.
        first, later = [function(shared, piece) for piece in pieces[:_FIRST_PIECES]], pieces[_FIRST_PIECES:]
        if timed := random.Random(0).sample(later, min(len(later), _TIMED_PIECES)):
            taken = seconds(lambda: [function(shared, piece) for piece in timed])
            self.spared += taken * (len(later) / len(timed) / min(self.threads, len(later)) - 1)
        return first[:1] * len(pieces)
