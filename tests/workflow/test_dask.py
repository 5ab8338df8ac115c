import psutil
import pytest
from distributed import Client, LocalCluster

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
    cli(*study.words(reports=True), "--scheduler", study.folder / "scheduler.json")
    assert tables_in(study.out) == tables_in(study.folder / "local")
    assert (study.out / "sub-04.html").exists()

    pids = {nanny.worker_address: nanny.pid for nanny in client.cluster.workers.values()}
    process = start(*study.words(out=study.folder / "killed"), "--scheduler", client.scheduler.address)
    busy = wait_for(lambda: [address for address, tasks in client.processing().items() if tasks])
    psutil.Process(pids[busy[0]]).kill()
    printed = process.communicate()[1]
    assert process.returncode == 0, printed
    assert tables_in(study.folder / "killed") == tables_in(study.folder / "local")


def test_a_missing_scheduler_file(study, cli):
    study.image()
    assert "no such scheduler file" in cli(*study.words(), "--scheduler", study.folder / "absent.json", code=66)
