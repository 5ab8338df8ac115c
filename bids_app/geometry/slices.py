"""Axial, coronal and sagittal slices with square pixels. The subject's left is on the left."""

import numpy as np

from bids_app.base.arrays import Array
from bids_app.formats.images import Grid, Volume
from bids_app.geometry.base import Montage

_CELL = 180  # pixels for the longest side of the brain
_MARGIN = 16
_ENDS = (("L", "R"), ("P", "A"))  # what lies at the low and the high end of the first two upright axes
_CUTS = ((2, 0.2), (2, 0.4), (2, 0.6), (2, 0.8), (1, 0.5), (0, 0.4))  # an axis, and a quantile of the brain


def make_montage(
    brain: Array, affine: Array, where: tuple[tuple[int, float], ...] = _CUTS, cell: int = _CELL
) -> Montage:
    numbered = Volume(np.arange(brain.size).reshape(brain.shape), Grid(brain.shape, affine)).upright()
    inside = np.nonzero(brain.ravel()[numbered.values])
    sizes = np.linalg.norm(numbered.grid.affine[:3, :3], axis=0)
    low = np.maximum([along.min() - 2 for along in inside], 0)
    high = np.minimum([along.max() + 3 for along in inside], numbered.grid.shape)
    pixel = ((high - low) * sizes).max() / cell
    samples = [
        np.minimum(
            start + ((np.arange(max(1, round((stop - start) * size / pixel))) + 0.5) * pixel / size), stop - 1
        ).astype(int)
        for start, stop, size in zip(low, high, sizes, strict=True)
    ]
    flat = [axis for axis in range(3) if np.ptp(inside[axis]) == 0]
    cuts = dict.fromkeys(
        (axis, int(np.quantile(inside[axis], share))) for axis, share in ([(flat[0], 0)] if flat else where)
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
