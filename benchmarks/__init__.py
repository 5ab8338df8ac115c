"""Speed and validation figures. Every process is single-threaded unless a benchmark says otherwise."""

import os

from bids_app.base.runtime import SINGLE_THREADED

os.environ.update(SINGLE_THREADED)
