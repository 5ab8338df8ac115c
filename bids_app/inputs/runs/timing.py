"""A run's time axis: its repetition time, and which volumes count."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, MissingInputError
from bids_app.formats.images import Image, header_tr
from bids_app.inputs.runs.confounds import Confounds
from bids_app.signal.run import Event, Timeline
from bids_app.spec.inputs import Denoise

_LONGEST_TR = 60  # seconds; more is surely milliseconds

HeaderTR = tuple[float, bool]  # seconds, and whether the header gave the unit


@dataclass(frozen=True)
class Timing:
    timeline: Timeline
    places: Array  # for each volume of the file, its number on the original time axis
    regressors: Array | None
    regressor_names: list[str]


def repetition_time(metadata: Mapping[str, Any], image: Image | None, warnings: list[str]) -> float:
    return stated_tr(metadata, header_tr(image) if image else None, warnings)


def stated_tr(metadata: Mapping[str, Any], header: HeaderTR | None, warnings: list[str]) -> float:
    in_header, has_unit = header or (0.0, False)
    stated, rate = metadata.get("RepetitionTime"), metadata.get("SamplingFrequency")
    if stated is None and isinstance(rate, int | float) and rate > 0:
        stated = 1 / rate
    if stated is None:
        if not 0 < in_header <= _LONGEST_TR:
            found = f"the header's, {in_header:g} s, cannot be right" if header else "a table has no header"
            raise DataError(f"No sidecar gives RepetitionTime, and {found}.", "Add it, in seconds, to a JSON sidecar.")
        if not has_unit:
            warnings.append(
                f"No sidecar gives RepetitionTime. The header's {in_header:g} has no unit, and was taken as seconds."
            )
        return in_header
    if isinstance(stated, bool) or not isinstance(stated, int | float) or not 0 < stated <= _LONGEST_TR:
        raise DataError(f"RepetitionTime is {stated!r:.40}.", "Give it as a number of seconds in the JSON sidecar.")
    if header and not np.isclose(stated, in_header, rtol=1e-3):
        warnings.append(
            f"The header gives a TR of {in_header:g} s and the sidecar {stated:g} s; the sidecar's was used."
        )
    return float(stated)


def make_timing(
    n_stored: int,
    tr: float,
    settings: Denoise,
    confounds: Confounds | None,
    events: tuple[Event, ...] | None,
    outliers: Array | None,
    warnings: list[str],
) -> Timing:
    """`outliers` flags volumes that an earlier tool censored; the file may or may not still hold them."""
    kept = np.ones(n_stored, bool) if outliers is None else ~outliers
    places = np.arange(n_stored) if len(kept) == n_stored else np.flatnonzero(kept)
    if len(places) != n_stored:
        raise DataError(
            f"The run has {n_stored} volumes, but its outliers table has {len(kept)} rows, "
            f"{kept.sum()} of them retained.",
            "Give the table that belongs to this run.",
        )
    names, fd, n_dummy = [], None, 0 if settings.dummy_scans == "auto" else settings.dummy_scans
    if confounds:
        confounds.check_rows(len(kept))
        names, fd = (confounds.choose(settings.confounds, warnings), _displacement(confounds, settings, warnings))
        n_dummy = confounds.count_dummy_scans() if settings.dummy_scans == "auto" else n_dummy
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
    kept[:n_dummy] = False
    if kept.sum() < 3:
        raise DataError(
            f"{kept.sum()} of {len(kept)} volumes are left after {n_dummy} dummy scans and censoring.",
            "Raise denoise.censor.fd, or leave this run out.",
        )
    regressors = np.array([confounds.column(name) for name in names]) if confounds and names else None
    return Timing(Timeline(tr, kept, n_dummy, fd, events), places, regressors, names)


def _displacement(confounds: Confounds, settings: Denoise, warnings: list[str]) -> Array | None:
    try:
        return confounds.displacement()
    except DataError as error:
        if settings.censor:
            raise
        warnings.append(f"Head motion is not reported, because of the confounds table: {error.cause}")
        return None
