"""A BIDS run on the scanner's time axis, from its sidecars and its companion tables."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.base import limits
from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, counted
from bids_app.base.text import read_json
from bids_app.inputs.bids.companions import RunFiles
from bids_app.inputs.bids.forms import count_stored
from bids_app.inputs.bids.pipelines import GIGA_CONNECTOME, Pipeline, recognise
from bids_app.inputs.runs import xcp_d
from bids_app.inputs.runs.confounds import Confounds
from bids_app.inputs.runs.events import EVENT_COLUMNS, parse_events
from bids_app.inputs.runs.timing import HeaderTR, Timing, make_timing, start_time, stated_tr, states_tr
from bids_app.inputs.tables import read_table
from bids_app.signal.upstream import Upstream
from bids_app.spec.inputs import Denoise

_SPACING_KEYS = ("RepetitionTime", "VolumeTiming")
_HISTORY_KEYS = ("StartTime", "SoftwareFilters", "NuisanceParameters")
JOINED = "This file is several runs joined"  # how a warning starts


def read_metadata(files: RunFiles) -> dict[str, Any]:
    """The run's sidecars. What they leave out about time comes from those of the image that it was made from."""
    own, dense = _merged(files.sidecars), _merged(files.bold_sidecars)
    borrowed = _HISTORY_KEYS if states_tr(own) else (*_SPACING_KEYS, *_HISTORY_KEYS)
    return {key: dense[key] for key in borrowed if key in dense} | own


def _merged(paths: tuple[Path, ...]) -> dict[str, Any]:
    return {key: value for path in paths for key, value in read_json(path).items()}


def read_timing(
    files: RunFiles,
    settings: Denoise,
    n_stored: int,
    header: HeaderTR | None,
    series: Array | None,
    warnings: list[str],
) -> Timing:
    """`header` is the TR in the file itself, and `series` the regions × volumes of a run that is region series."""
    pipeline, metadata = recognise(files), read_metadata(files)
    if _count(metadata, GIGA_CONNECTOME.cut_key) is not None or _count(metadata, GIGA_CONNECTOME.scrubbed_key):
        pipeline = GIGA_CONNECTOME  # its keys give it away, whatever the file is called
    tr, start = stated_tr(metadata, header, warnings), start_time(metadata)
    confounds = Confounds.read(files.confounds, warnings) if files.confounds else None
    events = parse_events(read_table(files.events, warnings, EVENT_COLUMNS), warnings) if files.events else None
    outliers = _outliers(files, pipeline, series, metadata, warnings)
    n_spanned = n_stored if outliers is None else len(outliers)
    if files.is_joined:
        warnings.append(f"{JOINED}, so windows cross the seams. Events were not used.")
        n_cut, events = 0, None
    else:
        n_cut = _count_cut(files, pipeline, metadata, n_spanned, bool(events), warnings)
    n_listed = len(metadata.get("VolumeTiming") or ())
    if n_listed not in (0, n_spanned, n_spanned + n_cut) and not files.is_joined:
        raise DataError(
            f"VolumeTiming lists {n_listed} volumes and the run has {n_spanned}, so its time axis is unknown.",
            "List the times of the volumes that the file holds, or give --raw-dir with the raw run.",
        )
    if n_cut and n_listed != n_spanned + n_cut and start > (n_cut - 0.01) * tr:  # the start already counts them
        start -= n_cut * tr
    settings = _for_input(settings, pipeline, warnings)
    timing = make_timing(n_stored, tr, settings, confounds, events, outliers, warnings, n_cut)
    upstream = Upstream(pipeline.name, is_known=False) if pipeline.denoises or not files.is_image else None
    if pipeline.records_steps and not files.is_joined:
        kept = ~outliers if files.outliers and outliers is not None else np.ones(n_spanned, bool)
        upstream = xcp_d.rebuild(pipeline.name, files.design, metadata, n_cut, kept, warnings)
    return replace(timing, timeline=replace(timing.timeline, start=start, upstream=upstream))


def _for_input(settings: Denoise, pipeline: Pipeline, warnings: list[str]) -> Denoise:
    """Regressors from before the cleaning would put the noise that it removed back in."""
    if not pipeline.denoises:
        return settings
    named = tuple(name for name in settings.confounds if name != "auto")
    if "auto" in settings.confounds:
        warnings.append(f"The run is already denoised, by {pipeline.name}, so confounds: auto took nothing.")
    if named:
        warnings.append(
            f"The run is already denoised, by {pipeline.name}. Confounds from before that can bring noise back."
        )
    return settings.model_copy(update={"confounds": named})


def _count(metadata: dict[str, Any], key: str | None) -> int | None:
    value = metadata.get(key or "")
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < limits.VOLUMES or value % 1:
        raise DataError(f"{key} is {value!r:.40}.", "Give it as a number of volumes in the JSON sidecar.")
    return int(value)


def _count_cut(
    files: RunFiles, pipeline: Pipeline, metadata: dict[str, Any], n_spanned: int, has_events: bool, warnings: list[str]
) -> int:
    """How many first volumes an earlier tool cut off: by its own record, or else by the raw run's length."""
    recorded = _count(metadata, pipeline.cut_key)
    if pipeline.cut_column and files.quality:
        recorded = xcp_d.read_count(files.quality, pipeline.cut_column, warnings)
    if recorded is not None:
        return recorded
    n_raw = count_stored(files.raw) if files.raw else None
    if n_raw is None:
        if has_events and (pipeline.denoises or not files.is_image) and not metadata.get("StartTime"):
            warnings.append(
                "Nothing says whether first volumes were cut off before this file was made; if they were, events "
                "land late by that many. Give --raw-dir with the raw run, or StartTime in the sidecar."
            )
        return 0
    if n_raw > n_spanned:
        warnings.append(
            f"The raw run has {counted(n_raw - n_spanned, 'volume')} more than this one, with no record of which. "
            "They were taken to be the first, cut off as dummy scans; if they are others, events land early."
        )
    elif n_raw < n_spanned:
        warnings.append(f"The raw run has only {n_raw} volumes, and this one {n_spanned}. Check that the events fit.")
    return max(0, n_raw - n_spanned)


def _outliers(
    files: RunFiles, pipeline: Pipeline, series: Array | None, metadata: dict[str, Any], warnings: list[str]
) -> Array | None:
    if files.outliers:
        return xcp_d.read_outliers(files.outliers, warnings)
    if _count(metadata, pipeline.scrubbed_key):
        raise DataError(
            "Volumes were cut out of the run with no record of which, so its time axis is unknown.",
            "Extract the series again without scrubbing, and use denoise.censor.",
        )
    if series is not None and (empty := np.isnan(series).all(axis=0)).any():
        warnings.append(f"{empty.sum()} rows are n/a in every region, and count as censored volumes.")
        return np.asarray(empty)
    return None
