import os

from bids_app.base.runtime import SINGLE_THREADED

os.environ.update(SINGLE_THREADED)

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=300)
settings.load_profile("seeded")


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
