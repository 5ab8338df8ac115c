"""Node methods on real runs."""

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import signal, sparse, spatial
from scipy.sparse.linalg import eigsh
from sklearn.cluster._spectral import discretize

from benchmarks.common import DATA, command, show, write_spec
from bids_app import build_network
from bids_app.network.nodes.graphs import pair_products, symmetric
from bids_app.network.series import consistency_from_sums, node_sums, unit_window

BRAINNETOME = DATA / "atlases" / "atlas-Brainnetome_dseg.nii.gz"
RUNS = {
    "cortex": ("--atlas", BRAINNETOME),
    "wholebrain": (),
    "surface": ("--atlas", DATA / "surface-files" / "atlases" / "fsa5_lh_schaefer_200.annot"),
}
METHODS = {
    "atlas": "atlas",
    "filtered": {"method": "filtered", "match": "grown"},
    "random": "random",
    "ncut": "ncut",
    "ward": {"method": "agglomerative", "linkage": "ward"},
    "average": {"method": "agglomerative", "linkage": "average"},
    "grown": "greedy",
    "mincorrelation": {"priority": "min-correlation"},
    "unthresholded": {"threshold": None},
    "tracked": "tracked",
}
DENOISE = {"detrend": {"method": "savgol", "frame": "240s", "order": 3}}


def held_out(folder):
    """fitted and held-out consistency of every node method, in windows of 80 volumes"""
    if not DATA.is_dir():
        print("  skipped: the real data are absent")
        return
    measures = {"consistency": {"held_out": True, "between_pairs": 100}}
    networks = {name: {"windows": {"length": 80}, "nodes": own, "measures": measures} for name, own in METHODS.items()}
    spec = write_spec(folder, {"denoise": DENOISE}, **networks)
    for run, atlas in RUNS.items():
        command(DATA / run, folder / run, "participant", "--spec", spec, *atlas, "--no-reports", "--nprocs", 1)

        def read(name, table, run=run):
            return pd.read_csv(next((folder / run).glob(f"sub-*/func/*_seg-{name}_{table}.tsv")), sep="\t")

        table = pd.DataFrame({name: read(name, "summary").iloc[0] for name in METHODS}).T
        table["covered"] = [
            read(name, "nodes")["size"].sum() / read("atlas", "nodes")["size"].sum() for name in METHODS
        ]
        print(table[["held_out_consistency", "weighted_consistency", "covered"]].astype(float).round(3).to_string())
        print(read("tracked", "switchcosts").round(4).to_string(index=False))
        scores = table["held_out_consistency"]
        for rival in ("grown", "unthresholded"):
            show(f"{run}: held out, tracked less {rival}", scores["tracked"] - scores[rival], (">=", 0))
        show(f"{run}: the atlas's voxels that tracked nodes cover", table["covered"]["tracked"], (">=", 1))


def same_voxels(_):
    """held-out consistency on cortex, where growth gains most from the voxels that it leaves out"""
    if not DATA.is_dir():
        print("  skipped: the real data are absent")
        return
    for start, atlas in (("Brainnetome", BRAINNETOME), ("tiles", None)):
        data, mask, labels = _run("cortex", atlas, 640)
        series, scores = data[mask], []
        for fitted, scored in ((0, 42), (42, 0)):
            bounds = [[first + fitted, first + fitted + 38] for first in range(0, 640, 80)]
            networks = [
                build_network(data, atlas=labels, mask=mask, windows={"bounds": bounds}, nodes=nodes)
                for nodes in ("greedy", "tracked")
            ]
            for layer in range(len(bounds)):
                unit = unit_window(series, 80 * layer + scored + np.arange(38))
                grown, tracked = (network.labels(layer)[mask] for network in networks)
                scores.append([_consistency(unit, own, True) for own in (grown, tracked, tracked * (grown > 0))])
        grown, tracked, alike = np.mean(scores, axis=0)
        show(f"{start}: grown", grown)
        show(f"{start}: tracked, on all voxels", tracked)
        show(f"{start}: tracked, on the voxels that growth keeps", alike, (">=", round(grown, 3)))


def normalised_cut(_):
    """mean consistency in three windows of 80 volumes, and its change one window later"""
    if not DATA.is_dir():
        print("  skipped: the real data are absent")
        return
    data, mask, atlas = _run("cortex", BRAINNETOME)
    _compare_cuts("cortex", data, mask, atlas)
    noise = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(size=data.shape))
    _compare_cuts("cortex with noise, as inconsistent as the paper's atlas", data + 1.45 * noise, mask, atlas)
    data, mask, _ = _run("wholebrain", None)
    top = np.cumsum(mask.sum(axis=(0, 1))[::-1])[::-1] <= 5600
    _compare_cuts("the top of wholebrain, with about the paper's voxels for each node", data, mask & top, None)


def _run(name, atlas, volumes=240):
    """The first volumes, detrended and standardised; the mask; and the atlas on their grid."""
    path = next((DATA / name).glob("sub-*/func/*_bold.nii*"))
    mask = next((DATA / name).glob("sub-*/func/*_mask.nii*"))
    labels = build_network(path, atlas=atlas, mask=mask, windows={"length": 80}, nodes="atlas").labels(0)
    data = signal.detrend(nib.load(path).dataobj[..., :volumes])
    return data / np.maximum(data.std(axis=-1, keepdims=True), 1e-12), labels > 0, labels


def _compare_cuts(what, data, mask, atlas):
    units = [unit_window(data[mask], volumes) for volumes in np.arange(240).reshape(3, 80)]
    found = {}
    for nodes in ("atlas", "ncut", "greedy"):
        network = build_network(data, atlas=atlas, mask=mask, windows={"length": 80}, nodes=nodes)
        found[nodes] = [network.labels(layer)[mask] for layer in range(3)]
    count = len(np.unique(found["atlas"][0][found["atlas"][0] > 0]))
    found["Craddock's procedure"] = [_craddock(unit, mask, count) for unit in units]
    print(f"  {what}: {mask.sum():,} voxels, {count} nodes")
    for name, layers in found.items():
        own = [_consistency(unit, labels) for unit, labels in zip(units, layers, strict=True)]
        # The first window follows the last, so that a window's own level cancels.
        later = [_consistency(units[(index + 1) % 3], labels) for index, labels in enumerate(layers)]
        show(name, np.mean(own), detail=f"{np.mean(later) / np.mean(own) - 1:+.0%}")


def _craddock(unit, mask, count):
    """As the paper's code has it: 26 neighbours, each voxel's r of 1 with itself, and no mending of pieces.

    The eigenvectors are ARPACK's and the partition is scikit-learn's, so that our solver is checked too.
    """
    first, second = spatial.KDTree(np.argwhere(mask)).query_pairs(1, p=np.inf, output_type="ndarray").T
    r = pair_products(unit, first, second)
    graph = symmetric(first[r >= 0.2], second[r >= 0.2], r[r >= 0.2], len(unit)) + sparse.eye_array(len(unit))
    scale = sparse.diags_array((graph.sum(axis=1) + 1) ** -0.5)
    affinity = scale @ (graph + 0.5 * sparse.eye_array(len(unit))) @ scale
    vectors = eigsh(affinity.tocsc(), count, sigma=1, v0=np.random.default_rng(0).normal(size=len(unit)))[1]
    return 1 + discretize(vectors, random_state=0)


def _consistency(unit, labels, weighted=False):
    sizes = np.bincount(labels)[1:]
    values = consistency_from_sums(node_sums(unit, labels, len(sizes)), sizes)
    return np.average(values[sizes > 1], weights=sizes[sizes > 1] if weighted else None)
