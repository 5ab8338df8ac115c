"""The parts of the pages. Those of a question or a group analysis are in the module of its name."""

from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def writers_of(names: Iterable[str], function: str) -> Iterator[Callable[[Any], Iterable[Any]]]:
    """That function of each of these modules that has it."""
    for name in names:
        if find_spec(module := f"{__name__}.{name}") and (writer := getattr(import_module(module), function, None)):
            yield writer


def parts_of(names: Iterable[str], function: str, stored: Any) -> Iterator[Any]:
    for writer in writers_of(names, function):
        yield from writer(stored)
