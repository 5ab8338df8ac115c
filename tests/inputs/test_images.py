"""Images, atlases, masks and confounds as users bring them."""

import gzip

import nibabel
import numpy as np
import pandas as pd
import pytest

from bids_app import build_network
from bids_app.base.errors import DataError, MissingInputError
from bids_app.inputs.atlases.atlas_files import check_space
from bids_app.inputs.runs.confounds import Confounds
from bids_app.inputs.runs.timing import repetition_time
from tests.support import AFFINE, SHAPE, STATIC, bold, confounds, cubes, regional, save_atlas, save_image, save_table

DATA = np.round(bold() * 100)
FLIP = np.array([[-1, 0, 0, SHAPE[0] - 1], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
HALVE = np.array([[0.5, 0, 0, -0.25], [0, 0.5, 0, -0.25], [0, 0, 0.5, -0.25], [0, 0, 0, 1]])


def analysed(data=None, atlas=None, **options):
    data = nibabel.Nifti1Image(DATA, AFFINE) if data is None else data
    atlas = nibabel.Nifti1Image(cubes(), AFFINE) if atlas is None else atlas
    return build_network(
        data, atlas=atlas, windows={"length": 30}, nodes="atlas", tr=2, measures={"consistency": {}}, **options
    )


def assert_same(network):
    pd.testing.assert_frame_equal(network.tables["nodes"], analysed().tables["nodes"], atol=1e-9)


def scaled(path):
    image = nibabel.Nifti1Image((2 * (DATA - 10_000)).astype(np.int16), AFFINE)
    image.header.set_slope_inter(0.5, 10_000)
    image.to_filename(path)


def big_endian(path):
    header = nibabel.Nifti1Header(endianness=">")
    nibabel.Nifti1Image(DATA.astype(">f4"), AFFINE, header).to_filename(path)


@pytest.mark.parametrize("name", ["run.nii", "run.nii.gz"])
@pytest.mark.parametrize(
    "save",
    [
        scaled,
        big_endian,
        lambda path: save_image(path, DATA, kind=nibabel.Nifti2Image),
        lambda path: save_image(path, DATA[..., None]),
        lambda path: save_image(path, DATA[::-1], AFFINE @ FLIP),
    ],
    ids=["scaled integers", "big-endian", "NIfTI-2", "a fifth axis", "LAS"],
)
def test_a_run_reads_the_same_however_it_is_stored(tmp_path, name, save):
    save(tmp_path / name)
    network = analysed(tmp_path / name)
    assert_same(network)
    assert network.timeseries(0).to_numpy() == pytest.approx(analysed().timeseries(0).to_numpy())


@pytest.mark.parametrize(
    ("labels", "affine"),
    [
        (cubes() * np.float32(0.9999), AFFINE),
        (cubes()[..., None], AFFINE),
        (cubes()[::-1], AFFINE @ FLIP),
        (cubes().transpose(2, 0, 1), AFFINE[:, [2, 0, 1, 3]]),
        (cubes((12, 12, 8)), AFFINE @ HALVE),
    ],
    ids=["float", "a trailing axis", "LAS", "axes swapped", "finer"],
)
def test_an_atlas_reads_the_same_however_it_is_stored(tmp_path, labels, affine):
    assert_same(analysed(atlas=save_image(tmp_path / "atlas.nii.gz", labels, affine)))


@pytest.mark.parametrize(
    ("labels", "shift", "message"),
    [
        (cubes() / 8.0, 0, "probabilistic"),
        (np.stack([cubes() == 1, cubes() == 2], 3).astype(float), 0, "probabilistic"),
        (cubes(), 500, "overlap by 0%"),
    ],
)
def test_an_atlas_that_cannot_be_right_is_refused(tmp_path, labels, shift, message):
    with pytest.raises(DataError, match=rf"atlas\.nii\.gz.*{message}"):
        analysed(atlas=save_image(tmp_path / "atlas.nii.gz", labels, AFFINE + np.eye(4, k=3) * shift))


def test_another_mni_variant_warns_and_native_space_is_refused():
    check_space("MNI152NLin6Asym", "MNI152NLin2009cAsym", "atlas.nii", warnings := [])
    assert "differ by a few mm" in warnings[0]
    with pytest.raises(DataError, match="run is in T1w space"):
        check_space("MNI152NLin6Asym", "T1w", "atlas.nii", [])


def test_names_join_on_the_index_and_a_lost_region_keeps_its_row(tmp_path):
    atlas = save_image(tmp_path / "atlas.nii.gz", np.array([0, 3, 3, 7, 7, 2001, 2001, 2001, 50], np.int16)[cubes()])
    save_table(
        tmp_path / "atlas.tsv", {"index": [2001, 0, 50, 3, 7], "name": ["big", "Background", "lost", "three", "seven"]}
    )
    mask = cubes() != 8
    mask[:3, :2] = False
    network = analysed(atlas=atlas, mask=nibabel.Nifti1Image(mask.astype(np.uint8), AFFINE))
    regions = network.tables["regions"]
    assert regions[["node", "name", "size"]].to_numpy().tolist() == [
        [3, "three", 12],
        [7, "seven", 36],
        [50, "lost", 0],
        [2001, "big", 54],
    ]
    assert regions["coverage"].tolist() == pytest.approx([1 / 3, 1, 0, 1])
    assert regions["static_consistency"].isna().tolist() == [False, False, True, False]
    assert [warning.rpartition(": ")[2] for warning in network.warnings] == ["lost.", "three."]
    strict = analysed(
        atlas=atlas, mask=nibabel.Nifti1Image(mask.astype(np.uint8), AFFINE), inputs={"min_coverage": 0.5}
    )
    assert strict.tables["regions"]["static_consistency"].isna().tolist() == [True, False, True, False]


def test_a_table_that_counts_from_zero_is_refused(tmp_path):
    atlas = save_atlas(tmp_path)
    save_table(tmp_path / "cubes.tsv", {"index": range(8), "name": list("abcdefgh")})
    with pytest.raises(DataError, match="seems to count from 0"):
        analysed(atlas=atlas)


def test_constant_and_non_finite_voxels_are_left_out_and_counted():
    data, mask = DATA.copy(), np.ones(SHAPE)
    data[0, 0, 0], data[1, 1, 1, 7], data[5, 5, 3, 50] = 3, np.nan, np.inf
    network = analysed(nibabel.Nifti1Image(data, AFFINE), mask=mask)
    assert "3 of 144 voxels were left out: 2 non-finite, 1 constant." in network.warnings
    mask[0, 0, 0] = mask[1, 1, 1] = mask[5, 5, 3] = 0
    pd.testing.assert_frame_equal(network.tables["nodes"], analysed(mask=mask).tables["nodes"])


def test_one_slice():
    network = build_network(bold(shape=(10, 10, 1)), windows={"length": 30}, nodes={"threshold": None, "min_size": 1})
    assert network.tables["layers"][["n_nodes", "coverage"]].to_numpy().tolist() == [[5, 1], [5, 1]]


def test_damaged_and_unfetched_images(tmp_path):
    path = save_image(tmp_path / "run.nii.gz", DATA)
    whole = path.read_bytes()
    for content in (whole[: len(whole) // 2], whole[:-8] + bytes(8), b"", b"not an image"):
        path.write_bytes(content)
        with pytest.raises(DataError, match=r"run\.nii\.gz.*cut off"):
            analysed(path)
    path.unlink()
    path.symlink_to(".git/annex/objects/absent")
    with pytest.raises(MissingInputError, match="datalad get"):
        analysed(path)


@pytest.mark.parametrize(
    ("shape", "message"), [((30_000,) * 4, "the limits are"), ((500, 500, 500, 300), "cannot hold")]
)
def test_a_header_that_claims_too_much_is_refused_before_allocating(tmp_path, shape, message):
    header = nibabel.Nifti1Header()
    header.set_data_shape(shape)
    (tmp_path / "run.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(100)))
    with pytest.raises(DataError, match=message):
        analysed(tmp_path / "run.nii.gz")


def test_too_many_layers_or_nodes_are_refused():
    with pytest.raises(DataError, match="the limit is 20,000"):
        build_network(regional(volumes=20_010, regions=3), windows={"length": 5, "step": 1}, nodes="atlas")
    with pytest.raises(DataError, match="12,000 regions"):
        build_network(
            bold(volumes=5, shape=(30, 20, 20)),
            atlas=np.arange(1, 12_001).reshape(30, 20, 20),
            windows={"length": 5},
            nodes="atlas",
        )


def with_tr(value, unit="sec"):
    image = nibabel.Nifti1Image(DATA, AFFINE)
    image.header.set_xyzt_units("mm", unit)
    image.header["pixdim"][4] = value
    return image


@pytest.mark.parametrize("in_header", [0, 1, 1500])
def test_the_sidecars_tr_wins_with_a_warning(in_header):
    assert repetition_time({"RepetitionTime": 1.5}, with_tr(in_header), warnings := []) == 1.5
    assert "the sidecar's was used" in warnings[0]


def test_a_tr_that_is_only_in_the_header():
    assert repetition_time({}, with_tr(720, "msec"), []) == repetition_time({}, with_tr(0.72), []) == 0.72
    for metadata, image in (({}, with_tr(1500)), ({}, with_tr(0)), ({"RepetitionTime": 2000}, with_tr(2))):
        with pytest.raises(DataError, match="RepetitionTime"):
            repetition_time(metadata, image, [])


def test_confounds_under_older_names_give_the_same_numbers():
    table = confounds().assign(non_steady_state_outlier00=np.arange(60) == 0).astype(float)
    old = table.set_axis(
        [*"XYZ", "RotX", "RotY", "RotZ", "WhiteMatter", "CSF", "FramewiseDisplacement", "NonSteadyStateOutlier00"],
        axis=1,
    )
    denoise = {"confounds": "auto", "censor": {"fd": 0.19}, "dummy_scans": "auto"}
    found, expected = (analysed(confounds=own, denoise=denoise).tables for own in (old, table))
    assert found["layers"]["first_volume"].tolist() == [1]
    pd.testing.assert_frame_equal(found["nodes"], expected["nodes"])


def test_confounds_with_another_row_count_are_refused():
    with pytest.raises(DataError, match="59 rows, and the run has 60"):
        analysed(confounds=confounds(volumes=59))


def test_no_cosines_and_few_components_are_noted(tmp_path):
    table = Confounds.read(
        save_table(tmp_path / "confounds.tsv", confounds().assign(a_comp_cor_00=1, a_comp_cor_01=2)), []
    )
    assert table.choose(("cosine", "acompcor", "rot_*"), warnings := []) == [
        "a_comp_cor_00",
        "a_comp_cor_01",
        "rot_x",
        "rot_y",
        "rot_z",
    ]
    assert len(warnings) == 3
    with pytest.raises(DataError, match="Did you mean 'motion24'"):
        table.choose(("motion42",), [])


def test_series_columns_join_the_atlas_by_name(tmp_path):
    save_atlas(tmp_path)
    series = pd.DataFrame(regional(regions=8), columns=list("abcdefgh")).assign(c=1.0)
    found, expected = (
        build_network(own, atlas=tmp_path / "cubes.tsv", **STATIC) for own in (series[list("hgfedcba")], series)
    )
    pd.testing.assert_frame_equal(found.weights(0), expected.weights(0))
    assert found.tables["regions"]["turnover"].isna().tolist() == [name == "c" for name in "abcdefgh"]
    with pytest.raises(DataError, match="not regions of the atlas"):
        build_network(series.rename(columns={"a": "z"}), atlas=tmp_path / "cubes.tsv", **STATIC)
