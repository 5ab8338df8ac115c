"""A measure's own figures: the module of its name may have `run_blocks` and `group_blocks`."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from bids_app.report.page import Blocks


def blocks(measure: str, function: str, results: Any) -> Blocks:
    if find_spec(module := f"{__name__}.{measure}") and (draw := getattr(import_module(module), function, None)):
        yield from draw(results)
