"""NIfTI images: opening them safely, reading a run without holding it whole, and moving labels between grids."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import nibabel
import numpy as np
from isal import igzip, isal_zlib
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from bids_app.base import limits
from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, RoifluxError
from bids_app.base.text import require_file
from bids_app.signal.run import columns

Image = Any  # a nibabel NIfTI image, from a file or made in memory
_BLOCK_BYTES = 2**24
_BEST_COMPRESSION = 1100  # deflate cannot shrink data by more
_DAMAGE: tuple[Any, ...] = (ImageFileError, HeaderDataError, EOFError, zlib.error, isal_zlib.error, OSError, ValueError)


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, ...]
    affine: Array
    code: int = 2  # the NIfTI code of the space

    @classmethod
    def of(cls, image: Image) -> "Grid":
        code = int(image.header["sform_code"]) or int(image.header["qform_code"]) or 2
        return cls((*image.shape, 1, 1)[:3], image.affine, code)

    @property
    def voxel_volume(self) -> float:
        return abs(float(np.linalg.det(self.affine[:3, :3])))

    def equals(self, other: "Grid") -> bool:
        return self.shape == other.shape and np.allclose(self.affine, other.affine, atol=1e-3)

    def positions(self, mask: Array) -> Array:
        return nibabel.affines.apply_affine(self.affine, np.argwhere(mask))

    def nearest(self, positions: Array) -> tuple[Array, Array]:
        """The nearest voxel of each position in mm, and whether that is inside the grid."""
        # Halfway cases always go the same way, whatever rounding did to the affine.
        voxels = np.floor(nibabel.affines.apply_affine(np.linalg.inv(self.affine), positions) + 0.5001).astype(int)
        return voxels, ((voxels >= 0) & (voxels < self.shape)).all(axis=1)


@dataclass(frozen=True)
class Volume:
    """Values on a grid, with any further axis last."""

    values: Array
    grid: Grid

    def at(self, positions: Array) -> Array:
        """Nearest-neighbour values at positions in mm; 0 outside."""
        upright = self.upright()  # so that halfway cases do not depend on how the file is stored
        voxels, inside = upright.grid.nearest(positions)
        found = np.zeros((len(positions), *self.values.shape[3:]), self.values.dtype)
        found[inside] = upright.values[tuple(voxels[inside].T)]
        return found

    def on(self, grid: Grid) -> Array:
        if self.grid.equals(grid):
            return self.values
        return self.at(grid.positions(np.ones(grid.shape, bool))).reshape(*grid.shape, *self.values.shape[3:])

    def fill(self, values: Array, outside: float) -> Array:
        """For a mask: a volume with these values in its voxels."""
        volume = np.full(self.grid.shape, outside, values.dtype)
        volume[self.values] = values
        return volume

    def upright(self) -> "Volume":
        """With axes that run to the right, the front and the top. Nothing is interpolated."""
        orientation = nibabel.io_orientation(self.grid.affine)
        values = nibabel.apply_orientation(self.values, orientation)
        affine = self.grid.affine @ nibabel.orientations.inv_ornt_aff(orientation, self.grid.shape)
        return Volume(values, Grid(values.shape[:3], affine, self.grid.code))


@contextmanager
def _reading(path: object) -> Iterator[None]:
    try:
        yield
    except RoifluxError:
        raise
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno:
            raise
        reason = " ".join(str(error).split()).rstrip(".")
        cause = f"The image is cut off, damaged or not NIfTI ({reason:.200})."
        raise DataError(cause, "Copy or make the file again.", path) from None


def open_image(source: Path | Image) -> Image:
    """An image whose header has been checked, and none of whose data has been read."""
    path = source if isinstance(source, Path) else None
    if path:
        require_file(path)
    with _reading(path):
        image: Image = nibabel.load(path) if path else source
        if not isinstance(image, nibabel.Nifti1Image):
            raise DataError(
                "This is not a NIfTI volume.",
                "Convert it to .nii.gz. A CIFTI file's name must end as its kind does, as in .dlabel.nii.",
                path,
            )
        shape, dtype = [int(size) for size in image.shape], image.get_data_dtype()
    claim = f"The header claims {' × '.join(map(str, shape))} values"
    too_many_volumes = math.prod(shape[3:]) > limits.VOLUMES
    if math.prod(shape[:3]) > limits.GRID_VOXELS or math.prod(shape) > limits.IMAGE_VALUES or too_many_volumes:
        most = f"{limits.GRID_VOXELS:,} voxels, {limits.VOLUMES:,} volumes and {limits.IMAGE_VALUES:,} values"
        raise DataError(f"{claim}; the limits are {most}.", "Check that the file is not damaged.", path)
    room = path and path.stat().st_size * (_BEST_COMPRESSION if path.suffix == ".gz" else 1)
    if min(shape, default=0) < 1 or (room and math.prod(shape) * dtype.itemsize > room):
        raise DataError(f"{claim}, which the file cannot hold: it is cut off or damaged.", "Copy it again.", path)
    if dtype.kind not in "iuf":
        raise DataError(f"The values are of type {dtype}, not real numbers.", "Give a magnitude image.", path)
    if image.affine is None or not np.isfinite(image.affine).all() or Grid.of(image).voxel_volume < 1e-12:
        raise DataError("The image has no usable affine.", "Repair its sform or qform.", path)
    return image


def read_volume(source: Path | Image) -> Volume:
    """A whole image, without trailing axes of length 1."""
    image = open_image(source)
    grid = Grid.of(image)
    with _reading(image.get_filename()):
        values = np.asanyarray(image.dataobj).reshape(*grid.shape, -1)
    return Volume(values[..., 0] if values.shape[3] == 1 else values, grid)


def count_volumes(image: Image) -> int:
    """Time is the one long axis after the third. AFNI makes it the fifth."""
    n_volumes = math.prod(image.shape[3:])
    if n_volumes < 3 or n_volumes != max(image.shape[3:]):
        raise DataError(
            f"Expected a 4D run; the image has shape {image.shape}.", "Give a BOLD series.", image.get_filename()
        )
    return int(n_volumes)


def orientation_warnings(source: Path | Image) -> list[str]:
    """nibabel gives an image with no orientation an affine all the same, with x running to the left."""
    image = open_image(source)
    if image.header["sform_code"] or image.header["qform_code"]:
        return []
    name = Path(image.get_filename() or "An image").name
    return [
        f"{name} has no orientation (its sform and qform codes are both 0), so left and right may be mirrored. "
        "Set its sform."
    ]


def header_tr(image: Image) -> tuple[float, bool]:
    """The header's repetition time in seconds, and whether the header names its unit."""
    per_second = {8: 1, 16: 1e3, 24: 1e6}.get(int(image.header["xyzt_units"]) & 56)
    # The shortest decimal undoes single precision: 0.72 is stored as 0.72000003.
    return float(str(image.header["pixdim"][4])) / (per_second or 1), per_second is not None


def volume_blocks(image: Image) -> Iterator[tuple[int, Array, float, float]]:
    """The first volume's number, unscaled volumes × voxels in Fortran order, the slope and the intercept."""
    n_voxels, n_volumes = math.prod(image.shape[:3]), math.prod(image.shape[3:])
    proxy, name = image.dataobj, image.get_filename()
    step = max(8, _BLOCK_BYTES // (n_voxels * proxy.dtype.itemsize))
    if not (nibabel.is_proxy(proxy) and name and name.endswith((".nii", ".nii.gz"))):
        values = np.asanyarray(proxy).reshape(*image.shape[:3], -1)
        for first in range(0, n_volumes, step):
            yield first, values[..., first : first + step].T.reshape(-1, n_voxels), 1.0, 0.0
        return
    opener: Any = igzip.open if name.endswith(".gz") else open
    block = np.empty((min(step, n_volumes), n_voxels), proxy.dtype)
    with _reading(name), opener(name, "rb") as stream:
        stream.seek(proxy.offset)
        for first in range(0, n_volumes, step):
            part = block[: n_volumes - first]
            _fill(stream, part)
            yield first, part, float(proxy.slope), float(proxy.inter)
        stream.read(1)  # reaching the end checks gzip's checksum


def _fill(stream: Any, block: Array) -> None:
    empty = block.view(np.uint8).reshape(-1).data
    while len(empty):
        count = stream.readinto(empty)
        if not count:
            raise EOFError("it ends before its last volume")
        empty = empty[count:]


def read_series(image: Image, mask: Array, places: Array, kept: Array, dtype: type) -> tuple[Array, Array]:
    """The masked voxels × volumes, and a mean image. Volume i of the file goes to column ``places[i]``."""
    voxels = np.ravel_multi_index(np.nonzero(mask), mask.shape, order="F")
    series: Array = np.zeros((len(voxels), len(kept)), dtype)
    retained = np.flatnonzero(kept[places])
    sampled = retained[:: -(-len(retained) // 24)]
    total = np.zeros(mask.size)
    with np.errstate(invalid="ignore", over="ignore"):
        for first, block, slope, intercept in volume_blocks(image):
            values = block.take(voxels, axis=1)
            if (slope, intercept) != (1, 0):
                values = values.astype(float) * slope + intercept
            series[:, columns(places[first : first + len(block)])] = values.T
            shown = sampled[(sampled >= first) & (sampled < first + len(block))]
            total += block[shown - first].sum(axis=0, dtype=float) * slope + intercept * len(shown)
    series[:, ~kept] = 0
    return series, (total / len(sampled)).reshape(mask.shape, order="F")


def varying_voxels(image: Image, retained: Array) -> Array:
    """Which voxels change over the retained volumes of the file."""
    varies, reference = np.zeros(math.prod(image.shape[:3]), bool), None
    for first, block, _, _ in volume_blocks(image):
        for volume in block[retained[first : first + len(block)]]:
            reference = volume.copy() if reference is None else reference
            varies |= volume != reference
        if not retained[first + len(block) :].any():
            break
    return varies.reshape(image.shape[:3], order="F")


def write_image(
    stream: IO[bytes],
    volumes: Iterator[Array],
    shape: tuple[int, ...],
    dtype: type,
    grid: Grid,
    tr: float | None = None,
) -> None:
    """A .nii.gz, one volume at a time. The same values always give the same bytes."""
    header = nibabel.Nifti1Header()
    header.set_data_shape(shape)
    header.set_data_dtype(dtype)
    header.set_qform(grid.affine, grid.code)
    header.set_sform(grid.affine, grid.code)
    header.set_xyzt_units("mm", "sec" if tr else None)
    header["pixdim"][4] = tr or 1
    header.set_slope_inter(1, 0)
    with igzip.IGzipFile("", "wb", 2, stream, mtime=0) as compressed:
        header.write_to(compressed)
        for volume in volumes:
            compressed.write(volume.astype(dtype).tobytes("F"))
