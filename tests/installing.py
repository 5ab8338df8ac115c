"""The package, installed outside the checkout."""

import os
import subprocess
import sys

from tests.support import ROOT


def python(*words, **options):
    result = subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def installed(folder, source="wheel"):
    """Installs into `site` in the folder, and returns the command."""
    site, target = folder / "site", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        python("-m", "build", "--no-isolation", "--outdir", folder, ROOT)  # builds the wheel from the sdist
        (target,) = folder.glob("*.whl")
    python("-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "--target", site, target)
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert python("-c", "import bids_app; print(bids_app.__file__)", **options).startswith(str(site))
    return lambda *words: python(site / "bin" / "roiflux", *words, **options)
