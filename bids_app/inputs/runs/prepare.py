"""From an image or a table of region series to denoised series in a space."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.base.arrays import Array, mean
from bids_app.base.errors import DataError
from bids_app.catalog.measures import module_source
from bids_app.catalog.spec import Spec
from bids_app.formats.images import Grid, Image, Volume, read_series, varying_voxels
from bids_app.inputs.atlases.atlas import Parcellation, coverage_warnings
from bids_app.inputs.atlases.modules import find_modules
from bids_app.inputs.runs.region_series import RegionSeries, join_atlas
from bids_app.inputs.runs.timing import Timing
from bids_app.network.space import Modules, Space, face_neighbors
from bids_app.signal.denoise import denoise
from bids_app.signal.run import Timeline, keep_rows, storage_type, usable_rows
from bids_app.spec.network import NetworkSpec


@dataclass(frozen=True)
class Prepared:
    series: Array
    timeline: Timeline
    confounds: Array | None  # those that were regressed out
    space: Space
    atlas: Parcellation | None
    quality: dict[str, Any]
    warnings: list[str]
    mask: Volume | None = None  # the voxels that the rows of `series` are
    mean_image: Array | None = None
    _modules: dict[tuple[str | Path, int], Modules] = field(default_factory=dict, init=False)

    def modules(self, settings: NetworkSpec, space: Space) -> Modules | None:
        """The home modules of a network. `space` is this one, or this one with tiles."""
        if not (source := module_source(settings)):
            return None
        assert space.regions
        key = (source[1], len(space.regions.ids))
        if key not in self._modules:
            self._modules[key] = find_modules(key[0], space, self.atlas, self.warnings)
        return self._modules[key]


def prepare_image(
    image: Image, mask: Array | None, atlas: Parcellation | None, timing: Timing, spec: Spec, warnings: list[str]
) -> Prepared:
    grid, timeline = Grid.of(image), timing.timeline
    if mask is None:
        mask = varying_voxels(image, timeline.kept[timing.places])
    on_grid = np.zeros(0, int)
    if atlas:
        if atlas.volume is None:
            raise DataError(
                "The atlas is only a table, and the run is an image.", "Give the atlas's image.", atlas.source
            )
        on_grid = atlas.volume.on(grid)
        if mask.any():
            atlas.check_overlap(on_grid, grid, mask)
        if spec.inputs.mask in ("auto", "group"):
            mask = mask & (on_grid > 0)
    dtype = storage_type(int(mask.sum()) * timeline.n_volumes)
    series, mean_image = read_series(image, mask, timing.places, timeline.kept, dtype)
    series, keep, quality = _clean(series, timing, spec, "voxels", warnings)
    used = mask.copy()
    used[mask] = keep
    regions = None
    if atlas:
        coverage = atlas.coverage(on_grid, grid, used)
        covered = np.append(True, coverage >= spec.inputs.min_coverage)[on_grid[used]]
        series = keep_rows(series, covered)
        used[used] = covered
        regions = atlas.regions(on_grid[used].astype(np.int64) - 1, coverage)
        if not regions.sizes.any():
            raise DataError(
                "No region of the atlas has usable voxels.", "Check the atlas, the mask and inputs.min_coverage."
            )
        warnings += coverage_warnings(regions, spec.inputs.min_coverage)
    space = Space(regions, face_neighbors(used), grid.positions(used))
    quality |= _region_quality(space)
    return Prepared(
        series, timeline, timing.regressors, space, atlas, quality, warnings, Volume(used, grid), mean_image
    )


def prepare_table(
    table: RegionSeries, atlas: Parcellation | None, timing: Timing, spec: Spec, warnings: list[str]
) -> Prepared:
    regions = join_atlas(table, atlas, warnings)
    order = np.argsort(regions.of_row)
    series = np.zeros((len(order), timing.timeline.n_volumes))
    series[:, timing.places] = table.values[order]
    series[:, ~timing.timeline.kept] = 0
    series, keep, quality = _clean(series, timing, spec, "regions", warnings)
    regions = replace(regions, of_row=regions.of_row[order][keep])
    space = Space(replace(regions, coverage=regions.sizes.astype(float)))
    warnings += coverage_warnings(regions, 0)
    return Prepared(
        series, timing.timeline, timing.regressors, space, atlas, quality | _region_quality(space), warnings
    )


def _clean(
    series: Array, timing: Timing, spec: Spec, rows: str, warnings: list[str]
) -> tuple[Array, Array, dict[str, Any]]:
    """The usable rows, denoised; which rows those are; and the counts for the report."""
    timeline = timing.timeline
    finite, keep = usable_rows(series, timeline)
    series = keep_rows(series, keep)
    varies, explained = denoise(series, timeline, timing.regressors, spec.denoise, warnings)
    series = keep_rows(series, varies & ~explained)
    keep[keep] = varies & ~explained
    lost = {"non-finite": int((~finite).sum()), "explained by confounds": int(explained.sum())}
    lost["constant"] = len(keep) - len(series) - sum(lost.values())
    account = ", ".join(f"{count:,} {why}" for why, count in lost.items() if count) or "the mask is empty"
    if len(series) < 2:
        raise DataError(f"{len(series)} of {len(keep):,} {rows} are usable ({account}).", "Check the run and its mask.")
    if len(series) < len(keep):
        warnings.append(f"{len(keep) - len(series):,} of {len(keep):,} {rows} were left out: {account}.")
    quality = {
        "RepetitionTime": timeline.tr,
        "StartTime": timeline.start,
        "Volumes": timeline.n_volumes,
        "DummyScans": timeline.n_dummy,
        "RetainedVolumes": len(timeline.retained),
        "MeanFD": None if timeline.fd is None else float(mean(timeline.fd[timeline.n_dummy :])),
        "Confounds": timing.regressor_names,
        "Series": len(series),
        "SeriesAre": rows,
        "Constant": lost["constant"],
        "NonFinite": lost["non-finite"],
        "ExplainedByConfounds": lost["explained by confounds"],
    }
    return series, keep, quality


def _region_quality(space: Space) -> dict[str, Any]:
    regions = space.regions
    if regions is None:
        return {"Regions": None, "LostRegions": [], "Coverage": None}
    lost = [name for name, size in zip(regions.names, regions.sizes, strict=True) if not size]
    return {"Regions": len(regions.ids), "LostRegions": lost, "Coverage": float(regions.coverage.mean())}
