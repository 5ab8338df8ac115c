"""Neighbours, nodes, tiles and atlases on two meshes and their subcortex."""

import nibabel
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from bids_app import build_network
from bids_app.base.errors import DataError, UsageError
from bids_app.geometry.mesh import Mesh
from bids_app.geometry.views import _project, cortex_views
from bids_app.inputs.atlases.atlas import read_parcellation
from bids_app.network.nodes.growth import PRIORITIES
from bids_app.simulate.cortex import make_cortex
from bids_app.simulate.settings import Simulation
from tests import literal
from tests import surfaces as made
from tests.support import AFFINE, save_table
from tests.surfaces import PARTS, N

NEAR = made.neighbours()
LABELS = made.quarters()[made.rows()]


@pytest.fixture
def build(tmp_path):
    """A network of `made.series`, in two layers."""
    run = made.save_dtseries(tmp_path / "run.dtseries.nii", made.series())
    inputs = {"mesh": made.save_mesh(tmp_path / "hemi-L.surf.gii")}

    def call(nodes="atlas", data=run, **options):
        return build_network(data, windows={"length": 30}, nodes=nodes, inputs=inputs, **options)

    return call


def assert_each_in_one_piece(labels):
    linked = np.array([np.isin(np.arange(len(NEAR)), near) for near in NEAR])
    assert labels.max() > 3
    for members in map(list, literal.node_sets(labels).values()):
        assert connected_components(linked[np.ix_(members, members)])[0] == 1
        assert len(set(PARTS[members])) == 1


@pytest.mark.parametrize("priority", PRIORITIES)
@pytest.mark.parametrize("threshold", [0.3, None])
def test_seeds_and_growth_equal_the_literal_rules(build, priority, threshold):
    found = build({"priority": priority, "threshold": threshold, "min_size": 1}, atlas=LABELS).labels(1)
    series = made.series()[made.rows(), 30:].astype(float)
    reho = np.array([literal.kendall_w(series[[row, *near]]) for row, near in enumerate(NEAR)])
    seeds = [int(np.argmax(reho * (label == LABELS))) for label in range(1, 11)]
    expected = literal.grow(series, NEAR, seeds, priority, 100, threshold)
    assert list(literal.node_sets(found).values()) == list(map(set, expected))
    assert_each_in_one_piece(found)


@pytest.mark.parametrize("method", ["greedy", "tracked", "random", "ncut", "agglomerative", "atlas"])
def test_no_node_leaves_its_structure_or_jumps_the_fold(build, method):
    network = build({"method": method, "n_rois": 9})
    for layer in (0, 1):
        assert_each_in_one_piece(network.labels(layer))


def test_a_plugin_gets_the_meshs_neighbours(build, monkeypatch):
    seen = []

    def plugin(series, neighbors, regions, n_rois, rng):
        seen.append([[other for other in own if other >= 0] for own in neighbors.tolist()])
        return regions

    monkeypatch.setattr("bids_app.network.plugins._find", lambda *_: plugin)
    assert (build({"method": "plugin", "name": "own"}, atlas=LABELS).labels(0) == LABELS).all()
    assert seen[0] == NEAR


def test_centroids_are_the_meshs_and_the_grids(build):
    voxels = nibabel.affines.apply_affine(AFFINE, made.VOXELS)
    points = np.concatenate([made.sheet(0)[0], made.sheet(1)[0], voxels])[made.rows()]
    expected = [points[label == LABELS].mean(axis=0) for label in range(1, 11)]
    tables = build(atlas=LABELS).tables
    np.testing.assert_allclose(tables["nodes"].query("layer == 0")[["x", "y", "z"]], expected)
    np.testing.assert_allclose(tables["regions"][["x", "y", "z"]], expected)


def test_rows_are_matched_by_place_and_not_by_position(build, tmp_path):
    everything = np.arange(2 * N + 16)[::-1]  # with the medial wall, and the structures and their rows reversed
    mirrored = AFFINE @ nibabel.affines.from_matvec(np.diag([-1, 1, 1]), [3, 0, 0])
    voxels = made.VOXELS * (-1, 1, 1) + (3, 0, 0)
    labels = made.quarters()
    labels[2 * N :] = 9 + np.arange(16) % 3  # which no symmetry of the box keeps
    atlas = made.save_dlabel(
        tmp_path / "a.dlabel.nii", labels, everything, made.table(range(1, 12)), affine=mirrored, voxels=voxels
    )
    assert (build(atlas=atlas).labels(0) == labels[made.rows()]).all()
    run = nibabel.load(made.save_dtseries(tmp_path / "b.dtseries.nii", made.series(), made.rows()[::-1]))
    network = build(data=run, atlas=atlas)
    assert (network.labels(0) == labels[made.rows()[::-1]]).all()
    np.testing.assert_allclose(network.timeseries(0)[10], made.series()[labels == 10, :30].mean(axis=0), rtol=1e-6)


def test_another_density_or_grid_is_refused(build, tmp_path):
    with pytest.raises(DataError, match=r"meshes of 50 and 50 vertices.* 48 and 48.*-label-resample"):
        build(atlas=made.save_dlabel(tmp_path / "a.dlabel.nii", n_vertices=50))
    coarse = {"affine": AFFINE * (2, 2, 2, 1)}
    with pytest.raises(DataError, match=r"\(6 mm\) are on another grid .*\(3 mm\)"):
        build(atlas=made.save_dlabel(tmp_path / "b.dlabel.nii", **coarse))
    cortex = made.quarters() * (made.quarters() < 9)
    assert build(atlas=made.save_dlabel(tmp_path / "c.dlabel.nii", cortex, **coarse)).labels(0).max() == 8


def test_hemispheres_that_both_count_from_1_are_told_apart(build, tmp_path):
    twice = np.tile(made.quarters()[:N], 2)
    own_names = [made.table(range(1, 5)), {key - 4: label for key, label in made.table(range(5, 9)).items()}]
    atlases = {
        made.save_label(tmp_path / "hemi-L_a.label.gii", twice, own_names): ["LH_Netb_1", "RH_Netb_5"],
        made.save_annot(tmp_path / "lh.a.annot").with_name("rh.a.annot"): ["L_a", "R_a"],
        made.save_dlabel(tmp_path / "a.dlabel.nii", twice, made.rows(False)): ["L_LH_Netb_1", "R_LH_Netb_1"],
    }
    for path, names in atlases.items():
        network = build(atlas=path)
        assert (network.labels(0) == LABELS * (LABELS < 9)).all()
        assert network.tables["regions"]["name"].tolist()[::4] == names
    assert "4 regions in both hemispheres" in network.warnings[0]


def test_a_table_names_the_regions_unless_it_cannot_be_theirs(tmp_path):
    def read(atlas, names):
        table = save_table(tmp_path / "names.tsv", {"index": range(1, len(names) + 1), "name": list(names)})
        return read_parcellation(atlas, table, []).names

    annot, dlabel = made.save_annot(tmp_path / "lh.a.annot"), made.save_dlabel(tmp_path / "a.dlabel.nii")
    assert read(annot, "stuvwxyz") == tuple("stuvwxyz")
    assert read(annot, "wxyz")[3:5] == ("L_z", "R_w")
    with pytest.raises(DataError, match="not clear which of its rows"):
        read(annot, "tuvwxyz")
    with pytest.raises(DataError, match="10 of the atlas's 10 names to other indices"):
        read(dlabel, [name for name, _ in made.table().values()][::-1])


def test_keys_that_are_packed_colours_become_places_in_the_table(tmp_path):
    keys = [25 + (5 << 8) + (25 << 16), *(key + (51 << 8) + (102 << 16) for key in (9, 3, 7, 5))]
    names = {
        key: (name, ((key & 255) / 255, 0.2, 0.4, 1)) for key, name in zip(keys, ["unknown", *"abcd"], strict=True)
    }
    path = made.save_label(tmp_path / "lh.a.gii", np.tile(np.take(keys, made.quarters()[:N]), 2), [names, names])
    atlas = read_parcellation(path, None, [])
    assert (atlas.image.values == made.quarters()[: 2 * N]).all()
    assert (atlas.ids.tolist(), atlas.names[3:5]) == ([*range(1, 9)], ("L_d", "R_a"))


def test_the_views_show_each_side_of_each_hemisphere_the_right_way_round():
    meshes = make_cortex(Simulation(voxel_size=12, surface="gifti")).meshes
    seen = cortex_views(*(Mesh(mesh.points, mesh.faces, None) for mesh in meshes))[0]
    points = np.concatenate([mesh.points for mesh in meshes])
    views = [view for half in np.split(seen, 2) for view in np.split(half, 2, axis=1)]
    # The left lateral view is seen from the left, so the front of the brain is on its left.
    for view, (low, high), forward in zip(
        views, [(-70, -40), (40, 70), (-28, 0), (0, 28)], [-1, 1, 1, -1], strict=True
    ):
        down, across = np.nonzero(view >= 0)
        x, y, z = points[view[view >= 0]].T
        assert low < x.mean() < high
        assert min(np.corrcoef(across * forward, y)[0, 1], np.corrcoef(-down, z)[0, 1]) > 0.95


def test_a_pixel_shows_the_nearest_corner_of_the_front_triangle():
    """Triangles that cut through each other and leave the picture, and one without area."""
    points = np.random.default_rng(0).uniform(-30, (310, 230, 50), (30, 3))
    faces = np.vstack([np.arange(30).reshape(10, 3), [0, 0, 1]])
    down, across = np.indices((200, 280)).reshape(2, -1)
    corners = points[faces[:-1]].transpose(0, 2, 1)
    shares = np.linalg.solve(corners * [[1], [1], [0]] + [[0], [0], [1]], [across, down, np.ones(len(down))])
    depths = np.where((shares >= 0).all(axis=1), (corners[:, 2:] @ shares)[:, 0], -np.inf)
    front = depths.argmax(axis=0)
    nearest = faces[front, shares[front, :, np.arange(len(front))].argmax(axis=1)]
    assert (_project(*points.T, faces)[0].ravel() == np.where(np.isinf(depths).all(axis=0), -1, nearest)).all()


def test_the_spec_chooses_among_a_dlabels_maps(tmp_path, build):
    """Each map has a table of its own."""
    halves = np.where(LABELS > 0, 1 + LABELS % 2, 0)
    tables = [made.table(), {1: ("even", (1, 0, 0, 1)), 2: ("odd", (0, 1, 0, 1))}]
    legend = nibabel.cifti2.LabelAxis(["regions", "two networks"], [{0: ("???", (0, 0, 0, 0))} | own for own in tables])
    image = nibabel.Cifti2Image(np.array([LABELS, halves], "f4"), (legend, made.brain_models(made.rows())))
    image.to_filename(path := tmp_path / "both.dlabel.nii")
    atlas = {"path": path, "map": 1}
    for key, settings in (
        ("atlas.map", {"atlas": path}),
        ("atlas.map", {"atlas": atlas | {"map": 3}}),
        ("modules_map", {"atlas": atlas, "measures": {"flexibility": {"modules": path}}}),
    ):
        with pytest.raises(UsageError, match=f"(?s)1 'regions', 2 'two networks'.*Set {key}"):
            build(nodes="atlas", **settings)
    measures = {"flexibility": {"modules": path, "modules_map": "two networks"}}
    regions = build(nodes="atlas", atlas=atlas, measures=measures).tables["regions"]
    assert regions["name"].tolist() == [name for name, _ in made.table().values()]
    assert regions["home_module"].tolist() == ["odd", "even"] * 5
