import gc
import os
from importlib import import_module

from bids_app.base.runtime import SINGLE_THREADED

os.environ.update(SINGLE_THREADED)

import pytest
from hypothesis import settings

from bids_app.workflow.execution import forking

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


@pytest.fixture(scope="session")
def loaded_for_workers():
    """What each worker would otherwise load for itself: the reports, and the kernels of the usual networks."""
    from bids_app import build_network
    from tests.support import GROWN, bold

    import_module("bids_app.report.participant")
    for dtype in ("float32", "float64"):
        build_network(bold().astype(dtype), **GROWN | {"nodes": {"method": "greedy", "n_rois": 8}})


@pytest.fixture
def cli(capsys, loaded_for_workers):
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
