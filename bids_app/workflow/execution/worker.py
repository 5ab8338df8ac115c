"""A worker process: it takes calls on standard input and answers on standard output."""

import os
import pickle
import signal
import sys
import threading
import time
from importlib import import_module
from pathlib import Path
from typing import Any

from bids_app.base.runtime import prepare_caches


def serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a plugin prints must not get among the answers
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    import_module("bids_app.workflow.participant.task")
    while True:
        try:
            function, arguments, keywords = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        pickle.dump(function(*arguments, **keywords), answers)
        answers.flush()


def _leave_with(parent: int) -> None:
    """An orphan must not go on writing while the job is run again."""
    while os.getppid() == parent:
        time.sleep(0.1)
    os._exit(1)


def on_cluster(work_dir: Path | None, output_dir: Path, call: bytes) -> Any:
    """A Dask worker has its own home folder, and must find a cache before the call imports any kernel."""
    prepare_caches(work_dir, output_dir)
    function, arguments = pickle.loads(call)
    return function(*arguments)
