"""Reading one BIDS run with its companion files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, MissingInputError
from bids_app.catalog.spec import Spec
from bids_app.formats.images import Grid, Image, Volume, count_volumes, header_tr, open_image, read_volume
from bids_app.inputs.atlases.atlas import Parcellation, read_parcellation
from bids_app.inputs.atlases.atlas_files import AtlasFiles, check_space
from bids_app.inputs.bids.discovery import RunFiles
from bids_app.inputs.runs.prepare import Prepared, prepare_image, prepare_table
from bids_app.inputs.runs.region_series import RegionSeries, read_region_series
from bids_app.inputs.runs.time_axis import read_metadata, read_timing
from bids_app.inputs.runs.timing import Timing

GRAY_MATTER_PROBABILITY = 0.5


@dataclass(frozen=True)
class OpenRun:
    """A run whose small files are read and checked. An image's data are not read yet."""

    files: RunFiles
    data: Image | RegionSeries
    timing: Timing
    metadata: dict[str, Any]
    warnings: list[str]


def open_run(files: RunFiles, spec: Spec) -> OpenRun:
    warnings: list[str] = []
    data = open_image(files.source.path) if files.is_image else read_region_series(files.source.path, warnings)
    if isinstance(data, RegionSeries):
        timing = read_timing(files, spec.denoise, data.values.shape[1], None, data.values, warnings)
    else:
        timing = read_timing(files, spec.denoise, count_volumes(data), header_tr(data), None, warnings)
    return OpenRun(files, data, timing, read_metadata(files), warnings)


def load_atlas(run: OpenRun, files: AtlasFiles | None, warnings: list[str]) -> Parcellation | None:
    if files is None:
        return None
    atlas = read_parcellation(files.image, files.labels, warnings)
    run_space = run.files.source.entities.get("space")
    # A run with no space in its name may still be in the atlas's; the same grid says so.
    if run.files.is_image and atlas.volume and (run_space or not atlas.volume.grid.equals(Grid.of(run.data))):
        check_space(files.space, run_space, files.image, warnings)
    return atlas


def read_mask(source: Path | Image, grid: Grid, above: float = 0) -> Array:
    volume = read_volume(source)
    if volume.values.ndim > 3:
        raise DataError("A mask must be one volume.", "Give a 3D image.", source if isinstance(source, Path) else None)
    return Volume(volume.values > above, volume.grid).on(grid)


def load_mask(run: OpenRun, spec: Spec, has_atlas: bool, group_mask: Path | None) -> tuple[Array | None, list[Path]]:
    """The mask before any narrowing to the atlas, and the files that it is from. None stands for all that varies."""
    files, choice = run.files, spec.inputs.mask
    if (choice == "brain" and not files.mask) or (choice == "gray" and not files.gray):
        name = "desc-brain_mask" if choice == "brain" else "label-GM_probseg"
        raise MissingInputError(
            f"inputs.mask is {choice}, and the run has no {name} in its space.", "Add it, or use `auto`."
        )
    brain = choice if isinstance(choice, Path) else group_mask or files.mask
    gray = files.gray if choice == "gray" or (choice == "auto" and not has_atlas) else None
    used = [(path, above) for path, above in ((brain, 0.0), (gray, GRAY_MATTER_PROBABILITY)) if path]
    masks = [read_mask(path, Grid.of(run.data), above) for path, above in used]
    return np.all(masks, axis=0) if masks else None, [path for path, _ in used]


def load_run(run: OpenRun, atlas_files: AtlasFiles | None, spec: Spec, group_mask: Path | None) -> Prepared:
    warnings = list(run.warnings)
    atlas = load_atlas(run, atlas_files, warnings)
    if isinstance(run.data, RegionSeries):
        if spec.inputs.mask != "auto":
            warnings.append("inputs.mask does not apply to region time series.")
        return prepare_table(run.data, atlas, run.timing, spec, warnings)
    mask, sources = load_mask(run, spec, atlas is not None, group_mask)
    prepared = prepare_image(run.data, mask, atlas, run.timing, spec, warnings)
    prepared.quality["Masks"] = [path.name for path in sources]
    prepared.quality["MaskKind"] = _mask_kind(run.files, sources, group_mask)
    return prepared


def _mask_kind(files: RunFiles, sources: list[Path], group_mask: Path | None) -> str:
    kinds = {files.mask: "brain", group_mask: "group", files.gray: "gray"}
    return kinds.get(sources[-1], "file") if sources else "none"
