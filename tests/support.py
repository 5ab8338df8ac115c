"""Small made-up inputs."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real data and golden files (../shared) are absent")
COMMAND = [sys.executable, "-m", "bids_app"]
SHAPE = (6, 6, 4)
AFFINE = np.array([[3.0, 0, 0, -9], [0, 3, 0, -12], [0, 0, 3, 3], [0, 0, 0, 1]])
MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
GROWN = {"windows": {"length": 20}, "nodes": "greedy", "measures": {"consistency": {}, "stability": {}}}
STATIC = {"windows": {"length": 20}, "nodes": "atlas", "measures": {"turnover": {}}}


def bold(seed=0, volumes=60, shape=SHAPE):
    return 100 + gaussian_filter(np.random.default_rng(seed).normal(size=(*shape, volumes)), (0.9, 0.9, 0.9, 0))


def cubes(shape=SHAPE):
    """Eight regions, labelled 1 to 8."""
    x, y, z = (index * 2 // size for index, size in zip(np.indices(shape), shape, strict=True))
    return (1 + 4 * x + 2 * y + z).astype(np.int16)


def regional(seed=0, volumes=60, regions=12):
    """Volumes × regions, in three correlated modules."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(volumes, 3))[:, np.arange(regions) % 3] * 0.8 + rng.normal(size=(volumes, regions))


def confounds(seed=0, volumes=60):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(0, 0.01, (volumes, 8)), columns=[*MOTION, "white_matter", "csf"])
    return table.assign(framewise_displacement=np.append(np.nan, rng.uniform(0, 0.2, volumes - 1)))


def save_image(path, values, affine=AFFINE, tr=2.0, kind=nibabel.Nifti1Image):
    image = kind(values, affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = tr
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    return path


def save_table(path, table):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(table).to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


def save_atlas(folder, labels=None):
    save_table(folder / "cubes.tsv", {"index": range(1, 9), "name": list("abcdefgh"), "network": list("XXXYYYZZ")})
    return save_image(folder / "cubes.nii.gz", cubes() if labels is None else labels)


def save_modules(folder, regions=12):
    names = [f"m{index % 3}" for index in range(regions)]
    return save_table(folder / "modules.tsv", {"index": range(1, regions + 1), "module": names})


def read(path):
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False)


def tables_in(folder):
    """The text of every table of an output folder."""
    paths = [*folder.glob("sub-*/**/*.tsv"), *folder.glob("group/*.tsv")]
    found = {path.name: path.read_text() for path in paths if not path.parent.name.startswith(".")}
    assert found
    return found


def validated(output):
    """The report of the BIDS validator, which must have no errors."""
    folder = Path(sys.executable).parent
    variables = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}", "DENO_NO_UPDATE_CHECK": "1"}
    result = subprocess.run([folder / "bids-validator-deno", "--json", output], capture_output=True, env=variables)
    report = json.loads(result.stdout)
    assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []
    return report


def start(*words, **options):
    return subprocess.Popen([*COMMAND, *map(str, words)], stderr=subprocess.PIPE, text=True, cwd=ROOT, **options)


def succeed(*words, cwd=None, **variables):
    result = subprocess.run(words, cwd=cwd, env=os.environ | variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wait_for(condition, pause=0.002):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(pause)
    return found


class Study:
    """A derivative data set, a spec file and an output folder."""

    def __init__(self, folder):
        self.folder, self.root, self.out = folder, folder / "bids", folder / "out"
        self.root.mkdir(parents=True)
        self.json("dataset_description.json", Name="test", BIDSVersion="1.10.0", DatasetType="derivative")
        self.json("bold.json", RepetitionTime=2)
        self.json("timeseries.json", RepetitionTime=2)
        self.atlas = save_atlas(folder)
        self.spec(grown=GROWN)

    def json(self, name, **content):
        self.path(name).write_text(json.dumps(content))

    def path(self, name):
        levels = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
        path = self.root.joinpath(*levels, *["func"] * bool(levels), name)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def image(self, stem="sub-01_task-a", values=None, seed=0):
        return save_image(self.path(f"{stem}_desc-preproc_bold.nii.gz"), bold(seed) if values is None else values)

    def images(self, count):
        return [self.image(f"sub-{number:02}_task-a", seed=number) for number in range(1, count + 1)]

    def series(self, stem, values):
        return save_table(self.path(f"{stem}_timeseries.tsv"), pd.DataFrame(values).add_prefix("r"))

    def spec(self, top=None, **networks):
        content = {"spec_version": 1, "atlas": str(self.atlas), "networks": networks} | (top or {})
        (self.folder / "spec.json").write_text(json.dumps(content))

    def words(self, level="participant", out=None, reports=False):
        return [
            self.root,
            out or self.out,
            level,
            "--spec",
            self.folder / "spec.json",
            *["--no-reports"] * (not reports),
        ]

    def table(self, pattern):
        (path,) = self.out.rglob(f"*{pattern}.tsv")
        return read(path)
