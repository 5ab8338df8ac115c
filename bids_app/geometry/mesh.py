"""One hemisphere's triangles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.base import limits
from bids_app.base.arrays import Array
from bids_app.base.errors import DataError


@dataclass(frozen=True, eq=False)
class Mesh:
    points: Array  # vertices × 3, in mm
    faces: Array  # triangles × 3
    source: object

    @cached_property
    def neighbors(self) -> Array:
        """For each vertex, those that share an edge with it: ascending, and padded with -1."""
        size = len(self.points)
        first, second = self.faces.ravel(), np.roll(self.faces, 1, axis=1).ravel()
        first, second = first[first != second], second[first != second]
        own, other = np.divmod(np.unique(np.concatenate([first * size + second, second * size + first])), size)
        slot = np.arange(len(own)) - np.searchsorted(own, own)
        if not len(slot) or slot.max() >= limits.MESH_NEIGHBORS:
            cause = f"The mesh has no edges, or a vertex with more than {limits.MESH_NEIGHBORS} neighbours."
            raise DataError(cause, "Give a mesh of the cortex.", self.source)
        neighbors = np.full((size, slot.max() + 1), -1, np.int32)
        neighbors[own, slot] = other
        return neighbors
