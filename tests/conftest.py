import gc
import os
import pickle
from concurrent.futures import Executor, Future

from bids_app.base.runtime import SINGLE_THREADED, collect_garbage_rarely

os.environ.update(SINGLE_THREADED)

import pytest
from hypothesis import settings

from bids_app.workflow.execution import executors, forking, scheduling

collect_garbage_rarely()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=300)
settings.load_profile("seeded")


count_threads = forking.count_threads


def pytest_collection_finish():
    gc.freeze()  # or every full collection goes through all that was imported


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """Workers are copies of the test's process, as they are of the command's.

    Threads that only wait, such as xdist's, would make each a new process that imports everything again.
    """
    waiting = count_threads() - 1
    forking.count_threads = lambda: count_threads() - waiting


class InProcess(Executor):
    """Calls and results are pickled as for a worker, which takes longer to start than a small study does."""

    def __init__(self, *_):
        pass

    def submit(self, *call):
        function, *arguments = pickle.loads(pickle.dumps(call))
        (future := Future()).set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


@pytest.fixture(scope="session", autouse=True)
def quick_surroundings():
    """No test can cut the power, so none waits for the disk. `tests.faults` still fails each flush in turn."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scheduling, "LocalExecutor", InProcess)
        patch.setattr(os, "fsync", os.fstat)
        yield


@pytest.fixture
def real_workers(monkeypatch):
    monkeypatch.setattr(scheduling, "LocalExecutor", executors.LocalExecutor)


@pytest.fixture
def cli(capsys):
    """Run the command, check its exit code, and return all that it printed."""
    from bids_app.cli.main import main

    def call(*words, code=0):
        found = main([str(word) for word in words])
        printed = "".join(capsys.readouterr())
        assert found == code, printed
        assert "Traceback" not in printed
        return printed

    return call


@pytest.fixture
def study(tmp_path):
    from tests.support import Study

    return Study(tmp_path)
