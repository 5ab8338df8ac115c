"""Telling whoever waits how far a long loop has come."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")


class Step(NamedTuple):
    what: str
    done: int
    total: int
    elapsed: float

    def __str__(self) -> str:
        left = self.elapsed * (self.total - self.done) / max(1, self.done)
        return f"{self.what} {self.done}/{self.total}, about {duration(left)} left"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


Listener = Callable[[Step], None]


def followed(items: Iterable[Item], what: str, total: int, listener: Listener | None) -> Iterator[Item]:
    """The items, with a step for the listener as each arrives."""
    start = time.monotonic()
    for done, item in enumerate(items, 1):
        if listener:
            listener(Step(what, done, total, time.monotonic() - start))
        yield item
