"""A parcellation, and the regions that it gives on a run's grid."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from bids_app.base import limits
from bids_app.base.arrays import Array, ratio
from bids_app.base.errors import DataError, listing
from bids_app.formats.images import Grid, Image, Volume, read_volume
from bids_app.inputs.atlases.labels import Labels, is_background, network_in_name, read_labels
from bids_app.network.space import Regions, centroids

_MIN_OVERLAP = 0.2


@dataclass(frozen=True)
class Parcellation:
    source: object
    ids: Array
    names: tuple[str, ...]
    networks: tuple[str | None, ...]
    volume: Volume | None  # 1 + the position in `ids`, or 0
    has_table: bool

    @cached_property
    def voxels(self) -> tuple[Array, Array]:
        """The position in mm, and the value, of each labelled voxel of the atlas's own grid."""
        assert self.volume
        inside = self.volume.values > 0
        return self.volume.grid.positions(inside), self.volume.values[inside]

    def regions(self, of_row: Array, coverage: Array) -> Regions:
        where = centroids(*self.voxels, len(self.ids)) if self.volume else None
        return Regions(self.ids, self.names, of_row, coverage, self.networks, where)

    def coverage(self, on_grid: Array, grid: Grid, used: Array) -> Array:
        """The share of each region in `used`. A part outside the run's field of view counts as lost."""
        positions, values = self.voxels

        def count(found: Array) -> Array:
            return np.bincount(found.ravel(), minlength=len(self.ids) + 1)[1:]

        in_view = ratio(count(values[grid.nearest(positions)[1]]), count(values))
        return np.nan_to_num(ratio(count(on_grid[used]), count(on_grid)) * in_view)

    def check_overlap(self, on_grid: Array, grid: Grid, brain: Array) -> None:
        assert self.volume
        own = np.count_nonzero(self.volume.values) * self.volume.grid.voxel_volume / grid.voxel_volume
        share = np.count_nonzero(on_grid[brain]) / max(1.0, min(float(own), float(brain.sum())))
        if share < _MIN_OVERLAP:
            raise DataError(
                f"The atlas and the run's brain overlap by {share:.0%} only.",
                "Give an atlas in the run's space, and check both images' affines.",
                self.source,
            )


def whole_labels(volume: Volume, source: object) -> Array:
    values = np.nan_to_num(volume.values, posinf=-1, neginf=-1)
    labels = np.rint(values) if values.dtype.kind == "f" else values
    if values.ndim > 3 or (values.dtype.kind == "f" and np.abs(values - labels).max() > 0.02):
        raise DataError(
            "The image holds several volumes or fractions, as a probabilistic or interpolated atlas does.",
            "Give one volume of whole-number labels (a dseg).",
            source,
        )
    if labels.min() < 0 or not 0 < labels.max() < 2**31:
        raise DataError(
            "The image has no labels, or negative or huge ones.", "Label regions from 1, with 0 outside.", source
        )
    return labels.astype(np.int32)


def read_parcellation(image: Path | Image | None, table: Path | None, warnings: list[str]) -> Parcellation:
    source = image if isinstance(image, Path) else table or "the atlas"
    labels = read_labels(table, warnings) if table else Labels({}, {})
    ids = np.array(sorted(index for index in labels.names if index > 0), np.int64)
    volume = None
    if image is not None:
        stored = read_volume(image)
        values = whole_labels(stored, source)
        present = np.unique(values[values > 0]).astype(np.int64)
        if table:
            _check_table(labels, present, table, warnings)
        ids = present if labels.is_lookup else np.union1d(ids, present)
        volume = Volume(np.searchsorted(ids, values, side="right").astype(np.int32), stored.grid)
    if not 0 < len(ids) <= limits.NODES:
        raise DataError(
            f"The atlas has {len(ids):,} regions; 1 to {limits.NODES:,} are possible.", "Give a label atlas.", source
        )
    names = tuple(labels.names.get(index, str(index)) for index in ids.tolist())
    networks = tuple(
        labels.networks.get(index) or network_in_name(name) for index, name in zip(ids.tolist(), names, strict=True)
    )
    return Parcellation(source, ids, names, networks, volume, table is not None)


def _check_table(labels: Labels, present: Array, table: Path, warnings: list[str]) -> None:
    unnamed = [index for index in present.tolist() if index not in labels.names]
    counts_from_zero = unnamed == [present[-1]] and 0 in labels.names and not is_background(labels.names[0])
    if counts_from_zero or 2 * len(unnamed) > len(present):
        raise DataError(
            f"The table lacks the image's labels {listing(unnamed)}"
            + ": it seems to count from 0" * counts_from_zero
            + ".",
            "Make its index column equal the values in the image.",
            table,
        )
    if unnamed:
        warnings.append(f"{table.name} lacks the atlas's labels {listing(unnamed)}; their number is their name.")


def coverage_warnings(regions: Regions, min_coverage: float) -> list[str]:
    names, lost = np.array(regions.names), regions.sizes == 0
    thin = ~lost & (regions.coverage < 0.5)
    why = f"have no usable data{f' or a coverage under {min_coverage:g}' * bool(min_coverage)}, and are n/a"
    found = ((lost, why), (thin, "are under half covered"))
    return [
        f"{flags.sum()} of {len(names)} regions {what}: {listing(names[flags], 8)}."
        for flags, what in found
        if flags.any()
    ]
