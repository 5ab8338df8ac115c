"""What a node method says about itself. The module `nodes.<method>` holds it as `METHOD`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from bids_app.base.arrays import Array
from bids_app.network.nodes.voxels import Voxels, WindowedRun


@dataclass(frozen=True)
class Notes:
    """What a method has to say of a run besides the labels: columns by table, and warnings."""

    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class NodeFinder:
    """With neither way to find nodes, the regions stay as they are."""

    # From its settings and words for the regions, the end of the sentence "Nodes were ..."; `[@key]` cites.
    describe: Callable[[Any, str], str]
    find: Callable[[Voxels, Any], Array] | None = None  # one layer's labels
    find_together: Callable[[WindowedRun, Any], tuple[Array, Notes]] | None = None  # voxels × windows of labels


def node_finder(method: str) -> NodeFinder:
    """Some import scipy's slow parts, so each loads when used."""
    return import_module(f"{__package__}.{method}").METHOD
