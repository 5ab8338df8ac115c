"""The `roiflux` command."""

import io
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bids_app.base.errors import RoifluxError, from_os_error
from bids_app.base.runtime import SINGLE_THREADED, collect_garbage_rarely
from bids_app.cli import commands
from bids_app.cli.console import console
from bids_app.cli.parser import COMMANDS, app_parser


class _Stopped(BaseException):
    """A signal to stop; its argument is the signal's number."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    # Before numpy loads: BLAS would start a thread for each core, and under a process limit that fails.
    os.environ.update(SINGLE_THREADED)
    collect_garbage_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):  # an ASCII locale must not turn a name into a crash
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    name = words.pop(0) if words and words[0] in COMMANDS else "app"
    try:
        arguments = vars(COMMANDS.get(name, app_parser)().parse(words))
        with _stoppable(), console(arguments.pop("verbose", 0), arguments.pop("quiet", False)):
            getattr(commands, name)(**arguments)
    except _Stopped as stop:
        print("Stopped. Finished runs are kept, and the same command goes on from there.", file=sys.stderr)
        return 128 + stop.args[0]
    except BrokenPipeError:  # as in `roiflux motifs ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (RoifluxError, OSError) as error:
        known = error if isinstance(error, RoifluxError) else from_os_error(error)
        print(f"Error: {known}", file=sys.stderr)
        return known.exit_code
    except Exception:
        print(f"{traceback.format_exc()}Error: This is a fault in roiflux; please report it.", file=sys.stderr)
        return 1
    return 0


@contextmanager
def _stoppable() -> Iterator[None]:
    """Turn signals into an exception. As a container's first process, Python would ignore SIGTERM."""

    def stop(number: int, _: object) -> None:
        raise _Stopped(number)

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
