import os
import re

import numpy as np
import pandas as pd
import pytest

from bids_app import Spec
from bids_app.base.errors import DataError
from bids_app.geometry.slices import make_montage
from bids_app.plotting.borders import track_colours
from bids_app.report.methods import describe_methods
from bids_app.spec.files import presets
from tests.browser import opened
from tests.support import AFFINE, GROWN, STATIC, bold, confounds, read, regional, save_table

HOSTILE = ["<script>window.ran = 1</script>", "=SUM(1) $\\frac{$ <img src=x onerror='window.ran = 1'> _é\x01"]
EVERY = {name: {} for name in ("consistency", "stability", "flexibility")} | {
    "communities": {"repeats": 2},
    "motifs": {},
}


def test_hostile_names_stay_text(study, cli):
    study.images(4)
    save_table(
        study.folder / "cubes.tsv",
        {"index": range(1, 9), "name": [f"{HOSTILE[0]}{n}" for n in range(8)], "network": HOSTILE * 4},
    )
    save_table(study.root / "task-a_events.tsv", {"onset": [0, 60], "duration": 60, "trial_type": HOSTILE})
    save_table(
        study.root / "participants.tsv", {"participant_id": [f"sub-0{n}" for n in range(1, 5)], "group": HOSTILE * 2}
    )
    tests = {"t": {"network": "net", "measure": "regions.turnover", "compare": {"column": "group", "levels": HOSTILE}}}
    study.spec(
        {"group": {"tests": tests}},
        net={"windows": {"length": 10}, "nodes": "atlas", "measures": EVERY | {"turnover": {}}},
    )
    cli(*study.words(reports=True), "--participant-label", "01")
    cli(*study.words())
    cli(*study.words("group", reports=True))
    for name in ("sub-01.html", "group.html"):
        with opened(study.out / name) as page:
            assert page.get_by_role("cell", name=HOSTILE[0]).count()
            assert page.evaluate("window.ran") is None
    assert set(read(study.out / "group" / "seg-net_modules.tsv")["module"]) == {HOSTILE[0], f"'{HOSTILE[1]}"}


def test_reports_of_gaps_single_windows_and_empty_layers(study, cli):
    study.image("sub-01_task-gaps")
    study.image("sub-01_task-short", bold(volumes=25))
    for task, volumes in (("gaps", 60), ("short", 25)):
        table = confounds(volumes=volumes)
        table.loc[20:39, "framewise_displacement"] = 1
        save_table(study.path(f"sub-01_task-{task}_desc-confounds_timeseries.tsv"), table)
    shared = {"windows": {"length": 20}, "measures": EVERY, "surrogates": {"n": 2}, "sweep": {"nodes.min_size": [1, 3]}}
    nodes = {"grown": "greedy", "static": "atlas", "random": "random", "empty": {"min_size": 100}}
    study.spec({"denoise": {"censor": {"fd": 0.5}}}, **{name: shared | {"nodes": own} for name, own in nodes.items()})
    for level in ("participant", "group"):
        cli(*study.words(level, reports=True))
    with opened(study.out / "sub-01.html") as page:
        page.locator("nav").get_by_role("link", name="task-short").click()
        page.locator(".viewer input").first.fill("1")
        page.get_by_text("a gap", exact=False).first.wait_for()
        assert page.locator("tr", has_text="Stability").get_by_text("too few layers").count() == 8
    with opened(study.out / "group.html") as page:
        assert page.get_by_role("heading", name="Network empty").count()


def test_reports_only_needs_no_input_and_shows_only_what_ran(study, cli):
    path = study.series("sub-01_task-a", regional())
    study.spec({"atlas": None}, static=STATIC | {"surrogates": "phase"})
    for level in ("participant", "group"):
        cli(*study.words(level))
    assert not list(study.out.glob("*.html"))
    path.unlink()
    for level in ("participant", "group"):
        cli(study.root, study.out, level, "--reports-only")
    text, null = (study.out / "sub-01.html").read_text(), study.table("a_seg-static_nulls").iloc[0]
    assert f"is {null['observed']:.3g}, where noise gives {null['null_min']:.3g} to {null['null_max']:.3g}" in text
    assert "Turnover over time" in text
    assert not any(title in text for title in ("Stability map", "commonest motifs", "Switching between"))
    assert "Change or noise?" in (study.out / "group.html").read_text()


def test_a_failed_test_is_in_the_group_report(study, cli):
    study.images(2)
    study.spec(
        {"group": {"tests": {"t": {"network": "grown", "measure": "summary.stability", "associate": "age"}}}},
        grown=GROWN,
    )
    cli(*study.words())
    cli(*study.words("group", reports=True), code=66)
    assert "needs a participants table" in (study.out / "group.html").read_text()


@pytest.mark.usefixtures("real_workers")
def test_workers_draw_the_group_page_that_one_process_does_and_their_errors_are_told(study, cli, monkeypatch):
    for number in range(3):
        study.series(f"sub-0{number}_task-a", regional(number))
    tests = {"t": {"network": "static", "measure": "summary.turnover", "against": 0}}
    study.spec({"atlas": None, "group": {"tests": tests}}, static=STATIC | {"surrogates": {"n": 2}})
    cli(*study.words())
    cli(*study.words("group", reports=True), "--nprocs", 1)
    alone = (study.out / "group.html").read_text()
    cli(study.root, study.out, "group", "--reports-only", "--nprocs", 2)
    assert (study.out / "group.html").read_text() == alone

    def fail(_):
        raise DataError(f"Process {os.getpid()} failed.")

    monkeypatch.setattr("bids_app.report.group.people_blocks", fail)
    printed = cli(study.root, study.out, "group", "--reports-only", "--nprocs", 2, code=65)
    assert int(re.search(r"Process (\d+) failed", printed)[1]) != os.getpid()
    assert (study.out / "group.html").read_text() == alone


@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, 1), (-1, -1, -1)])
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_left_is_on_the_left_in_any_orientation(signs, order):
    affine = AFFINE.copy()
    affine[:3, :3] = (np.diag(signs) * (2, 3, 4))[:, order]
    montage = make_montage(np.ones((8, 9, 10), bool), affine)
    world = np.tensordot(affine[:3, :3], np.indices((8, 9, 10)), 1)
    for (left, y, first), (right, _, last) in zip(montage.labels[::3], montage.labels[1::3], strict=True):
        across = montage.fill(world[{"LR": 0, "PA": 1}[first + last]], np.nan)[y, left:right]
        across = across[~np.isnan(across)]
        assert across[0] < across[-1]
    down = montage.fill(world[1], np.nan)[: montage.labels[2][1], montage.labels[2][0]]
    assert (np.diff(down[~np.isnan(down)]) <= 0).all()  # the front is at the top


def test_a_colour_follows_the_best_overlap_and_goes_to_one_node():
    nodes = pd.DataFrame({"layer": [0, 0, 1, 1, 1, 2], "node": [1, 2, 1, 2, 3, 1]})
    links = pd.DataFrame(
        [(0, 1, 1, 0.1), (0, 1, 2, 0.6), (0, 1, 3, 0.2), (0, 2, 1, 0.5), (1, 2, 1, 0.9)],
        columns=["layer", "source", "target", "weight"],
    )
    assert track_colours(nodes, links).tolist() == [0, 1, 1, 0, 4, 0]


@pytest.mark.parametrize(
    ("preset", "cited"),
    [
        ("flexibility", ["chinichian2023", "mucha2010"]),
        ("consistency", ["guimera2005", "ryyppo2017"]),
        ("motifs", ["nurmi2019", "nurmi2024", "wernicke2006"]),
    ],
)
def test_only_the_methods_used_are_cited(preset, cited):
    assert list(describe_methods(Spec.load(preset)).cited) == cited


@pytest.mark.parametrize("preset", presets())
def test_methods_paragraphs_are_filled_in(preset):
    text = " ".join(describe_methods(Spec.load(preset)).paragraphs)
    assert "each layer was a window of" in text
    assert not any(part in text for part in ("None", "[@", "{"))
