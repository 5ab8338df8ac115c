"""Feeding an executor within the limits on cores and memory."""

import math
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from bids_app.base.errors import RoifluxError
from bids_app.workflow.execution.executors import LocalExecutor, dask_client
from bids_app.workflow.execution.worker import on_cluster
from bids_app.workflow.options import Options

REPORT_MB = 600  # what a worker needs to draw a page


@dataclass(frozen=True)
class Call:
    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    memory_mb: float = 0


@dataclass(frozen=True)
class Scheduler:
    executor: Executor
    options: Options

    def run(self, calls: Iterable[Call]) -> Iterator[tuple[str, Any]]:
        """Each call's name and result, or error, as it ends. A call that alone is past the limit runs alone."""
        waiting = deque(calls)
        running: dict[Future[Any], Call] = {}
        most = math.inf if self.options.scheduler else self.options.nprocs
        while waiting or running:
            free = (self.options.mem_mb or math.inf) - sum(call.memory_mb for call in running.values())
            while waiting and len(running) < most and (not running or waiting[0].memory_mb <= free):
                call = waiting.popleft()
                running[self._submit(call)] = call
                free -= call.memory_mb
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                try:
                    outcome = future.result()
                except RoifluxError as error:
                    outcome = error
                except Exception as error:
                    outcome = RoifluxError(f"The worker was lost: {error!r:.300}.", "Run the same command again.")
                yield running.pop(future).name, outcome

    def _submit(self, call: Call) -> Future[Any]:
        if not self.options.scheduler:
            return self.executor.submit(call.function, *call.arguments)
        message = pickle.dumps((call.function, call.arguments))
        return self.executor.submit(on_cluster, self.options.work_dir, self.options.output_dir, message)


@contextmanager
def open_scheduler(options: Options, n_calls: int) -> Iterator[Scheduler]:
    if options.scheduler:
        with dask_client(options.scheduler) as client:
            yield Scheduler(client.get_executor(pure=False), options)
        return
    with LocalExecutor(options.nprocs, n_calls) as local:
        yield Scheduler(local, options)
