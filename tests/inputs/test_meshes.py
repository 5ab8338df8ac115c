"""The templates' meshes, with a stand-in for the transfer."""

import numpy as np
import pytest

from bids_app.base.errors import DataError, MissingInputError
from bids_app.formats.names import BidsFile
from bids_app.inputs.meshes import Meshes
from tests import surfaces as made
from tests.inputs.test_templateflow import home  # noqa: F401


def find(folder, space, count, given=None, is_needed=True):
    return Meshes(BidsFile.parse(folder / f"sub-01_space-{space}_bold.dtseries.nii"), given)((count, count), is_needed)


def test_fsaverage5_needs_no_download_and_serves_no_other_space(home):  # noqa: F811
    left, right = find(home, "fsaverage5", 10_242)
    assert left.points[:, 0].mean() < -20 < 20 < right.points[:, 0].mean()
    assert np.bincount((left.neighbors >= 0).sum(axis=1)).tolist() == [0] * 5 + [12, 10_230]
    with pytest.raises(MissingInputError, match=r"no mesh of 10,242 and 10,242 vertices for onavg space.*inputs.mesh"):
        find(home, "onavg", 10_242)


def test_fslr_is_fetched_once_and_only_for_dense_runs(home, monkeypatch):  # noqa: F811
    monkeypatch.setattr("bids_app.inputs.meshes._FSLR_32K", made.N)
    with pytest.raises(MissingInputError, match=r"could not be fetched.*TEMPLATEFLOW_HOME.*inputs.mesh"):
        find(home, "fsLR", made.N)
    made.save_mesh(home / "far" / "tpl-fsLR_den-32k_hemi-L_midthickness.surf.gii")
    monkeypatch.setattr("templateflow.client._s3_get", lambda _, path: (home / "far" / path.name).replace(path))
    assert find(home, "fsLR", made.N, is_needed=False) is None
    for _ in range(2):
        assert [mesh.points[0, 0] for mesh in find(home, "fsLR", made.N)] == [-20, 20]


def test_a_mesh_of_another_density_or_template_is_refused(tmp_path):
    mesh = made.save_mesh(tmp_path / "tpl-fsaverage_hemi-L_midthickness.surf.gii")
    with pytest.raises(DataError, match="has 48 vertices, and the data are for one of 50"):
        find(tmp_path, "fsaverage", 50, mesh)
    with pytest.raises(DataError, match="in fsLR space, and the mesh in fsaverage"):
        find(tmp_path, "fsLR", made.N, mesh)
