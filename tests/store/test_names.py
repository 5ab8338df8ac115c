"""Output names are valid BIDS, and those of format 1 stay in use."""

import copy
import json
import shutil

import pytest

from bids_app import load
from bids_app.cli.main import main
from tests.support import STATIC, Study, read, save_table, validated

FORM = "space-MNIInfant_cohort-2_res-2"


def as_format_1(study):
    for path in list(study.out.rglob("sub-*_seg-*")):
        if path.name.endswith("_provenance.json"):
            record = json.loads(path.read_text()) | {"FormatVersion": 1}
            del record["Quality"]["StartTime"]
            path.write_text(json.dumps({key: value for key, value in record.items() if key != "Run"}))
        path.rename(path.with_name(path.name.replace("space-MNIInfant+2_seg-static_res-2", f"{FORM}_seg-static")))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("names"))
    for session in "12":
        study.image(f"sub-01_ses-{session}_task-a_{FORM}")
    study.json("bold.json", RepetitionTime=2, StartTime=1)
    save_table(study.path("sub-01_ses-2_task-a_events.tsv"), {"onset": [1], "duration": [40], "trial_type": ["go"]})
    study.spec(static=STATIC)
    assert main([*map(str, study.words()), "--nprocs", "1"]) == 0
    return study


@pytest.fixture
def finished(original, tmp_path):
    study = copy.copy(original)
    study.out = shutil.copytree(original.out, tmp_path / "out")
    return study


def test_the_validator_accepts_spaces_cohorts_resolutions_and_sessions(finished, cli):
    assert len(list(finished.out.rglob("*_task-a_space-MNIInfant+2_seg-static_res-2_dseg.nii.gz"))) == 2
    report = validated(finished.out)
    assert sorted(report["summary"]["sessions"]) == ["1", "2"]
    assert "2 already finished" in cli(*finished.words())


def test_old_names_open_and_stay_unless_the_events_move(finished, cli):
    as_format_1(finished)
    old = {path: path.stat().st_mtime_ns for path in finished.out.rglob("sub-*_res-2_seg-static_*")}
    assert load(next(path for path in old if path.name.endswith("relmat.h5"))).weights(0).shape == (8, 8)
    assert "1 already finished" in cli(*finished.words())
    left = {path: path.stat().st_mtime_ns for path in old if path.exists()}
    assert left == {path: time for path, time in old.items() if "ses-1" in path.name}
    cli(*finished.words("group"))
    runs = read(finished.out / "group" / "inclusion.tsv")
    assert runs["run_name"][runs["included"]].tolist() == [f"sub-01_ses-{session}_task-a_{FORM}" for session in "12"]
