"""A run's time axis: its repetition time, and which volumes count."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, MissingInputError
from bids_app.formats.images import Image, header_tr
from bids_app.inputs.runs.confounds import Confounds
from bids_app.signal.run import Event, Timeline
from bids_app.spec.inputs import Denoise

_LONGEST_TR = 60  # seconds; more is surely milliseconds
_JITTER = 0.02  # the share of a TR by which evenly spaced volumes may be off

HeaderTR = tuple[float, bool]  # seconds, and whether the header gave the unit


@dataclass(frozen=True)
class Timing:
    timeline: Timeline
    places: Array  # for each volume of the file, its number on the scanner's time axis
    regressors: Array | None
    regressor_names: list[str]


def repetition_time(metadata: Mapping[str, Any], image: Image | None, warnings: list[str]) -> float:
    return stated_tr(metadata, header_tr(image) if image else None, warnings)


def stated_tr(metadata: Mapping[str, Any], header: HeaderTR | None, warnings: list[str]) -> float:
    in_header, has_unit = header or (0.0, False)
    stated, rate = metadata.get("RepetitionTime"), metadata.get("SamplingFrequency")
    if metadata.get("VolumeTiming") is not None:
        spacing = _even_spacing(metadata["VolumeTiming"])
        if _is_number(stated) and not np.isclose(stated, spacing, rtol=1e-3):
            raise DataError(
                f"VolumeTiming has steps of {spacing:g} s, and RepetitionTime is {stated:g} s.",
                "Keep the right one in the JSON sidecar.",
            )
        stated = spacing
    if stated is None and _is_number(rate) and rate > 0:
        stated = 1 / rate
    if stated is None:
        if not 0 < in_header <= _LONGEST_TR:
            found = f"the header's, {in_header:g} s, cannot be right" if header else "the file itself gives none"
            raise DataError(f"No sidecar gives RepetitionTime, and {found}.", "Add it, in seconds, to a JSON sidecar.")
        if not has_unit:
            warnings.append(
                f"No sidecar gives RepetitionTime. The header's {in_header:g} has no unit, and was taken as seconds."
            )
        elif in_header == 1:
            warnings.append("No sidecar gives RepetitionTime. The header's 1 s was used, but is often a placeholder.")
        return in_header
    if not _is_number(stated) or not 0 < stated <= _LONGEST_TR:
        raise DataError(f"RepetitionTime is {stated!r:.40}.", "Give it as a number of seconds in the JSON sidecar.")
    if header and not np.isclose(stated, in_header, rtol=1e-3):
        warnings.append(
            f"The header gives a TR of {in_header:g} s and the sidecar {stated:g} s; the sidecar's was used."
        )
    return float(stated)


def states_tr(metadata: Mapping[str, Any]) -> bool:
    """XCP-D's `SamplingFrequency: "TR"` only points elsewhere."""
    has_spacing = any(metadata.get(key) is not None for key in ("RepetitionTime", "VolumeTiming"))
    return has_spacing or _is_number(metadata.get("SamplingFrequency"))


def start_time(metadata: Mapping[str, Any]) -> float:
    """When the first volume was sampled. Slice-time correction moves that into the volume, and says so in StartTime."""
    start, times = metadata.get("StartTime") or 0, metadata.get("VolumeTiming")
    if not _is_number(start):
        raise DataError(f"StartTime is {start!r:.40}.", "Give it as a number of seconds in the JSON sidecar.")
    return float(start + (times[0] if times else 0))


def _is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e9


def _even_spacing(times: Any) -> float:
    if not (isinstance(times, list) and len(times) > 1 and all(map(_is_number, times)) and times[-1] > times[0]):
        raise DataError(f"VolumeTiming is {times!r:.40}.", "Give it as a rising list of seconds in the JSON sidecar.")
    spacing, steps = (times[-1] - times[0]) / (len(times) - 1), np.diff(times)
    if np.abs(times - np.linspace(times[0], times[-1], len(times))).max() > _JITTER * spacing:
        raise DataError(
            f"VolumeTiming is uneven, with steps of {steps.min():g} to {steps.max():g} s; "
            "filters, windows and surrogates need evenly spaced volumes.",
            "Leave this run out, or resample it evenly in time.",
        )
    return round(float(spacing), 9)


def make_timing(
    n_stored: int,
    tr: float,
    settings: Denoise,
    confounds: Confounds | None,
    events: tuple[Event, ...] | None,
    outliers: Array | None,
    warnings: list[str],
    n_cut: int = 0,
) -> Timing:
    """An earlier tool cut off `n_cut` first volumes, then censored `outliers`, which the file may still hold."""
    kept = np.ones(n_stored, bool) if outliers is None else ~outliers
    places = np.arange(n_stored) if len(kept) == n_stored else np.flatnonzero(kept)
    if len(places) != n_stored:
        raise DataError(
            f"The run has {n_stored} volumes, but its outliers table has {len(kept)} rows, "
            f"{kept.sum()} of them retained.",
            "Give the table that belongs to this run.",
        )
    kept, places = np.append(np.zeros(n_cut, bool), kept), places + n_cut

    def on_axis(values: Array, absent: float) -> Array:
        return np.append(np.full(len(kept) - len(values), absent), values)

    names, fd, n_dummy = [], None, 0 if settings.dummy_scans == "auto" else settings.dummy_scans
    if confounds:
        n_rows = len(confounds.table.rows)
        if n_rows != len(kept):  # else the table is from before the first volumes were cut off
            confounds.check_rows(len(kept) - n_cut)
        names, fd = (confounds.choose(settings.confounds, warnings), _displacement(confounds, settings, warnings))
        fd = None if fd is None else on_axis(fd, np.nan)
        n_dummy = len(kept) - n_rows + confounds.count_dummy_scans() if settings.dummy_scans == "auto" else n_dummy
        _warn_of_drift(names, settings, warnings)
    elif set(settings.confounds) - {"auto"}:
        raise MissingInputError(
            "denoise.confounds names columns, and the run has no confounds table.", "Add the table, or use `auto`."
        )
    elif settings.confounds:
        warnings.append("The run has no confounds table, so nothing was regressed out.")
    if settings.censor:
        if fd is None:
            raise MissingInputError(
                "denoise.censor needs framewise displacement or six motion columns.", "Add them, or remove censor."
            )
        kept &= fd <= settings.censor.fd
    n_dummy = max(n_dummy, n_cut)
    kept[:n_dummy] = False
    if kept.sum() < 3:
        raise DataError(
            f"{kept.sum()} of {len(kept)} volumes are left after {n_dummy} dummy scans and censoring.",
            "Raise denoise.censor.fd, or leave this run out.",
        )
    regressors = np.array([on_axis(confounds.column(name), 0) for name in names]) if confounds and names else None
    return Timing(Timeline(tr, kept, n_dummy, fd, events), places, regressors, names)


def _warn_of_drift(names: list[str], settings: Denoise, warnings: list[str]) -> None:
    has_high_pass = settings.band[0] or (settings.detrend and settings.detrend.method == "savgol")
    has_cosines = "cosine" in settings.confounds or any(name.startswith("cosine") for name in names)
    if any("_comp_cor_" in name for name in names) and not (has_high_pass or has_cosines):
        warnings.append(
            "CompCor components come from high-passed data, so slow drift stays in the run. "
            "Add cosine to denoise.confounds, or a high-pass to denoise.band."
        )


def _displacement(confounds: Confounds, settings: Denoise, warnings: list[str]) -> Array | None:
    try:
        return confounds.displacement()
    except DataError as error:
        if settings.censor:
            raise
        warnings.append(f"Head motion is not reported, because of the confounds table: {error.cause}")
        return None
