"""The wheel, the sdist and a git URL, installed outside the checkout."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.package


def python(*words, **options):
    result = subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_works_once_installed(tmp_path, source):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)  # builds the wheel from the sdist
        (target,) = tmp_path.glob("*.whl")
    python(
        "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "--target", tmp_path / "site", target
    )
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    presets = python("-c", "from bids_app.spec.files import presets; print(*presets().values())", **options).split()
    assert len(presets) == 6
    assert all(path.startswith(str(tmp_path)) for path in presets)
    assert python(tmp_path / "site" / "bin" / "roiflux", "demo", "out", **options).count("Found") == 2
    assert (tmp_path / "out" / "group.html").exists()
