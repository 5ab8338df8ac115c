"""Where a run's meshes come from: the spec, the person's own, nilearn's fsaverage5, or TemplateFlow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from bids_app.base.errors import DataError, MissingInputError
from bids_app.formats.gifti import open_gifti
from bids_app.formats.names import BidsFile, full_space
from bids_app.formats.surfaces import SIDES, both_hemispheres
from bids_app.geometry.mesh import Mesh
from bids_app.inputs.atlases.atlas_files import ANY_MNI, space_family
from bids_app.inputs.atlases.templateflow import find_file, templateflow_home

_FSAVERAGE5 = 10_242
_FSAVERAGE = {2_562: "3k", 40_962: "41k", 163_842: "164k"}
_FSLR_32K = 32_492
_REMEDY = "Give the midthickness surface, a *.surf.gii, as inputs.mesh."


@dataclass(frozen=True)
class Meshes:
    """Finds one run's meshes, once it is known how many vertices they must have."""

    run: BidsFile
    given: Path | None  # either hemisphere's, from the spec or the person's own

    def __call__(self, n_vertices: tuple[int, int], is_needed: bool) -> tuple[Mesh, Mesh] | None:
        """Region series use a mesh only for centroids and figures, and never download one."""
        sources = (
            [(own,) for own in both_hemispheres(self.given)] if self.given else self._template(n_vertices, is_needed)
        )
        if sources is None:
            if is_needed:
                counts, space = " and ".join(f"{count:,}" for count in n_vertices), self.run.entities.get("space")
                cause = (
                    f"There is no mesh of {counts} vertices for {space or 'its'} space, in anat or among the templates."
                )
                raise MissingInputError(cause, _REMEDY, self.run.path)
            return None
        left, right = (_read(own, side, own[0].stat().st_mtime_ns) for side, own in enumerate(sources))
        for mesh, count in zip((left, right), n_vertices, strict=True):
            if len(mesh.points) != count:
                cause = f"The mesh has {len(mesh.points):,} vertices, and the data are for one of {count:,}."
                raise DataError(cause, "Give a mesh of the run's density as inputs.mesh.", mesh.source)
        spaces = [full_space(file.entities) for file in (self.run, BidsFile.parse(sources[0][0]))]
        if {"fsLR", "fsaverage"} <= {*map(space_family, spaces)}:  # their finest meshes are of one size
            raise DataError(f"The run is in {spaces[0]} space, and the mesh in {spaces[1]}.", _REMEDY, self.given)
        return left, right

    def _template(self, n_vertices: tuple[int, int], is_needed: bool) -> Sequence[tuple[Path, ...]] | None:
        """For each hemisphere, the surfaces whose mean is its midthickness."""
        space, count = self.run.entities.get("space"), n_vertices[0] * (n_vertices[0] == n_vertices[1])
        family = space and space_family(space)
        if family == ANY_MNI:  # that of a CIFTI file's voxels, or of region series
            family = None
        if count == _FSAVERAGE5 and family in ("fsaverage", None):
            from nilearn.datasets import fetch_surf_fsaverage

            shipped = fetch_surf_fsaverage("fsaverage5")
            return [(Path(shipped[f"white_{side}"]), Path(shipped[f"pial_{side}"])) for side in SIDES]
        if count == _FSLR_32K and family in ("fsLR", None):
            names = ["tpl-fsLR_den-32k_hemi-{}_midthickness.surf.gii"]
        elif count in _FSAVERAGE and family == "fsaverage":
            names = [f"tpl-fsaverage_hemi-{{}}_den-{_FSAVERAGE[count]}_{kind}.surf.gii" for kind in ("white", "pial")]
        else:
            return None
        try:
            home = templateflow_home()
            return [tuple(find_file(name.format(side), home, is_needed) for name in names) for side in "LR"]
        except MissingInputError as error:
            if is_needed:
                raise MissingInputError(error.cause, f"{error.remedy} Or g{_REMEDY[1:]}", error.file) from None
            return None


@lru_cache(maxsize=4)
def _read(paths: tuple[Path, ...], side: int, _modified: int) -> Mesh:
    surfaces = [open_gifti(path, side).mesh() for path in paths]
    return Mesh(sum(points for points, _ in surfaces) / len(paths), surfaces[0][1], paths[0])  # type: ignore[arg-type]
