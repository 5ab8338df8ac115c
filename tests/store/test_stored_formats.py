"""Outputs of every released format, made from the inputs in support.py, still open whole."""

import zipfile

import numpy as np
import pytest

from bids_app import load
from bids_app.base.version import FORMAT_VERSION
from tests.support import ROOT, bold, read


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_output_loads_renders_and_takes_the_group_level(study, cli, version):
    with zipfile.ZipFile(ROOT / "tests" / "stored" / f"format-{version}.zip") as archive:
        archive.extractall(study.out)
    for name in ("grown", "static"):
        network = load(next(study.out.glob(f"sub-01/func/*_seg-{name}_*relmat.h5")))
        means = [bold(1)[network.labels(2) == node][:, 40:].mean(axis=0) for node in network.weights(2).index]
        assert network.weights(2).to_numpy() == pytest.approx(np.corrcoef(means), abs=1e-6)
        assert len(network.tables) == len(list(study.out.glob(f"sub-01/func/*_seg-{name}_*.tsv")))
    stored = read(study.out / "group" / "test-t_stats.tsv")
    for level in ("participant", "group"):
        cli(study.root, study.out, level, "--reports-only")
    cli(study.root, study.out, "group", "--no-reports")
    assert read(study.out / "group" / "test-t_stats.tsv")[list(stored)].to_numpy() == pytest.approx(stored.to_numpy())
