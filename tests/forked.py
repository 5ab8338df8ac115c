"""The command in a copy of the test's process. A new one would spend two seconds on imports."""

import os
import signal
import sys
import traceback

from bids_app.cli.main import main
from bids_app.workflow.execution import executors, forking, scheduling

_count_threads = forking.count_threads


class Forked:
    """It has real workers. `prepare` is called in the copy first."""

    def __init__(self, *words, prepare=None):
        reader, writer = os.pipe()
        self.pid, self.returncode = os.fork(), None
        if not self.pid:
            os.dup2(writer, 2)
            _become_the_command([str(word) for word in words], prepare)
        os.close(writer)
        self._printed = os.fdopen(reader)

    def kill(self):
        os.kill(self.pid, signal.SIGKILL)

    def finish(self):
        """What it printed, once it and its workers have ended."""
        with self._printed:
            text = self._printed.read()
        self.returncode = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return text


def _become_the_command(words, prepare):
    code = 99
    try:
        sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1)
        scheduling.LocalExecutor, forking.count_threads = executors.LocalExecutor, _count_threads
        if prepare:
            prepare()
        code = main(words)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)
