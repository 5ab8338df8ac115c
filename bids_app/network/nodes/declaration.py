"""What a node method says about itself. The module `nodes.<method>` holds it as `METHOD`."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from bids_app.base.arrays import Array
from bids_app.network.nodes.voxels import Voxels


@dataclass(frozen=True)
class NodeFinder:
    # From its settings and words for the regions, the end of the sentence "Nodes were ..."; `[@key]` cites.
    describe: Callable[[Any, str], str]
    find: Callable[[Voxels, Any], Array] | None = None  # one layer's labels; None keeps the regions as they are


def node_finder(method: str) -> NodeFinder:
    """Some import scipy's slow parts, so each loads when used."""
    return import_module(f"{__package__}.{method}").METHOD
