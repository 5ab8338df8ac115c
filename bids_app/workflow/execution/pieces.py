"""The group level's workers: threads, or with --scheduler a Dask cluster."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from bids_app.base.runtime import prepare_caches
from bids_app.base.threads import one_library_thread
from bids_app.base.workers import Workers
from bids_app.workflow.execution.executors import dask_client
from bids_app.workflow.options import Options


class _Job:
    """A function with what its pieces share. A worker unpacks it once, after it has found a cache for kernels."""

    def __init__(self, options: Options, function: Callable[[Any, Any], Any], shared: Any) -> None:
        self.folders, self.packed = (options.work_dir, options.output_dir), pickle.dumps((function, shared))
        self.unpacked: tuple[Callable[[Any, Any], Any], Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"unpacked": None}

    def run(self, piece: Any) -> Any:
        if not self.unpacked:
            prepare_caches(*self.folders)
            self.unpacked = pickle.loads(self.packed)
        function, shared = self.unpacked
        with one_library_thread():
            return function(shared, piece)


@contextmanager
def open_workers(options: Options) -> Iterator[Workers]:
    with ExitStack() as stack:
        connect = cache(lambda: stack.enter_context(dask_client(options.scheduler or "")))

        def on_cluster(function: Callable[[Any, Any], Any], shared: Any, pieces: Sequence[Any]) -> Iterator[Any]:
            client = connect()
            # As a task, and not scattered, so that the scheduler can give it out again if a worker is lost.
            job = client.submit(pickle.loads, pickle.dumps(_Job(options, function, shared)), pure=False)
            futures = [client.submit(_Job.run, job, piece, pure=False) for piece in pieces]
            return (future.result() for future in futures)

        yield Workers(options.nprocs, on_cluster if options.scheduler else None)
