"""Reruns, crashes and shared output folders."""

import resource
import signal
from contextlib import suppress

import psutil
import pytest

from bids_app.store.derivative import Derivative
from tests.forked import Forked
from tests.support import GROWN, STATIC, bold, start, tables_in, wait_for

SLOW = GROWN | {"surrogates": {"n": 40}}
ENDLESS = GROWN | {"surrogates": {"n": 100_000}}


def stamps(study, pattern="*_provenance.json"):
    return {path.name: path.stat().st_mtime_ns for path in study.out.glob(f"sub-*/func/{pattern}")}


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_only_what_is_new_or_changed_is_computed(study, cli):
    study.images(3)
    cli(*study.words())
    first = stamps(study)
    assert "3 already finished" in cli(*study.words())
    study.spec(grown=GROWN, static=STATIC)
    cli(*study.words())
    second = stamps(study)
    assert len(second) == 6
    assert first.items() < second.items()
    study.image("sub-02_task-a", bold(9, volumes=80))
    next(study.out.glob("sub-03/func/*_seg-static_nodes.tsv")).unlink()
    cli(*study.words())
    changed = {name.removesuffix("_provenance.json") for name, stamp in stamps(study).items() if stamp != second[name]}
    assert changed == {"sub-02_task-a_seg-grown", "sub-02_task-a_seg-static", "sub-03_task-a_seg-static"}


def test_other_settings_are_refused_and_force_leaves_nothing_stale(study, cli):
    study.images(2)
    study.spec(grown=GROWN, static=STATIC)
    cli(*study.words())
    cli(*study.words("group"))
    before = tables_in(study.out)
    study.spec(grown={"windows": {"length": 30}, "nodes": "greedy"})
    assert "windows.length" in cli(*study.words(), code=64)
    assert tables_in(study.out) == before
    cli(*study.words(), "--force", "--participant-label", "01")
    assert "mix specs" in cli(*study.words("group"), code=64)
    cli(*study.words(), "--force")
    cli(*study.words(out=study.folder / "fresh"))
    assert tables_in(study.out) == tables_in(study.folder / "fresh")
    assert len(list(study.out.rglob("sub-*"))) == len(list((study.folder / "fresh").rglob("sub-*")))


def test_another_tools_folder_is_refused(study, cli):
    study.image()
    study.out.mkdir()
    (study.out / "dataset_description.json").write_text('{"Name": "fMRIPrep"}')
    assert "another data set" in cli(*study.words(), "--force", code=64)


def test_a_job_killed_at_any_moment_ends_like_an_undisturbed_one(study, cli):
    study.images(6)
    study.spec(grown=SLOW, static=STATIC)
    cli(*study.words(out=study.folder / "calm"))
    moments = [
        lambda: (study.out / "spec.yaml").exists(),
        lambda: any(study.out.glob("sub-*/func/.*.tmp")),
        lambda: len(stamps(study)) >= 3,
        lambda: any(study.out.glob("sub-05/func/*")),
    ]
    for moment in moments:
        process = Forked(*study.words(), "--nprocs", 2)
        wait_for(moment)
        workers = psutil.Process(process.pid).children()
        process.kill()
        wait_for(lambda workers=workers: all(map(is_gone, workers)))
        process.finish()
        assert process.returncode == -signal.SIGKILL
        assert all(result.is_whole for result in Derivative(study.out).results())
    cli(*study.words())
    assert tables_in(study.out) == tables_in(study.folder / "calm")
    assert not list(study.out.glob("sub-*/func/.*/*"))
    assert not Derivative(study.out).unfinished()


def test_four_processes_share_one_folder(study, cli):
    study.images(4)
    for level in ("participant", "group"):
        cli(*study.words(level, study.folder / "one"))
    processes = [Forked(*study.words(), "--participant-label", f"0{number}") for number in range(1, 5)]
    for process in processes:
        assert "is done" in process.finish()
        assert process.returncode == 0
    cli(*study.words("group"))
    assert tables_in(study.out) == tables_in(study.folder / "one")


@pytest.mark.parametrize("most", [100, 2500, 12_000], ids=["the description", "a table", "HDF5"])
def test_a_disk_that_takes_no_more_gives_74_and_no_partial_result(study, cli, most):
    study.images(2)
    cli(*study.words(out=study.folder / "calm"))
    process = Forked(*study.words(), prepare=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most)))
    printed = process.finish()
    assert process.returncode == 74, printed
    assert "Check free space" in printed
    assert not list(study.out.glob("sub-*/func/*"))
    cli(*study.words())
    assert tables_in(study.out) == tables_in(study.folder / "calm")


def busy_worker(process, seconds):
    """The first child that has worked this long. By then it has been given a task."""

    def found():
        with suppress(psutil.NoSuchProcess):
            return [child for child in psutil.Process(process.pid).children() if child.cpu_times().user > seconds]

    return wait_for(found, pause=0.02)[0]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_work_that_would_take_an_hour(study, number):
    study.image()
    study.spec(grown=ENDLESS)
    process = start(*study.words())
    try:
        worker = busy_worker(process, 0.5)
        process.send_signal(number)
        assert "Stopped" in process.communicate(timeout=30)[1]
    finally:
        process.kill()
    assert process.returncode == 128 + number
    assert is_gone(worker)


def test_a_worker_that_dies_fails_its_own_run_only(study):
    study.images(3)
    process = start(*study.words(), "--nprocs", 1)
    busy_worker(process, 0.1).kill()
    printed = process.communicate()[1]
    assert process.returncode == 1
    assert "sub-01_task-a: The worker process died" in printed
    assert sorted(name[:6] for name in stamps(study)) == ["sub-02", "sub-03"]
