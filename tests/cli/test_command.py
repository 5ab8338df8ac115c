"""The command's contract: flags, exit codes and outputs."""

import json
import os
import pty
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Lock
from time import sleep
from types import SimpleNamespace

import numpy as np
import pytest
from boutiques import bosh

from bids_app import build_network
from bids_app.base.runtime import available_cores, prepare_caches
from bids_app.cli.parser import app_parser
from bids_app.workflow.execution.scheduling import Call, Scheduler
from tests.support import COMMAND, GROWN, ROOT, STATIC, bold, regional, save_image, tables_in


def python(code, *words, **variables):
    result = subprocess.run(
        [sys.executable, "-c", code, *words], capture_output=True, text=True, cwd=ROOT, env=os.environ | variables
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("words", [["--help"], ["spec", "check", "default"]])
def test_help_and_spec_check_import_nothing_heavy(words):
    code = (
        "import atexit, sys; atexit.register(lambda: print(list(sys.modules))); from bids_app.cli.main import "
        "main; main()"
    )
    loaded = python(code, *words)
    assert "'bids_app.cli.parser'" in loaded
    assert not any(f"'{name}'" in loaded for name in ("numpy", "pandas", "numba", "bids", "matplotlib"))


def test_threads_are_capped_before_numpy_loads():
    code = (
        "from bids_app.cli.main import main; main(['spec', 'list']); import numpy, threadpoolctl as t; "
        "print(t.threadpool_info())"
    )
    assert "'num_threads': 1," in python(code, OPENBLAS_NUM_THREADS="48")


def test_a_second_process_loads_kernels_from_the_cache():
    code = (
        "from bids_app import build_network; from tests.support import bold; from bids_app.network.nodes.growth "
        "import _grow;"
        "build_network(bold(), windows={'length': 30}, nodes='greedy');"
        "print(len(_grow.stats.cache_hits), len(_grow.stats.cache_misses))"
    )
    exec(code, {})
    assert python(code) == "1 0\n"


def test_the_cgroup_quota_limits_cores(tmp_path):
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    assert available_cores(tmp_path) == 1
    (tmp_path / "cpu.max").write_text("max 100000\n")
    assert available_cores(tmp_path) == len(os.sched_getaffinity(0))


def test_with_no_writable_install_or_home_caches_go_to_the_output(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"HOME": "/nonexistent"})
    monkeypatch.setattr("bids_app.base.runtime.__file__", f"{os.devnull}/runtime.py")
    prepare_caches(None, tmp_path)
    assert os.environ["NUMBA_CACHE_DIR"] == str(tmp_path / ".cache" / "numba")
    assert os.environ["MPLCONFIGDIR"] == str(tmp_path / ".cache" / "matplotlib")


def test_the_command_itself_keeps_its_kernels_in_the_work_folder_and_so_can_fork(tmp_path, monkeypatch):
    code = (
        "from bids_app.cli.main import main; main(); from bids_app.workflow.execution.forking import can_fork;"
        "from bids_app.network.nodes.growth import _grow; print(can_fork(), _grow.stats.cache_path)"
    )
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    printed = python(code, tmp_path / "absent", tmp_path / "out", "participant", "--work-dir", tmp_path)
    assert printed.startswith(f"True {tmp_path}/cache/numba")


def test_options_take_hyphens_underscores_and_aliases():
    words = ["a_b", "out", "group", "--subject_label", "1", "--n_cpus=3", "--mem", "2G", "--skip_bids_validator"]
    found = app_parser().parse(words)
    assert (found.bids_dir.name, found.participant_label, found.nprocs, found.mem_mb, found.skip_bids_validation) == (
        "a_b",
        ["1"],
        3,
        2000,
        True,
    )


def test_exit_codes(study, cli):
    study.image()
    root, out = study.root, study.out
    assert "Did you mean 'participant'" in cli(root, out, "participants", code=17)
    assert "no participant 07" in cli(*study.words(), "--participant-label", "07", code=18)
    assert "task-a" in cli(*study.words(), "--task-id", "b", code=18)
    assert "--nonsense" in cli(*study.words(), "--nonsense", code=64)
    assert "input data set" in cli(root, root, "participant", code=64)
    assert "no such folder" in cli(root / "absent", out, "participant", code=66)
    assert "no such file" in cli(*study.words(), "--atlas", "absent.nii.gz", code=66)
    assert "participant level first" in cli(root, out, "group", code=66)
    assert "in the way" in cli(root, study.atlas / "out", "participant", code=73)
    assert "dataset_description.json" in cli(study.folder, out, "participant", code=16)
    study.spec(grown=GROWN | {"window": {}})
    assert "Did you mean 'windows'" in cli(*study.words(), code=64)
    assert not out.exists()


def test_a_measure_that_needs_voxels_is_refused_before_any_work(study, cli):
    study.series("sub-01_task-a", regional())
    assert "needs voxels" in cli(*study.words(), code=64)
    assert not study.out.exists()
    study.spec({"atlas": None}, grown=GROWN | {"optional": True}, static=STATIC)
    assert "'grown' needs images, and was skipped" in cli(*study.words())


@pytest.mark.usefixtures("real_workers")
def test_an_unreadable_image_fails_its_run_only_and_is_in_the_report(study, cli):
    path = study.images(3)[1]
    path.write_bytes(path.read_bytes()[:2000])
    printed = cli(*study.words(reports=True), code=65)
    assert "1 of 3 runs failed" in printed
    assert f"{path}: The image is cut off" in printed
    assert sorted(found.name[:6] for found in study.out.rglob("*_summary.tsv")) == ["sub-01", "sub-03"]
    assert "The image is cut off" in (study.out / "sub-02.html").read_text()


def test_a_dry_run_lists_the_work_and_writes_nothing(study, cli):
    study.images(2)
    before = sorted(study.folder.rglob("*"))
    assert (
        cli(*study.words(), "--dry-run").count("60 of 60 volumes; grown: 3 windows of 20 volumes; estimated memory")
        == 2
    )
    assert sorted(study.folder.rglob("*")) == before


def test_a_dry_run_counts_only_the_voxels_that_will_be_read(study, cli):
    def estimate():
        return int(re.search(r"memory (\d+) MB", cli(*study.words(), "--dry-run"))[1])

    values = np.random.default_rng(0).integers(0, 9, (40, 40, 40, 100), np.uint8)
    study.spec({"atlas": None}, grown=GROWN)
    save_image(path := study.path("sub-01_task-a_desc-preproc_bold.nii"), values)
    full = estimate()
    values[4:] = 0
    save_image(path, values)
    assert full - estimate() >= 0.9 * values.size * 8 / 1e6


@pytest.mark.usefixtures("real_workers")
def test_results_depend_on_the_seed_and_not_on_workers(study, cli, monkeypatch):
    study.images(2)
    measures = {
        "consistency": {"between_pairs": 500},
        "communities": {"repeats": 3},
        "motifs": {"intralayer": {"density": 0.3}, "null_model": "erdos-renyi"},
    }
    network = {"windows": {"length": 20}, "measures": measures, "surrogates": {"n": 4}}
    study.spec(random=network | {"nodes": "random"}, grown=network | {"nodes": "greedy"})

    def tables(name, *options):
        cli(*study.words(out=study.folder / name), *options)
        return tables_in(study.folder / name)

    build_network(bold(), **network | {"nodes": "greedy"})  # or each worker would load the kernels
    serial = tables("serial", "--nprocs", 1)
    assert tables("threads", "--nprocs", 4) == serial
    assert tables("alone", "--participant-label", "02").items() < serial.items()
    assert tables("seeded", "--random-seed", 1) != serial
    monkeypatch.setattr("bids_app.workflow.execution.executors.can_fork", lambda: False)  # as in a notebook
    assert tables("spawned", "--nprocs", 2) == serial


@pytest.mark.parametrize(("mem_mb", "most"), [(None, 4), (250, 2), (50, 1)])
def test_memory_limits_the_runs_in_flight(mem_mb, most):
    running, seen, lock = set(), [], Lock()

    def work(name):
        with lock:
            running.add(name)
            seen.append(len(running))
        sleep(0.2)
        running.remove(name)

    with ThreadPoolExecutor(8) as pool:
        scheduler = Scheduler(pool, SimpleNamespace(scheduler=None, nprocs=4, mem_mb=mem_mb))
        assert len(list(scheduler.run(Call(str(name), work, (name,), 100) for name in range(5)))) == 5
    assert max(seen) == most


@pytest.mark.usefixtures("real_workers")
def test_a_run_that_needs_more_than_the_limit_runs_alone(study, cli):
    study.images(2)
    assert cli(*study.words(), "--mem-mb", 100).count("It will run alone") == 2


def test_a_terminal_gets_bars_and_a_log_plain_lines(study, cli):
    study.image()
    assert "\x1b" not in cli(*study.words())
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [*COMMAND, *study.words(), "--force"], stderr=theirs, cwd=ROOT, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    shown = ""
    with suppress(OSError):  # how Linux says that the other end is closed
        while part := os.read(ours, 4096):
            shown += part.decode(errors="replace")
    os.close(ours)
    assert process.wait() == 0
    assert "\x1b[" in shown
    assert "0/1" in shown


def test_boutiques_accepts_the_descriptor(tmp_path):
    (tmp_path / "roiflux.json").write_bytes(subprocess.check_output([*COMMAND, "--bids-exec-spec"], cwd=ROOT))
    assert bosh(["validate", str(tmp_path / "roiflux.json")]) in (None, "OK")
    assert "--mem-mb" in {
        entry.get("command-line-flag") for entry in json.loads((tmp_path / "roiflux.json").read_text())["inputs"]
    }
