"""Slices through a brain, as one picture that any volume on the same grid can fill."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb

from bids_app.base.arrays import Array
from bids_app.formats.images import Grid, Volume
from bids_app.report.figures import plots

_CELL = 180  # pixels for the longest side of the brain
_MARGIN = 16
_ENDS = (("L", "R"), ("P", "A"))  # what lies at the low and the high end of the first two upright axes
_CUTS = ((2, 0.2), (2, 0.4), (2, 0.6), (2, 0.8), (1, 0.5), (0, 0.4))  # an axis, and a quantile of the brain


@dataclass(frozen=True)
class Montage:
    """Axial, coronal and sagittal slices with square pixels. The subject's left is on the left."""

    voxels: Array  # for each pixel, an index into the flattened volume, or -1
    labels: list[tuple[int, int, str]]  # x, y and text

    def fill(self, volume: Array, outside: float) -> Array:
        return np.where(self.voxels < 0, outside, volume.ravel()[self.voxels])


def make_montage(brain: Array, affine: Array) -> Montage:
    numbered = Volume(np.arange(brain.size).reshape(brain.shape), Grid(brain.shape, affine)).upright()
    inside = np.nonzero(brain.ravel()[numbered.values])
    sizes = np.linalg.norm(numbered.grid.affine[:3, :3], axis=0)
    low = np.maximum([along.min() - 2 for along in inside], 0)
    high = np.minimum([along.max() + 3 for along in inside], numbered.grid.shape)
    pixel = ((high - low) * sizes).max() / _CELL
    samples = [
        np.minimum(
            start + ((np.arange(max(1, round((stop - start) * size / pixel))) + 0.5) * pixel / size), stop - 1
        ).astype(int)
        for start, stop, size in zip(low, high, sizes, strict=True)
    ]
    flat = [axis for axis in range(3) if np.ptp(inside[axis]) == 0]
    cuts = dict.fromkeys(
        (axis, int(np.quantile(inside[axis], share))) for axis, share in ([(flat[0], 0)] if flat else _CUTS)
    )
    pictures = [
        numbered.values.take(at, axis)[np.ix_(*samples[:axis], *samples[axis + 1 :])].T[::-1] for axis, at in cuts
    ]
    width, height = (max(picture.shape[side] for picture in pictures) + 2 * _MARGIN for side in (1, 0))
    across = min(3, len(cuts))
    voxels, labels = np.full((-(-len(cuts) // across) * height, across * width), -1), []
    for index, ((axis, at), picture) in enumerate(zip(cuts, pictures, strict=True)):
        x, y = index % across * width, index // across * height
        left, top = x + (width - picture.shape[1]) // 2, y + (height - picture.shape[0]) // 2
        voxels[top : top + picture.shape[0], left : left + picture.shape[1]] = picture
        centre = np.where(np.arange(3) == axis, at, (low + high - 1) / 2)
        position = round((numbered.grid.affine @ [*centre, 1])[axis])
        first, last = _ENDS[axis == 0]
        labels += [(left - 7, y + height // 2, first), (left + picture.shape[1] + 7, y + height // 2, last)]
        labels.append((x + width // 2, top + picture.shape[0] + 9, f"{'xyz'[axis]} = {position} mm"))
    return Montage(voxels, labels)


def montage_of(quality: dict[str, Array]) -> Montage | None:
    """The slices of a stored run, if it has voxels or an atlas image."""
    return make_montage(quality.get("mask", quality["regions"] > 0), quality["affine"]) if "affine" in quality else None


def _axes(montage: Montage, size: tuple[float, float] | None = None) -> Any:
    height, width = montage.voxels.shape
    plot = plots.axes("", "", size or (4.8, min(4.0, 0.2 + 4.2 * height / width)))
    plot.set_axis_off()
    for x, y, text in montage.labels:
        plot.text(x, y, text, ha="center", va="center", size=9 if size else 7)
    return plot


def anatomy(montage: Montage, quality: dict[str, Array]) -> str:
    """The mean image, with the borders of the regions and of the mask."""
    mean = np.nan_to_num(montage.fill(quality["mean"], 0), posinf=0, neginf=0)
    mask, regions = montage.fill(quality["mask"], 0) > 0, montage.fill(quality["regions"], 0)
    low, high = np.percentile(mean[montage.voxels >= 0], [1, 99.5])
    picture = np.repeat(np.clip((mean - low) / (high - low or 1), 0, 1)[..., None], 3, axis=2)
    for values, index in ((regions, 4), (mask, 5)):
        picture[(values != np.roll(values, 1, 0)) | (values != np.roll(values, 1, 1))] = to_rgb(plots.colour(index))
    picture[montage.voxels < 0] = 1
    plot = _axes(montage, (7.5, min(7.5, 7.5 * mean.shape[0] / mean.shape[1])))
    plot.imshow(picture)
    return plots.svg(plot)


def voxel_map(montage: Montage, volume: Array, label: str, signed: bool = False) -> str:
    values = montage.fill(volume, np.nan)
    most = np.fmax.reduce(np.abs(values), axis=None, initial=1e-12)
    plot = _axes(montage)
    image = plot.imshow(
        values, **({"cmap": "coolwarm", "vmin": -most, "vmax": most} if signed else {"cmap": "viridis"})
    )
    plot.figure.colorbar(image, label=label, shrink=0.7)
    return plots.svg(plot)


def region_map(montage: Montage, regions: Array, values: pd.Series, label: str, signed: bool = False) -> str:
    """`values` is indexed by the labels in the volume `regions`."""
    volume = np.append(values.to_numpy(float), np.nan)[values.index.get_indexer(regions.ravel())]
    return voxel_map(montage, volume, label, signed)
