"""A BIDS run's time axis, from its sidecars and its companion tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError
from bids_app.base.text import read_json
from bids_app.inputs.bids.discovery import RunFiles
from bids_app.inputs.runs.confounds import Confounds
from bids_app.inputs.runs.events import EVENT_COLUMNS, parse_events
from bids_app.inputs.runs.timing import HeaderTR, Timing, make_timing, stated_tr
from bids_app.inputs.tables import read_table
from bids_app.signal.upstream import Upstream
from bids_app.spec.inputs import Denoise


def read_metadata(files: RunFiles) -> dict[str, Any]:
    return {key: value for path in files.sidecars for key, value in read_json(path).items()}


def read_timing(
    files: RunFiles,
    settings: Denoise,
    n_stored: int,
    header: HeaderTR | None,
    series: Array | None,
    warnings: list[str],
) -> Timing:
    """`header` is the TR in the file itself, and `series` the regions × volumes of a run that is region series."""
    metadata = read_metadata(files)
    tr = stated_tr(metadata, header, warnings)
    confounds = Confounds.read(files.confounds, warnings) if files.confounds else None
    events = parse_events(read_table(files.events, warnings, EVENT_COLUMNS), warnings) if files.events else None
    is_denoised = files.source.entities.get("desc", "").startswith(("denoise", "residual")) or files.outliers
    if is_denoised and "auto" in settings.confounds:
        # Regressing unfiltered confounds out of filtered data would put noise back in.
        warnings.append("The run is already denoised, so confounds: auto took nothing.")
        settings = settings.model_copy(
            update={"confounds": tuple(name for name in settings.confounds if name != "auto")}
        )
    outliers = _outliers(files, series, metadata, warnings)
    timing = make_timing(n_stored, tr, settings, confounds, events, outliers, warnings)
    upstream = Upstream("an unknown tool", is_known=False) if is_denoised or series is not None else None
    return replace(timing, timeline=replace(timing.timeline, upstream=upstream))


def _outliers(files: RunFiles, series: Array | None, metadata: dict[str, Any], warnings: list[str]) -> Array | None:
    if files.outliers:
        table = read_table(files.outliers, warnings)
        return np.any([table.integers(column) for column in range(len(table.header))], axis=0)
    if metadata.get("NumberOfVolumesDiscardedByMotionScrubbing"):
        raise DataError(
            "Volumes were cut out of the run with no record of which, so its time axis is unknown.",
            "Extract the series again without scrubbing, and use denoise.censor.",
        )
    if series is not None and (empty := np.isnan(series).all(axis=0)).any():
        warnings.append(f"{empty.sum()} rows are n/a in every region, and count as censored volumes.")
        return np.asarray(empty)
    return None
