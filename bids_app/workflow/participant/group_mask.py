"""The intersection of all participants' brain masks."""

import hashlib
from functools import cached_property
from pathlib import Path

import numpy as np

from bids_app.base.errors import MissingInputError, UsageError
from bids_app.formats.images import Volume, read_volume, write_image
from bids_app.geometry.grid import VoxelGrid
from bids_app.inputs.atlases.atlas_files import space_family
from bids_app.inputs.bids.discovery import Finder, RunFiles
from bids_app.inputs.runs.loading import read_mask
from bids_app.store.storage import atomic


class GroupMasks:
    """One for each space, over everyone in the data set, so that every job of an array gets the same."""

    def __init__(self, finder: Finder, folder: Path) -> None:
        self.finder, self.folder = finder, folder
        self._paths: dict[tuple[str | None, str | None], Path] = {}
        self._masks: dict[Path, Volume] = {}

    @cached_property
    def _runs(self) -> list[RunFiles]:
        return [run for label in self.finder.source.participants for run in self.finder.runs(label) if run.is_image]

    def path_for(self, run: RunFiles) -> Path:
        """Where the run's group mask will be. Its name holds a hash of its voxels."""
        space = _space(run)
        if space not in self._paths:
            runs = [other for other in self._runs if _space(other) == space]
            mask = _intersect(runs)
            digest = hashlib.sha256(np.packbits(mask.values).tobytes()).hexdigest()[:12]
            self._paths[space] = self.folder / f"space-{space[0] or 'native'}_desc-{digest}_mask.nii.gz"
            self._masks[self._paths[space]] = mask
        return self._paths[space]

    def write(self) -> None:
        for path, mask in self._masks.items():
            with atomic(path) as stream:
                write_image(stream, iter([mask.values]), mask.grid.shape, np.uint8, mask.grid)


def _space(run: RunFiles) -> tuple[str | None, str | None]:
    return run.source.entities.get("space"), run.source.entities.get("cohort")


def _intersect(runs: list[RunFiles]) -> Volume:
    for run in runs:
        if not run.source.is_nifti:
            raise UsageError(
                "inputs.mask is group, and a run on a surface has no brain mask.",
                "Use `auto`, or give the path of a mask for everyone.",
                run.source.path,
            )
        if not run.mask:
            raise MissingInputError(
                "inputs.mask is group, and this run has no brain mask.", "Add it, or use `auto`.", run.source.path
            )
    paths = [run.mask for run in runs if run.mask]
    grid = read_volume(paths[0]).grid
    shared = np.ones(grid.shape, bool)
    for path in paths:
        if space_family(_space(runs[0])[0]) == "native" and not read_volume(path).grid.equals(grid):
            raise UsageError(
                "A group mask needs runs in one space, and these are each in their own.",
                "Select a template's space.",
                path,
            )
        shared &= read_mask(path, VoxelGrid(grid))
    return Volume(shared, grid)
