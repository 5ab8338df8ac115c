"""The architecture page's example, added to a copy of the package."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from tests.support import COMMAND, ROOT, read, regional, save_table


def with_the_example(folder):
    for name in ("bids_app", "specs"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("kernels-*"))
    page = (ROOT / "docs" / "architecture.md").read_text()
    settings, module = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    field = re.search(r"`(sway: .*?)`", page)[1]
    models = folder / "bids_app" / "spec" / "measures.py"
    text = models.read_text().replace("class Measures(", f"{settings}\nclass Measures(")
    models.write_text(text.replace("    motifs: Motifs", f"    {field}\n    motifs: Motifs"))
    (folder / "bids_app" / "measures" / "sway.py").write_text(module)
    return folder


def test_a_measure_added_in_two_places_gets_surrogates_files_a_group_test_and_its_sentence(study, tmp_path):
    package = with_the_example(tmp_path / "package")
    for number in range(6):
        study.series(f"sub-{number}_task-a", regional(number))
    people = {"participant_id": [f"sub-{number}" for number in range(6)], "arm": list("aaabbb")}
    save_table(study.root / "participants.tsv", people)
    test = {"network": "net", "measure": "regions.sway", "compare": {"column": "arm", "levels": ["a", "b"]}}
    network = {"windows": {"length": 20}, "nodes": "atlas", "measures": {"sway": {}}, "surrogates": {"n": 5}}
    study.spec({"atlas": None, "group": {"tests": {"t": test}}}, net=network)
    for level in ("participant", "group"):
        words = study.words(level, reports=level == "group")
        subprocess.run([*COMMAND, *words, "--nprocs", "1"], cwd=package, check=True)

    windows = regional(0).reshape(3, 20, 12)
    expected = np.std([(np.corrcoef(window.T).sum(axis=1) - 1) / 11 for window in windows], axis=0, ddof=1)
    regions, nulls = (read(next(study.out.glob(f"sub-0/func/*_{name}.tsv"))) for name in ("regions", "nulls"))
    assert regions["sway"].to_numpy() == pytest.approx(expected, abs=1e-5)
    row = nulls.set_index("measure").loc["sway"]
    assert row["excess"] == pytest.approx(regions["sway_excess"].mean(), abs=1e-5)
    assert row["p_corrected"] == row["p_upper"]
    assert study.table("test-t_stats")[["p", "excess_p"]].notna().sum().tolist() == [12, 12]
    assert "Sway was the standard deviation" in (study.out / "group.html").read_text()
