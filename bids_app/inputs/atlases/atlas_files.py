"""From an atlas in the spec to its files and its space."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from bids_app.base.errors import DataError, MissingInputError, UsageError, suggest
from bids_app.base.text import require_file
from bids_app.formats.images import Grid, open_image
from bids_app.formats.names import BidsFile
from bids_app.spec.inputs import Atlas

ANY_MNI = "MNI"
_NATIVE = (None, "native", "T1w", "T2w", "anat", "func", "boldref", "individual", "scanner", "orig")
# The fields of view, in mm, of the MNI152 grids that atlases are shared on.
_MNI_EXTENTS = ((182, 218, 182), (193, 229, 193), (197, 233, 189), (189, 225, 183), (158, 190, 158))
_TABLE_ENDINGS = (".tsv", ".csv", ".txt", ".lut")


@dataclass(frozen=True)
class AtlasFiles:
    image: Path | None
    labels: Path | None
    space: str | None = None  # None where it is unknown, or is the run's own


def is_table(path: Path) -> bool:
    return path.suffix.lower() in _TABLE_ENDINGS


def space_family(space: str | None) -> str:
    return "native" if space in _NATIVE else ANY_MNI if str(space).startswith("MNI") else str(space)


def stated_space(atlas: Atlas) -> str | None:
    """The space that the spec, the file's name or its grid gives."""
    if atlas.space or atlas.subject:
        return atlas.space
    return image_space(atlas.path) if atlas.path else ANY_MNI


def image_space(path: Path) -> str | None:
    if is_table(path):
        return None
    entities = BidsFile.parse(path).entities
    if space := entities.get("space", entities.get("tpl")):
        return space
    if "FSLMNI152" in path.name:
        return "MNI152NLin6Asym"
    grid = Grid.of(open_image(path))
    extent = np.abs(grid.affine[:3, :3]) @ grid.shape
    return ANY_MNI if grid.code == 4 or any(np.allclose(extent, known, atol=4) for known in _MNI_EXTENTS) else None


def check_space(space: str | None, run_space: str | None, file: object, warnings: list[str]) -> None:
    """Refuse labels that are in another space than the run, and warn of another variant of MNI."""
    if space is None:
        return
    if space_family(space) != space_family(run_space):
        raise DataError(
            f"The labels are in {space} space, and the run is in {run_space or 'native'} space.",
            "Select runs in the labels' space (inputs.entities), or move the labels into the run's. "
            "If they do fit, say so with the atlas's key `space`.",
            file,
        )
    if space_family(space) == ANY_MNI and ANY_MNI not in (space, run_space) and space != run_space:
        warnings.append(f"The labels are in {space} and the run in {run_space}; these differ by a few mm.")


def locate_atlas(atlas: Atlas, run: BidsFile, own: Mapping[str, Path]) -> AtlasFiles:
    """The files for this run; `own` are the run's own atlases."""
    if atlas.subject:
        if atlas.subject not in own:
            raise MissingInputError(
                f"The run has no *_atlas-{atlas.subject}_dseg.nii.gz in its space.",
                suggest(atlas.subject, own),
                run.path,
            )
        return AtlasFiles(own[atlas.subject], atlas.labels or table_beside(own[atlas.subject], levels=4))
    if atlas.templateflow:
        space = atlas.space or run.entities.get("space")
        found = _from_templateflow(atlas.templateflow, atlas.desc, space, run.is_nifti, _templateflow_home())
        return AtlasFiles(found.image, atlas.labels or found.labels, found.space)
    return locate_path(atlas)


def locate_path(atlas: Atlas) -> AtlasFiles:
    assert atlas.path
    require_file(atlas.path)
    if atlas.labels:
        require_file(atlas.labels)
    if is_table(atlas.path):
        return AtlasFiles(None, atlas.path)
    return AtlasFiles(atlas.path, atlas.labels or table_beside(atlas.path), stated_space(atlas))


def table_beside(image: Path, levels: int = 1) -> Path | None:
    """The label table of the same name, or one that the image inherits from this many folders up."""
    stem = image.name.split(".")[0]
    stems = (stem, re.sub(r"_FSLMNI152_\dmm$", "", stem))
    for path in (image.with_name(name + ending) for name in stems for ending in (*_TABLE_ENDINGS, "_info.txt")):
        if path.exists() or path.is_symlink():
            return path
    entities = BidsFile.parse(image).entities
    for folder in image.parents[:levels] if "atlas" in entities else ():
        tables = (BidsFile.parse(path) for path in sorted(folder.glob(f"*atlas-{entities['atlas']}_*dseg.tsv")))
        if fitting := [table.path for table in tables if table.applies_to(entities)]:
            return fitting[-1]
    return None


def _templateflow_home() -> Path:
    from platformdirs import user_cache_dir

    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow"))


@lru_cache(maxsize=16)
def _from_templateflow(name: str, desc: str | None, space: str | None, needs_image: bool, home: Path) -> AtlasFiles:
    """Files that are in TEMPLATEFLOW_HOME are used as they are; the client is asked only for what is not."""
    title = f"{name}-{desc}" if desc else name
    if space_family(space) == "native" and needs_image:
        raise UsageError(
            f"The atlas {title} needs a run in a template's space, and this one is in {space or 'native'} space.",
            "Select another space under inputs.entities, or give each run its own atlas.",
        )
    space = space if space and (needs_image or space_family(space) == ANY_MNI) else "MNI152NLin6Asym"

    def listed() -> list[BidsFile]:
        files = map(BidsFile.parse, sorted(home.glob(f"tpl-{space}/*_atlas-*_dseg.*")))
        return [file for file in files if file.entities.get("atlas") == name]

    if not listed() and not any(home.glob("tpl-*")):
        _ask_client(home, title, None)
    files = [file for file in listed() if file.entities.get("desc") == desc]
    if not files:
        known = [BidsFile.parse(path).entities for path in home.glob(f"tpl-{space}/*_atlas-*_dseg.nii.gz")]
        titles = sorted({"-".join(filter(None, (entities["atlas"], entities.get("desc")))) for entities in known})
        raise UsageError(
            f"TemplateFlow has no atlas {title} in {space}, nor is that a file.", suggest(title, titles), home
        )
    images = [file.path for file in files if file.is_nifti]
    image = next((path for path in images if path.exists() and path.stat().st_size), None)
    if image is None and needs_image:
        image = _ask_client(home, title, images[0] if images else files[0].path)
    tables = (
        file.path for file in files if file.extension == ".tsv" and file.path.exists() and file.path.stat().st_size
    )
    return AtlasFiles(image, next(tables, None), space)


def _ask_client(home: Path, title: str, stand_in: Path | None) -> Path | None:
    """Lay out TemplateFlow's stand-ins and tables, or download the image behind one stand-in."""
    try:
        from templateflow.client import TemplateFlowClient

        client = TemplateFlowClient(home, autoupdate=False)
        client.cache.ensure()
        if stand_in:
            entities = BidsFile.parse(stand_in).entities
            query = {"atlas": entities["atlas"], "desc": entities.get("desc"), "resolution": int(entities["res"])}
            client.get(entities["tpl"], suffix="dseg", extension=".nii.gz", **query)
    except Exception as error:  # the client raises whatever requests, DataLad or the file system do
        raise MissingInputError(
            f"The atlas {title} is not here and could not be fetched ({type(error).__name__}).",
            "Fetch it where there is a network and set TEMPLATEFLOW_HOME, or give the atlas as a path.",
            home,
        ) from None
    return stand_in
