"""Cores, job scripts and files that are open elsewhere."""

import os
import pickle
import subprocess
import sys

import h5py
import pytest

from bids_app.base.runtime import available_cores
from bids_app.store.storage import open_hdf5
from tests.support import ROOT


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/jobs/one", {"jobs/cpu.max": "300000 100000", "jobs/one/cpu.max": "max 100000"}),
        ("0::/jobs/one", {"jobs/cpu.max": "900000 100000", "jobs/one/cpu.max": "250000 100000"}),
        ("4:memory:/x\n3:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": "300", "cpu/a/cpu.cfs_period_us": "100"}),
    ],
)
def test_nested_quotas_and_slurm_limit_the_cores(tmp_path, monkeypatch, membership, files):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    for name, text in {**files, "own": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_cores(tmp_path, tmp_path / "own") == 3
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    assert available_cores(tmp_path, tmp_path / "own") == 2


def test_the_job_scripts_take_memory_per_cpu_and_more_people_than_one_array(tmp_path):
    for number in range(1003):
        (tmp_path / "bids" / f"sub-{number:04}").mkdir(parents=True)
    stand_ins = {
        "scontrol": "echo 'MaxArraySize            = 1001'",
        # Runs the last task of an array at once.
        "sbatch": 'echo "$2" >>log; export SLURM_ARRAY_TASK_ID=${2##*-}; shift 2; "$@" >>log; echo 7',
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {"SLURM_CPUS_PER_TASK": "2", "SLURM_MEM_PER_CPU": "1500", "ROIFLUX": "echo"}
    variables = slurm | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    subprocess.run([ROOT / "examples/slurm/submit.sh", "bids", "out"], cwd=tmp_path, env=variables, check=True)
    assert (tmp_path / "log").read_text().splitlines() == [
        "--array=0-1000",
        "bids out participant --nprocs 2 --mem-mb 3000 --participant-label sub-1000",
        "--array=0-1",
        "bids out participant --nprocs 2 --mem-mb 3000 --participant-label sub-1002",
        "--dependency=afterany:7:7",
        "bids out group --nprocs 2 --mem-mb 3000",
    ]


def test_a_worker_behind_a_launcher_answers():
    """In a Windows venv, python.exe starts the interpreter as its child, so a worker's parent is not the command."""
    launcher = "import subprocess, sys; sys.exit(subprocess.call([sys.executable, *sys.argv[1:]]))"
    serve = "from bids_app.workflow.execution.worker import serve; serve()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", launcher, "-c", serve], cwd=ROOT, **pipes) as worker:
        pickle.dump(pickle.dumps((max, (3, 5), {})), worker.stdin)
        worker.stdin.flush()
        assert pickle.load(worker.stdout) == 5


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_this_process_has_open_opens_again(tmp_path, mode):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = 4
    with h5py.File(tmp_path / "a.h5", mode), open_hdf5(tmp_path / "a.h5") as file:
        assert file["x"][()] == 4
