"""From a file to values on a geometry. This is the one place that chooses a kind."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from bids_app.base.arrays import Array
from bids_app.formats.images import Grid, Image, open_image, read_volume, volume_blocks
from bids_app.geometry.base import BrainMap, Geometry
from bids_app.geometry.grid import VoxelGrid

_FILE_NAMES = ("{}.nii.gz",)


def read_map(source: Path | Image) -> BrainMap:
    """A whole image: an atlas, a mask, a template or a map of ours."""
    volume = read_volume(source)
    return BrainMap(volume.values, VoxelGrid(volume.grid), source if isinstance(source, Path) else None)


def each_map(path: Path) -> Iterator[Array]:
    """The maps of one of our images, without holding them all."""
    image = open_image(path)
    for _, block, _, _ in volume_blocks(image):
        yield from (values.reshape(Grid.of(image).shape, order="F").copy() for values in block)


def find_image(name: str, locate: Callable[[str], Path]) -> Path | None:
    """The image that `Geometry.files` made under this name. `locate` gives the path of a file's name."""
    return next((path for pattern in _FILE_NAMES if (path := locate(pattern.format(name))).exists()), None)


def restore(arrays: Mapping[str, Array]) -> Geometry | None:
    """The geometry of a stored run's `regions`, if it has one."""
    return VoxelGrid(Grid(arrays["regions"].shape, arrays["affine"])) if "affine" in arrays else None
