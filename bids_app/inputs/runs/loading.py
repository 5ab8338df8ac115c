"""Reading one BIDS run with its companion files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, MissingInputError
from bids_app.base.text import read_json
from bids_app.catalog.spec import Spec
from bids_app.formats.images import Grid, Image, Volume, count_volumes, open_image, read_volume
from bids_app.inputs.atlases.atlas import Parcellation, read_parcellation
from bids_app.inputs.atlases.atlas_files import AtlasFiles, check_space
from bids_app.inputs.bids.discovery import RunFiles
from bids_app.inputs.runs.confounds import Confounds
from bids_app.inputs.runs.events import EVENT_COLUMNS, parse_events
from bids_app.inputs.runs.prepare import Prepared, prepare_image, prepare_table
from bids_app.inputs.runs.region_series import RegionSeries, read_region_series
from bids_app.inputs.runs.timing import Timing, make_timing, repetition_time
from bids_app.inputs.tables import read_table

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
    metadata = {key: value for path in files.sidecars for key, value in read_json(path).items()}
    data = open_image(files.source.path) if files.is_image else read_region_series(files.source.path, warnings)
    n_stored = data.values.shape[1] if isinstance(data, RegionSeries) else count_volumes(data)
    tr = repetition_time(metadata, data if files.is_image else None, warnings)
    confounds = Confounds.read(files.confounds, warnings) if files.confounds else None
    events = parse_events(read_table(files.events, warnings, EVENT_COLUMNS), warnings) if files.events else None
    settings = spec.denoise
    is_denoised = files.source.entities.get("desc", "").startswith(("denoise", "residual")) or files.outliers
    if is_denoised and "auto" in settings.confounds:
        # Regressing unfiltered confounds out of filtered data would put noise back in.
        warnings.append("The run is already denoised, so confounds: auto took nothing.")
        settings = settings.model_copy(
            update={"confounds": tuple(name for name in settings.confounds if name != "auto")}
        )
    timing = make_timing(
        n_stored, tr, settings, confounds, events, _outliers(files, data, metadata, warnings), warnings
    )
    return OpenRun(files, data, timing, metadata, warnings)


def _outliers(
    files: RunFiles, data: Image | RegionSeries, metadata: dict[str, Any], warnings: list[str]
) -> Array | None:
    if files.outliers:
        table = read_table(files.outliers, warnings)
        return np.any([table.integers(column) for column in range(len(table.header))], axis=0)
    if metadata.get("NumberOfVolumesDiscardedByMotionScrubbing"):
        raise DataError(
            "Volumes were cut out of the run with no record of which, so its time axis is unknown.",
            "Extract the series again without scrubbing, and use denoise.censor.",
        )
    if isinstance(data, RegionSeries) and (empty := np.isnan(data.values).all(axis=0)).any():
        warnings.append(f"{empty.sum()} rows are n/a in every region, and count as censored volumes.")
        return np.asarray(empty)
    return None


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
    return prepared
