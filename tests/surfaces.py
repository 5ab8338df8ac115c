"""Small made-up surface files. nibabel writes them, so they share no code with the package."""

import nibabel
import numpy as np
from nibabel import cifti2, gifti
from scipy.ndimage import gaussian_filter

from tests.support import AFFINE

SHEET = (8, 6)
N = 48  # vertices in a hemisphere
CORTEX = np.arange(6, N)  # the sheet's first row is the medial wall
BOX = (4, 2, 2)
VOXELS = np.argwhere(np.ones(BOX))  # the first eight are the left thalamus, and touch the right one
PARTS = np.repeat([0, 1, 2, 3], [len(CORTEX), len(CORTEX), 8, 8])  # of each row of a file with voxels


def sheet(side):
    """A sheet that is folded double: its two ends lie 1 mm apart, and seven edges."""
    row, column = np.indices(SHEET).reshape(2, -1)
    points = np.column_stack([(20 + (row > 3)) * (2 * side - 1), 4 * np.abs(row - 3.5), 4 * column])
    corners = np.arange(N).reshape(SHEET)[:-1, :-1].ravel()
    return points, np.concatenate([corners[:, None] + (0, 1, 6), corners[:, None] + (1, 7, 6)])


def neighbours():
    """Of the rows of a file with voxels, from the definition."""
    sites = [(side, vertex) for side in (0, 1) for vertex in CORTEX]
    faces = [set(face) for face in sheet(0)[1]]
    near = [
        [row for row, (other, b) in enumerate(sites) if other == side and a != b and any({a, b} <= f for f in faces)]
        for side, a in sites
    ]
    touching = (np.abs(VOXELS[:, None] - VOXELS).sum(axis=2) == 1) & np.equal.outer(*[PARTS[len(sites) :]] * 2)
    return near + [list(np.flatnonzero(flags) + len(sites)) for flags in touching]


def series(seed=0, volumes=60):
    """Both hemispheres' vertices, with 0 in the medial wall, and then the voxels."""
    rng = np.random.default_rng(seed)
    smooth = gaussian_filter(rng.normal(size=(2, *SHEET, volumes)), (0, 0.9, 0.9, 0)) + 100
    smooth[:, 0] = 0
    values = np.concatenate([smooth.reshape(2 * N, -1), 100 + rng.normal(size=(len(VOXELS), volumes))])
    return values.astype(np.float32)


def quarters():
    """Labels 1 to 4 on the left and 5 to 8 on the right, then 9 and 10 for the voxels."""
    row, column = np.indices(SHEET).reshape(2, -1)
    left = (1 + 2 * (row > 3) + (column > 2)) * (row > 0)
    return np.concatenate([left, (left + 4) * (left > 0), np.repeat([9, 10], 8)])


def table(keys=range(1, 11)):
    return {key: (f"{'LR'[key > 4]}H_Net{'ab'[key % 2]}_{key}", (key / 255, 0.2, 0.4, 1.0)) for key in keys}


def rows(voxels=True):
    return np.concatenate([CORTEX, N + CORTEX, 2 * N + np.arange(len(VOXELS) * voxels)])


def brain_models(sites, n_vertices=N, affine=AFFINE, voxels=VOXELS):
    names = np.repeat(["CortexLeft", "CortexRight", "ThalamusLeft", "ThalamusRight"], [N, N, 8, 8])[sites]
    vertex = np.where(sites < 2 * N, sites % N, -1)
    voxel = np.concatenate([np.full((2 * N, 3), -1), voxels])[sites]
    sizes = {name: n_vertices for name in names if name.startswith("Cortex")}
    return cifti2.BrainModelAxis(names, voxel, vertex, affine, BOX, sizes)


def _saved(image, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    return path


def save_dtseries(path, values, sites=None, tr=2.0):
    sites = rows() if sites is None else sites
    axes = cifti2.SeriesAxis(0, tr, values.shape[1]), brain_models(sites)
    return _saved(cifti2.Cifti2Image(values[sites].T, axes), path)


def save_dlabel(path, labels=None, sites=None, names=None, **models):
    labels, sites = quarters() if labels is None else labels, rows() if sites is None else sites
    legend = cifti2.LabelAxis(["atlas"], [{0: ("???", (0, 0, 0, 0))} | (names or table())])
    return _saved(cifti2.Cifti2Image(labels[None, sites].astype("f4"), (legend, brain_models(sites, **models))), path)


def save_ptseries(path, values, tr=2.0):
    labels, models = quarters()[rows()], brain_models(rows())
    parcels = cifti2.ParcelsAxis.from_brain_models(
        [(name, models[labels == key]) for key, (name, _) in table().items()]
    )
    return _saved(cifti2.Cifti2Image(values.T, (cifti2.SeriesAxis(0, tr, values.shape[1]), parcels)), path)


def _both(path):
    return enumerate((path, path.with_name(path.name.replace("hemi-L", "hemi-R").replace("lh.", "rh."))))


def save_func(path, values, **options):
    """Each of these takes the left file's name, and writes both."""
    for side, own in _both(path):
        half = values[side * N : (side + 1) * N]
        _saved(gifti.GiftiImage(darrays=[gifti.GiftiDataArray(one, "time series", **options) for one in half.T]), own)
    return path


def save_label(path, labels=None, names=None):
    labels = quarters() if labels is None else labels
    for side, own in _both(path):
        image = gifti.GiftiImage(darrays=[gifti.GiftiDataArray(labels[side * N :][:N].astype("i4"), "label")])
        for key, (name, colour) in (names[side] if names else table()).items():
            image.labeltable.labels.append(gifti.GiftiLabel(key, *colour))
            image.labeltable.labels[-1].label = name
        _saved(image, own)
    return path


def save_annot(path):
    """Both count from 1, under the same names."""
    colours = np.array([[25, 5, 25, 0], *([key, 50, 100, 0] for key in range(1, 5))])
    for _, own in _both(path):
        nibabel.freesurfer.write_annot(own, quarters()[:N], colours, ["unknown", *"abcd"])
    return path


def save_mesh(path, shift=0):
    for side, own in _both(path):
        points, faces = sheet(side)
        arrays = [
            gifti.GiftiDataArray((points + shift).astype("f4"), "pointset"),
            gifti.GiftiDataArray(faces.astype("i4"), "triangle"),
        ]
        _saved(gifti.GiftiImage(darrays=arrays), own)
    return path
