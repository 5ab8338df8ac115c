"""Lateral and medial views of both hemispheres, as the vertex that each pixel shows.

They are worked out once for a mesh. Every figure, and every layer of the viewer, is then a look-up.
"""

from functools import lru_cache

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.jit import bare_kernel
from bids_app.geometry.base import Montage
from bids_app.geometry.mesh import Mesh

_WIDTH, _HEIGHT, _MARGIN = 280, 200, 10  # of one view, in pixels
_VERTICES_PER_STEP = 200  # smoothing a finer mesh takes more steps


@lru_cache(maxsize=2)
def cortex_views(left: Mesh, right: Mesh) -> Array:
    """Two pictures: each pixel's vertex, or -1, and how brightly it is lit, of 255."""
    shapes = [_inflated(mesh) for mesh in (left, right)]
    extent = np.max([np.ptp(points, axis=0) for points in shapes], axis=0)
    scale = (np.array([_WIDTH, _HEIGHT]) - 2 * _MARGIN) / np.maximum(extent[1:], 1e-6)
    columns = []
    for mesh, points, outward, first in zip((left, right), shapes, (-1, 1), (0, len(left.points)), strict=True):
        x, y, z = ((points - (points.min(axis=0) + points.max(axis=0)) / 2) * scale.min()).T
        # Seen from the right, the front of the brain is on the right.
        views = [_project(side * y + _WIDTH / 2, _HEIGHT / 2 - z, side * x, mesh.faces) for side in (outward, -outward)]
        column = np.concatenate(views, axis=1)
        column[0][column[0] >= 0] += first
        columns.append(column)
    return np.concatenate(columns, axis=2)


def cortex_montage(views: Array) -> Montage:
    height, width = views.shape[1:]
    labels = [
        (column * width // 2 + (30, width // 2 - 30)[column], row * height // 2 + 8, f"{side} {view}")
        for column, side in enumerate("LR")
        for row, view in enumerate(("lateral", "medial"))
    ]
    return Montage(views[0], labels, views[1] / 255)


def _inflated(mesh: Mesh) -> Array:
    """Smoothed until the sulci lie open."""
    from scipy import sparse

    size = len(mesh.points)
    own, slot = np.nonzero(mesh.neighbors >= 0)
    links = sparse.csr_array((np.ones(len(own)), (own, mesh.neighbors[own, slot])), (size, size)) + sparse.eye_array(
        size
    )
    average, points = (sparse.diags_array(1 / links.sum(axis=1)) @ links).tocsr(), mesh.points
    for _ in range(size // _VERTICES_PER_STEP):
        points = average @ points
    return points


def _project(x: Array, y: Array, depth: Array, faces: Array) -> Array:
    """Each pixel shows the nearest corner of the triangle of highest `depth` that covers it."""
    corners = np.stack([x, y, depth], axis=1, dtype=float)[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    shown, depths = np.full((_HEIGHT, _WIDTH), -1), np.full((_HEIGHT, _WIDTH), -np.inf)
    _rasterize(corners, normals, shown, depths)
    face, corner = np.divmod(shown, 3)
    with np.errstate(invalid="ignore"):  # a triangle without area covers no pixel
        facing = np.abs(normals[:, 2]) / np.linalg.norm(normals, axis=1)
    light = 255 - 6 * np.rint(15 * (1 - facing))  # few steps, which keep the figures small
    return np.array([np.where(shown < 0, -1, faces[face, corner]), np.where(shown < 0, 255, light[face])], np.int32)


@bare_kernel
def _rasterize(corners: Array, normals: Array, shown: Array, depths: Array) -> None:
    """Sets each covered pixel of `shown` to 3 × its triangle + its corner."""
    for face in range(len(corners)):
        area = normals[face, 2]
        if not abs(area) > 1e-12:
            continue
        xa, xb, xc = corners[face, 0, 0], corners[face, 1, 0], corners[face, 2, 0]
        ya, yb, yc = corners[face, 0, 1], corners[face, 1, 1], corners[face, 2, 1]
        for y in range(max(0, int(min(ya, yb, yc))), min(_HEIGHT, int(max(ya, yb, yc)) + 1)):
            for x in range(max(0, int(min(xa, xb, xc))), min(_WIDTH, int(max(xa, xb, xc)) + 1)):
                a = ((xb - x) * (yc - y) - (yb - y) * (xc - x)) / area
                b = ((xc - x) * (ya - y) - (yc - y) * (xa - x)) / area
                c = ((xa - x) * (yb - y) - (ya - y) * (xb - x)) / area
                depth = a * corners[face, 0, 2] + b * corners[face, 1, 2] + c * corners[face, 2, 2]
                if min(a, b, c) >= -1e-9 and depth > depths[y, x]:
                    depths[y, x] = depth
                    shown[y, x] = 3 * face + (0 if a >= max(b, c) else 1 if b >= c else 2)
