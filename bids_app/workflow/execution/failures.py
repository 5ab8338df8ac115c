"""A call that fails in a worker comes back as a value, so that the other calls go on."""

import traceback
from collections.abc import Callable
from typing import Any

from bids_app.base.errors import DataError, RoifluxError, from_os_error
from bids_app.base.threads import one_library_thread


def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result, or its failure as one of our errors, which any executor can send back."""
    try:
        with one_library_thread():
            return function(*arguments)
    except RoifluxError as error:
        return type(error)(error.cause, error.remedy, error.file and str(error.file))
    except OSError as error:
        return from_os_error(error)
    except MemoryError:
        return DataError("There is not enough memory for this run.", "See --dry-run for an estimate, and set --mem-mb.")
    except Exception:
        return RoifluxError(f"This is a fault in roiflux; please report it.\n{traceback.format_exc()}")
