"""Confound tables, under the names of every fMRIPrep release."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, listing, suggest
from bids_app.base.text import read_json
from bids_app.inputs.tables import Table, column_key, read_table, without_hash

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
TISSUE = ("white_matter", "csf")
FD = "framewise_displacement"
HEAD_RADIUS = 50  # mm
N_COMPCOR = 6

_EXPANSIONS = ("", "_derivative1", "_power2", "_derivative1_power2")
SETS = {
    "motion6": MOTION,
    "motion12": tuple(name + ending for ending in _EXPANSIONS[:2] for name in MOTION),
    "motion24": tuple(name + ending for ending in _EXPANSIONS for name in MOTION),
    "wm_csf": TISSUE,
    "global": ("global_signal",),
}
_OLD_NAMES = {
    **dict(zip(("x", "y", "z", "rotx", "roty", "rotz"), MOTION, strict=True)),
    "whitematter": "white_matter",
    "globalsignal": "global_signal",
    "framewisedisplacement": FD,
    "stddvars": "std_dvars",
    "acompcor": "a_comp_cor_",
    "tcompcor": "t_comp_cor_",
    "nonsteadystateoutlier": "non_steady_state_outlier",
}


def _current_name(name: str) -> str:
    key = column_key(without_hash(name))
    stem = key.rstrip("0123456789")
    renamed = stem in _OLD_NAMES and (stem != key) == _OLD_NAMES[stem].endswith(("_", "outlier"))
    return _OLD_NAMES[stem] + key[len(stem) :] if renamed else key


class Confounds:
    def __init__(self, table: Table, sidecar: Path | None = None) -> None:
        self.table = replace(table, header=[_current_name(name) for name in table.header])
        self.names, self.sidecar = self.table.header, sidecar

    @classmethod
    def read(cls, path: Path, warnings: list[str]) -> "Confounds":
        sidecar = path.with_suffix(".json")
        table = read_table(path, warnings, (*MOTION, *TISSUE, FD, "global_signal", "RotX"))
        return cls(table, sidecar if sidecar.exists() else None)

    def check_rows(self, n_volumes: int) -> None:
        if len(self.table.rows) != n_volumes:
            raise DataError(
                f"The table has {len(self.table.rows)} rows, and the run has {n_volumes} volumes.",
                "Give one row for each volume. To drop first volumes, use denoise.dummy_scans.",
                self.table.source,
            )

    def has(self, *names: str) -> bool:
        return all(name in self.names for name in names)

    def column(self, name: str) -> Array:
        """A column, or a derivative or square worked out from its base where the table lacks it."""
        if name not in self.names and name.endswith("_power2"):
            return self.column(name.removesuffix("_power2")) ** 2
        if name not in self.names and name.endswith("_derivative1"):
            base = self.column(name.removesuffix("_derivative1"))
            return np.diff(base, prepend=base[:1])
        position = self.table.require(name)
        values = self.table.numbers(position)
        if np.isnan(values[:1]).any() and re.search("derivative|displacement|dvars|rmsd", name):
            values[0] = 0  # a difference has nothing before the first volume
        if not np.isfinite(values).all():
            remedy = "Fill the gap, or do not use this column."
            raise self.table.error(np.argmin(np.isfinite(values)), position, "is not a finite number", remedy)
        return values

    def displacement(self) -> Array | None:
        """Framewise displacement; Power's, from the six motion columns, where the table has none."""
        if self.has(FD):
            return self.column(FD)
        if not self.has(*MOTION):
            return None
        steps = np.abs([self.column(f"{name}_derivative1") for name in MOTION])
        return steps[:3].sum(axis=0) + HEAD_RADIUS * steps[3:].sum(axis=0)

    def count_dummy_scans(self) -> int:
        flagged = [np.flatnonzero(self.column(name)) for name in self._matching("non_steady_state*")]
        return max((int(volumes[-1]) + 1 for volumes in flagged if len(volumes)), default=0)

    def choose(self, wanted: tuple[str, ...], warnings: list[str]) -> list[str]:
        """The columns that sets, names and patterns stand for."""
        return list(dict.fromkeys(name for item in wanted for name in self._expand(item, warnings)))

    def _matching(self, pattern: str) -> list[str]:
        return [name for name in self.names if fnmatchcase(name, pattern)]

    def _expand(self, item: str, warnings: list[str]) -> list[str] | tuple[str, ...]:
        if item == "auto":
            found = SETS["motion24"] * self.has(*MOTION) + tuple(filter(self.has, TISSUE))
            if not found:
                warnings.append(f"confounds: auto found no motion or tissue columns among {listing(self.names, 6)}.")
            return found
        if item in SETS:
            return SETS[item]
        if item == "cosine":
            cosines = self._matching("cosine*")
            if not cosines:
                warnings.append("The confounds table has no cosine columns, as for a short run; none were used.")
            return cosines
        if item == "acompcor":
            return self._compcor(warnings)
        found_columns = self._matching(_current_name(item)) or self._matching(item.casefold())
        if not found_columns and not self.has(re.sub("(_derivative1)?(_power2)?$", "", item)):
            hint = suggest(item, ["auto", *SETS, "acompcor", "cosine", *self.names])
            raise DataError(f"No confound column or set matches '{item}'.", hint, self.table.source)
        return found_columns or [item]

    def _compcor(self, warnings: list[str]) -> list[str]:
        """The first components of the combined mask. Older releases number all three masks in one series."""
        names = sorted(self._matching("a_comp_cor_*"), key=lambda name: (len(name), name))
        described = read_json(self.sidecar) if self.sidecar else {}
        combined = [
            name for name in names if isinstance(entry := described.get(name), dict) and entry.get("Mask") == "combined"
        ]
        if names and not combined:
            warnings.append(
                "No JSON sidecar of the confounds table says which aCompCor components are of the combined mask, so "
                "the first were taken. In fMRIPrep 20.2 those are of CSF alone; put the sidecar beside the table."
            )
        names = (combined or names)[:N_COMPCOR]
        if not names:
            raise DataError("The table has no aCompCor columns.", "Choose other confounds.", self.table.source)
        if len(names) < N_COMPCOR:
            warnings.append(f"The confounds table has {len(names)} aCompCor columns, not {N_COMPCOR}; all were used.")
        return names
