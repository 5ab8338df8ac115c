"""A worker process: it takes calls on standard input and answers on standard output."""

import gc
import os
import pickle
import queue
import signal
import threading
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from bids_app.base.runtime import collect_garbage_rarely, keep_freed_memory, prepare_caches
from bids_app.workflow.execution.steps import send_steps_to


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a plugin prints must not get among the answers
    send_steps_to(answers)
    keep_freed_memory()
    collect_garbage_rarely()
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    import_module("bids_app.workflow.participant.task")
    gc.freeze()  # or every full collection goes through all that was imported
    while True:
        function, arguments, keywords = pickle.loads(calls.get())
        pickle.dump(function(*arguments, **keywords), answers)
        answers.flush()
        gc.collect()  # the next run needs the memory


def _listen(requests: IO[bytes], calls: "queue.SimpleQueue[bytes]") -> None:
    """The pipe ends when the parent does, and an orphan must not go on writing while the job is run again."""
    try:
        while True:
            calls.put(pickle.load(requests))
    finally:
        os._exit(1)


def on_cluster(work_dir: Path | None, output_dir: Path, call: bytes) -> Any:
    """A Dask worker has its own home folder, and must find a cache before the call imports any kernel."""
    prepare_caches(work_dir, output_dir)
    function, arguments = pickle.loads(call)
    return function(*arguments)
