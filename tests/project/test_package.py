"""The wheel, the sdist and a git URL, installed outside the checkout. test_demo.py runs the demo from the wheel."""

from pathlib import Path

import pytest

from bids_app.spec.files import presets
from tests.installing import installed
from tests.support import ROOT

pytestmark = pytest.mark.package


def files(root):
    paths = (path for path in (root / "bids_app").rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(root) for path in paths}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installation_has_every_file_and_its_command_runs(tmp_path, source):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    roiflux = installed(tmp_path, source)
    moved = {Path("bids_app/spec/presets", path.name) for path in (ROOT / "specs").iterdir()}
    assert files(tmp_path / "site") == files(ROOT) | moved
    assert [line.split()[0] for line in roiflux("spec", "list").splitlines()] == [*presets()]
