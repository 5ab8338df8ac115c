"""Workers that are copies of this process, and so need not import anything again."""

import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path

from bids_app.base.jit import is_cache_current
from bids_app.workflow.execution.worker import serve

_ends: set[int] = set()  # our ends of the pipes of all copies


def can_fork() -> bool:
    """Only on Linux, with no other thread that could hold a lock, and with kernels cached where a new process would."""
    return sys.platform == "linux" and count_threads() == 1 and is_cache_current()


def count_threads() -> int:
    """Those of C libraries too; 0 where the system does not tell."""
    return len(list(Path("/proc/self/task").glob("*")))


class ForkedProcess:
    """As much of `subprocess.Popen` as a worker needs."""

    def __init__(self) -> None:
        (its_input, to_it), (from_it, its_output) = os.pipe(), os.pipe()
        self._ends = {to_it, from_it}
        _ends.update(self._ends)
        sys.stdout.flush()
        sys.stderr.flush()
        self.pid = os.fork()
        if not self.pid:
            _become_worker(its_input, its_output)
        os.close(its_input)
        os.close(its_output)
        self.stdin, self.stdout = os.fdopen(to_it, "wb"), os.fdopen(from_it, "rb")
        self._code: int | None = None
        self._lock = threading.Lock()

    def poll(self) -> int | None:
        return self._reap(os.WNOHANG)

    def wait(self) -> int | None:
        return self._reap(0)

    def _reap(self, flags: int) -> int | None:
        with self._lock:
            if self._code is None and (found := os.waitpid(self.pid, flags))[0]:
                self._code = os.waitstatus_to_exitcode(found[1])
                _ends.difference_update(self._ends)
            return self._code

    def kill(self) -> None:
        if self._code is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)


def _become_worker(requests: int, answers: int) -> None:
    try:
        for end in _ends:  # a worker learns of the parent's death when the last copy of its pipe closes
            os.close(end)
        os.dup2(requests, 0)
        os.dup2(answers, 1)
        serve()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
