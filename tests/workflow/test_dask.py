from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, get_task_stream

from bids_app.base.seeds import Seed
from bids_app.base.workers import Workers
from bids_app.stats.model import one_sample
from bids_app.stats.permutation import Permuter
from bids_app.stats.permutation_tests import max_statistic
from bids_app.workflow.execution.pieces import open_workers
from tests.support import GROWN, start, tables_in, wait_for


@pytest.fixture
def client(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as connected:
        yield connected


def test_a_cluster_gives_the_same_tables_also_when_a_worker_is_killed(study, cli, client):
    study.images(4)
    study.spec(grown=GROWN | {"surrogates": {"n": 60}})
    cli(*study.words(out=study.folder / "local"))
    client.write_scheduler_file(study.folder / "scheduler.json")
    cli(*study.words(reports=True), "--scheduler", study.folder / "scheduler.json", "--participant-label", "04")
    cli(*study.words(), "--scheduler", study.folder / "scheduler.json")
    assert tables_in(study.out) == tables_in(study.folder / "local")
    assert (study.out / "sub-04.html").exists()

    def max_t(workers):
        values = np.random.default_rng(0).normal(size=(21, 5))
        return max_statistic(Permuter(values, one_sample(21), ["flip"], 1200, Seed("0"), workers=workers))

    options = SimpleNamespace(scheduler=client.scheduler.address, nprocs=1, work_dir=None, output_dir=study.out)
    with open_workers(options) as workers, get_task_stream(client) as tasks:
        assert max_t(workers).tolist() == max_t(Workers()).tolist()
    assert len(tasks.data) > 3

    pids = {nanny.worker_address: nanny.pid for nanny in client.cluster.workers.values()}
    process = start(*study.words(out=study.folder / "killed"), "--scheduler", client.scheduler.address)
    busy = wait_for(lambda: [address for address, tasks in client.processing().items() if tasks], pause=0.02)
    psutil.Process(pids[busy[0]]).kill()
    printed = process.communicate()[1]
    assert process.returncode == 0, printed
    assert tables_in(study.folder / "killed") == tables_in(study.folder / "local")


def test_a_missing_scheduler_file(study, cli):
    study.image()
    assert "no such scheduler file" in cli(*study.words(), "--scheduler", study.folder / "absent.json", code=66)
