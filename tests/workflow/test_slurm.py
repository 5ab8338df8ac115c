"""The Slurm examples, on one node that listens on loopback. Needs root, slurmctld, slurmd and munge."""

import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import ROOT, tables_in, wait_for

pytestmark = pytest.mark.cluster
EXAMPLES = ROOT / "examples" / "slurm"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def configuration(folder):
    settings = {
        "ClusterName": "roiflux",
        "SlurmctldHost": "localhost(127.0.0.1)",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmUser": "root",
        "AuthInfo": f"socket={folder}/munge.socket",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SlurmdParameters": "config_overrides",
        "ReturnToService": 2,
        **{key: folder / key for key in ("StateSaveLocation", "SlurmdSpoolDir", "SlurmctldPidFile", "SlurmdPidFile")},
        "NodeName": "localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000",
        "PartitionName": "only Nodes=localhost Default=YES State=UP",
    }
    return "".join(f"{key}={value}\n" for key, value in settings.items())


@pytest.fixture(scope="module")
def slurm():
    """Runs a command where Slurm's tools find this cluster, and returns what it printed."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(configuration(folder))
        variables = {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        }

        def call(*words, cwd=folder):
            options = {"capture_output": True, "text": True, "timeout": 600}
            result = subprocess.run(list(map(str, words)), cwd=cwd, env=os.environ | variables, **options)
            assert result.returncode == 0, result.stderr
            return result.stdout

        def serve(*words):
            log = stack.enter_context((folder / f"{words[0]}.log").open("w"))
            process = stack.enter_context(subprocess.Popen(words, env=os.environ | variables, stdout=log, stderr=log))
            stack.callback(process.terminate)

        call("mungekey", "--create", f"--keyfile={folder}/munge.key")
        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        serve("munged", "--foreground", *(f"--{option}={folder}/munge.{name}" for option, name in files.items()))
        wait_for((folder / "munge.socket").exists)
        serve("slurmctld", "-D")
        serve("slurmd", "-D", "-N", "localhost")
        wait_for(lambda: call("sinfo", "--noheader", "--format=%t").strip() == "idle")
        yield call
        call("scancel", "--partition=only")


@pytest.fixture
def expected(study, cli):
    study.images(3)
    for level in ("participant", "group"):
        cli(*study.words(level, study.folder / "local"))
    return tables_in(study.folder / "local")


def test_the_job_array_and_its_group_job(slurm, study, expected):
    job = slurm(
        EXAMPLES / "submit.sh", study.root, study.out, "--spec", study.folder / "spec.json", cwd=study.folder
    ).strip()
    wait_for(lambda: not slurm("squeue", "--noheader"))
    assert "JobState=COMPLETED" in slurm("scontrol", "show", "job", job)
    assert len(list(study.folder.glob("slurm-*_*.out"))) == 3
    assert tables_in(study.out) == expected


def test_dask_jobqueue(slurm, study, expected):
    options = ["--spec", study.folder / "spec.json", "--jobs", 2, "--host", "127.0.0.1"]
    slurm(sys.executable, EXAMPLES / "with_dask.py", study.root, study.out, *options, cwd=study.folder)
    assert any("Start worker at" in path.read_text() for path in study.folder.glob("slurm-*.out"))
    assert tables_in(study.out) == expected
