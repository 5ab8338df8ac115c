"""Golden files, real fMRI and real fMRIPrep listings."""

import nibabel
import numpy as np
import pandas as pd
import pytest

from bids_app import build_network
from bids_app.inputs.atlases.atlas import read_parcellation
from bids_app.inputs.atlases.atlas_files import table_beside
from bids_app.inputs.bids.discovery import Finder
from bids_app.inputs.bids.selection import Selection
from bids_app.inputs.bids.source import open_source
from bids_app.inputs.participants import Participants
from bids_app.inputs.runs.confounds import Confounds
from bids_app.inputs.runs.events import EVENT_COLUMNS, parse_events
from bids_app.inputs.tables import read_table
from tests.support import SHARED, needs_shared, read, regional, save_table

pytestmark = needs_shared
DATA, GOLDEN = SHARED / "data", SHARED / "golden"
ATLASES, TREES = DATA / "atlases", DATA / "fmriprep-files" / "trees"
BRAINNETOME = ATLASES / "atlas-Brainnetome_dseg.nii.gz"


def test_golden_growth(tmp_path, cli):
    cli(GOLDEN / "greedy" / "bids", tmp_path, "participant", "--spec", GOLDEN / "greedy" / "spec.yaml", "--no-reports")
    expected = sorted((GOLDEN / "greedy" / "expected").iterdir())
    assert len(expected) == 5
    for path in expected:
        (found,) = tmp_path.rglob(path.name.replace("_seg", "_*_seg"))
        assert np.array_equal(nibabel.load(found).get_fdata().squeeze(), nibabel.load(path).get_fdata().squeeze())


@pytest.mark.parametrize("name", ["multiplex", "general"])
@pytest.mark.parametrize("isomorphism", ["node", "node-layer"])
def test_golden_motifs(cli, name, isomorphism):
    sizes = [f"--size={size}" for size in ("2,2", "3,2", "4,2", "2,3", "3,3")]
    printed = cli("motifs", GOLDEN / "motifs" / f"{name}_edges.tsv", *sizes, "--isomorphism", isomorphism)
    expected = (GOLDEN / "motifs" / f"{name}_motifs.tsv").read_text().splitlines()
    assert sorted(printed.splitlines()[1:]) == sorted(line for line in expected if f"\t{isomorphism}\t" in line)


def test_grown_nodes_are_more_consistent_than_tiles():
    folder = DATA / "wholebrain" / "sub-01" / "func"
    options = {
        "mask": next(folder.glob("*_mask.nii.gz")),
        "denoise": {"detrend": "savgol"},
        "windows": {"length": 80},
        "tr": 1.5,
    }
    grown, tiles = (
        build_network(next(folder.glob("*_bold.nii.gz")), nodes=nodes, measures={"consistency": {}}, **options).tables[
            "summary"
        ]
        for nodes in ("greedy", "atlas")
    )
    assert [grown["mean_consistency"][0], tiles["mean_consistency"][0]] == pytest.approx([0.21, 0.14], abs=0.015)


def test_brainnetome_against_shirer_gives_the_published_modules():
    measures = {"flexibility": {"modules": ATLASES / "atlas-Shirer_dseg.nii.gz"}}
    regions = build_network(
        regional(regions=246), atlas=BRAINNETOME, windows={"length": 30}, nodes="atlas", measures=measures
    ).tables["regions"]
    published = read(ATLASES / "atlas-Brainnetome_dseg.tsv")["network"]
    outside = ~published.str.contains("asal")
    assert outside.sum() == 226
    spelled = {"AntSal": "AnteriorSalience", "PostSal": "PosteriorSalience", "LECN": "LeftECN", "RECN": "RightECN"}
    spelled |= {"PrimVisual": "PrimaryVisual", "Visuospatial": "TaskPositive"}
    assert (regions["home_module"].replace(spelled) == published)[outside].sum() >= 205


def test_abide_with_its_constant_region(tmp_path, cli):
    people = ["0051062", "0050952"]
    words = [
        "--spec",
        "motifs",
        "--atlas",
        ATLASES / "atlas-CC200_dseg.nii.gz",
        "--participant-label",
        *people,
        "--no-reports",
    ]
    assert "CC200_43" in cli(DATA / "abide", tmp_path, "participant", *words)
    assert read(next(tmp_path.rglob("sub-0051062*_layers.tsv")))["n_nodes"].tolist() == [199] * 3


def test_blocks_gives_tables_by_condition(tmp_path, cli):
    modules = save_table(tmp_path / "modules.tsv", {"index": range(1, 27), "module": ["left"] * 13 + ["right"] * 13})
    (tmp_path / "spec.yaml").write_text(
        "spec_version: 1\nnetworks:\n  net:\n    windows: {length: 9, step: 1}\n    nodes: atlas\n"
        f"    measures: {{flexibility: {{modules: {modules.name}}}}}\n"
    )
    for level in ("participant", "group"):
        cli(DATA / "blocks", tmp_path / "out", level, "--spec", tmp_path / "spec.yaml", "--no-reports")
    conditions = read(tmp_path / "out" / "group" / "seg-net_conditions.tsv")
    assert len(conditions) == 12 * 8
    assert set(conditions["n_layers"]) == {3}
    assert conditions["flexibility"].between(0, 1).all()


def test_schaefer_with_its_lookup_text():
    image = ATLASES / "Schaefer2018_100Parcels_7Networks_order_FSLMNI152_2mm.nii.gz"
    atlas = read_parcellation(image, table_beside(image), [])
    assert (len(atlas.ids), atlas.names[0], len(set(atlas.networks))) == (100, "7Networks_LH_Vis_1", 7)


@pytest.mark.parametrize("path", sorted(DATA.glob("fmriprep-files/confounds/*.tsv")), ids=lambda path: path.stem)
def test_real_confounds_are_regressed_out(path):
    table = Confounds.read(path, [])
    denoise = {"confounds": ["motion6", "wm_csf", "global", "acompcor", "cosine"], "dummy_scans": "auto"}
    assert len(table.choose(("auto",), [])) == 26
    volumes = len(table.table.rows)
    network = build_network(
        regional(volumes=volumes), confounds=path, denoise=denoise, windows={"bounds": [[0, volumes]]}, nodes="atlas"
    )
    series = network.timeseries(0)
    motion = read(path).filter(regex="^(trans_x|X)$").iloc[series.index, 0]
    assert series.corrwith(motion).abs().max() < 1e-6


@pytest.mark.parametrize(
    "listing", sorted(TREES.rglob("*_filelist.txt")), ids=lambda path: f"{path.parent.name} {path.stem}"
)
def test_discovery_on_real_listings(study, listing):
    names = [name for name in listing.read_text().split() if name.startswith("sub-") and "/" in name]
    person = names[0].partition("/")[0]
    names = [name for name in names if name.startswith(f"{person}/")]
    for name in names:
        path = study.root / name
        if "." in path.name:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
    images = [name for name in names if name.endswith("desc-preproc_bold.nii.gz")]
    space = "MNI152NLin2009cAsym" if any("2009c" in name for name in images) else None
    runs = Finder(open_source(study.root, None, True), Selection().narrowed({"space": space}), []).runs(person[4:])
    assert sorted(run.source.path.name for run in runs) == sorted(
        name.split("/")[-1] for name in images if (space or "") in name
    )
    for run in runs:
        assert run.sidecars[-1].name == run.source.path.name.replace(".nii.gz", ".json")
        assert run.confounds.name.startswith(run.stem.split("_space")[0].split("_echo")[0])
        if space:
            assert run.mask.name == f"{run.stem}_desc-brain_mask.nii.gz"
            assert space in run.gray.name


def test_real_participants_and_events_tables():
    for path in TREES.rglob("participants.tsv"):
        assert len(Participants(path, [], []).ids) == len(pd.read_csv(path, sep="\t"))
    for path in TREES.rglob("*_events.tsv"):
        expected = pd.read_csv(path, sep="\t")
        if "trial_type" in expected:
            expected = expected.dropna(subset=["onset", "trial_type"])
            assert [event.onset for event in parse_events(read_table(path, [], EVENT_COLUMNS), [])] == pytest.approx(
                list(expected["onset"])
            )
