"""Runs on a surface: a dtseries, a pair of func.gii, or a ptseries."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.base import limits
from bids_app.base.arrays import Array
from bids_app.base.errors import DataError
from bids_app.formats.cifti import Cifti, open_cifti
from bids_app.formats.gifti import open_pair
from bids_app.formats.surfaces import Layout, is_hemisphere
from bids_app.geometry.base import BrainMap, Parcellation
from bids_app.geometry.columns import Columns
from bids_app.geometry.surface import MeshFinder, Surface
from bids_app.inputs.atlases.labels import network_in_name
from bids_app.inputs.runs.region_series import RegionSeries
from bids_app.inputs.runs.scans import Scan, TableScan
from bids_app.signal.run import columns

# A run of 91,282 × 1,200 in double precision, and one surrogate of it, would alone take 1.75 GB.
_DOUBLE_PRECISION_VALUES = 2**25
_VOLUMES_PER_BLOCK = 32


class SurfaceScan(Scan):
    def __init__(self, layout: Layout, n_volumes: int, path: Path | None, meshes: MeshFinder) -> None:
        _require_run(n_volumes, path)
        self.surface = Surface(layout, meshes, needs_meshes=True)
        self.geometry, self.n_volumes = self.surface, n_volumes
        self.record = {"Meshes": [getattr(mesh.source, "name", "") for mesh in self.surface.meshes or ()]}

    @abstractmethod
    def _blocks(self) -> Iterator[tuple[Array, slice, Array]]:
        """Sites, volumes of the file, and their sites × volumes."""

    def storage_type(self, n_values: int) -> type:
        return np.float64 if n_values <= _DOUBLE_PRECISION_VALUES else np.float32

    def signal(self, retained: Array) -> Array:
        """The medial wall is left out, whether it is absent, constant or NaN."""
        low, high = np.full((2, *self.geometry.shape), np.nan)
        for sites, volumes, block in self._blocks():
            block = block[:, retained[volumes]]
            if block.size:
                low[sites] = np.fmin(low[sites], np.fmin.reduce(block, axis=1))
                high[sites] = np.fmax(high[sites], np.fmax.reduce(block, axis=1))
        return low < high

    def read(self, mask: Array, places: Array, kept: Array) -> tuple[Array, Array]:
        rows, count = np.cumsum(mask) - 1, np.count_nonzero(mask)
        series: Array = np.zeros((count, len(kept)), self.storage_type(int(count) * len(kept)))
        total = np.zeros(len(mask))
        with np.errstate(invalid="ignore", over="ignore"):
            for sites, volumes, block in self._blocks():
                own, times = rows[sites[mask[sites]]], columns(places[volumes])
                series[own if isinstance(times, slice) else own[:, None], times] = block[mask[sites]]
                total[sites] += block[:, kept[places[volumes]]].sum(axis=1, dtype=float)
        series[:, ~kept] = 0
        return series, total / kept.sum()


class DenseScan(SurfaceScan):
    def __init__(self, file: Cifti, meshes: MeshFinder) -> None:
        super().__init__(file.layout(), file.n_maps, file.path, meshes)
        self.file, self.header_tr = file, (file.tr, True) if file.tr else None

    def _blocks(self) -> Iterator[tuple[Array, slice, Array]]:
        return ((self.surface.layout.rows[rows], slice(None), block) for rows, block in self.file.blocks())


class PairScan(SurfaceScan):
    """GIFTI's TimeStep is seconds to some writers and milliseconds to others, so the TR must be given."""

    def __init__(self, path: Path, meshes: MeshFinder) -> None:
        left, right = self.files = open_pair(path)
        super().__init__(Layout.of_pair(left.n_vertices, right.n_vertices), left.n_maps, path, meshes)

    def _blocks(self) -> Iterator[tuple[Array, slice, Array]]:
        layout = self.surface.layout
        for file, half in zip(self.files, layout.hemispheres, strict=True):
            block: list[Array] = []
            for end, values in enumerate(file.maps(), 1):
                block.append(values)
                if len(block) == _VOLUMES_PER_BLOCK or end == self.n_volumes:
                    yield layout.rows[half], slice(end - len(block), end), np.array(block).T
                    block = []


class ParcelScan(TableScan):
    """A ptseries says where its parcels lie, and that stands in for an atlas."""

    def __init__(self, file: Cifti, meshes: MeshFinder) -> None:
        _require_run(file.n_maps, file.path)
        if not 2 <= file.n_rows <= limits.NODES:
            cause = f"The file has {file.n_rows:,} parcels; 2 to {limits.NODES:,} are possible."
            raise DataError(cause, "Give series of an atlas's regions.", file.path)
        names, layout, numbers = file.parcels()
        super().__init__(RegionSeries(file.path, file.values().astype(float), names))
        image = BrainMap(numbers, Surface(layout, meshes), file.path) if layout.size else None
        ids, networks = np.arange(1, len(names) + 1), tuple(map(network_in_name, names))
        assert isinstance(self.geometry, Columns)
        self.geometry = replace(self.geometry, own=Parcellation(file.path, ids, tuple(names), networks, image, True))
        self.header_tr = (file.tr, True) if file.tr else None


def surface_scan(source: Path | Any, meshes: MeshFinder) -> Scan:
    """From a file, or from a CIFTI image of nibabel's."""
    if isinstance(source, Path) and is_hemisphere(source):
        return PairScan(source, meshes)
    file = open_cifti(source)
    return (DenseScan if file.require("dtseries", "ptseries") == "dtseries" else ParcelScan)(file, meshes)


def _require_run(n_volumes: int, path: Path | None) -> None:
    if n_volumes < 3:
        raise DataError(f"Expected a run; the file has {n_volumes} volumes.", "Give a BOLD series.", path)
