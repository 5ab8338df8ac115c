"""Lateral and medial views of both hemispheres, as the vertex that each pixel shows.

They are worked out once for a mesh. Every figure, and every layer of the viewer, is then a look-up.
"""

from functools import lru_cache

import numpy as np

from bids_app.base.arrays import Array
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
    corners = np.stack([x, y, depth], axis=1)[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    low = np.ceil(corners[..., :2].min(axis=1)).astype(int)
    across, down = (np.floor(corners[..., :2].max(axis=1)).astype(int) - low + 1).T
    counts = across * down * (np.abs(normals[:, 2]) > 1e-12)
    face = np.repeat(np.arange(len(faces)), counts)  # once for each pixel of its bounding box
    row, column = np.divmod(np.arange(len(face)) - np.repeat(np.cumsum(counts) - counts, counts), across[face])
    pixels = low[face] + np.column_stack([column, row])
    offsets = corners[face, :, :2] - pixels[:, None]
    ahead, behind = np.roll(offsets, -1, axis=1), np.roll(offsets, 1, axis=1)
    weights = (ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]) / normals[face, 2:]
    hits = np.flatnonzero((weights >= -1e-9).all(axis=1))
    hits = hits[np.argsort(-(weights[hits] * corners[face[hits], :, 2]).sum(axis=1), kind="stable")]
    places, nearest = np.unique(pixels[hits, 1] * _WIDTH + pixels[hits, 0], return_index=True)
    hits = hits[nearest]
    facing = np.abs(normals[face[hits], 2]) / np.linalg.norm(normals[face[hits]], axis=1)
    view = np.array([[-1], [255]], np.int32).repeat(_HEIGHT * _WIDTH, axis=1)
    view[0, places] = faces[face[hits], weights[hits].argmax(axis=1)]
    view[1, places] = 255 - 6 * np.rint(15 * (1 - facing))  # few steps, which keep the figures small
    return view.reshape(2, _HEIGHT, _WIDTH)
