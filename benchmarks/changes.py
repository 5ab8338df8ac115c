"""The test of change, over the work that it cannot do without."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import in_turn, show, whole_brain
from benchmarks.surrogates import default_analyser
from bids_app import Spec
from bids_app.base.seeds import Seed
from bids_app.changes.detection import ChangeDetector
from bids_app.signal import matched
from bids_app.signal.run import Timeline
from bids_app.spec.inputs import Denoise


def change_test(_):
    """400 regions × 1,200 volumes with each region's links, over one eigendecomposition of 1,200 × 1,200"""
    rng = np.random.default_rng(0)
    rows, square = rng.normal(size=(400, 1200)), np.cov(rng.normal(size=(1200, 1500)))
    for tr in (0.72, 2):

        def test(tr=tr):
            matched._latest.clear()
            ChangeDetector(rows, Timeline(tr, np.ones(1200, bool)), None, Denoise(), Seed("")).of_regions(rows)

        with threadpool_limits(1):
            # About as long as the test, or only the shorter job would find a quiet spell of the machine.
            ours, several = in_turn(test, lambda: [np.linalg.eigh(square)[0] for _ in range(5)], rounds=5)
        eigh = several / 5
        show(f"times the eigendecomposition, TR {tr} s", ours / eigh, ("<=", 10), f"{ours:.2f} s against {eigh:.2f} s")


def local_test(folder):
    """the local test on the run's 246 tiles, in surrogates of the default preset"""
    run = default_analyser(whole_brain(folder), 2)
    space = run.analyse("static").network.space

    def test():
        ChangeDetector(run.series, run.timeline, run.confounds, Spec.load("default").denoise, Seed("")).inside_regions(
            space
        )

    with threadpool_limits(1):
        ours, two = in_turn(test, lambda: run.noise(list(run.spec.networks)), rounds=3)
    show("surrogates", 2 * ours / two, ("<=", 10), f"{ours:.2f} s against {two / 2:.2f} s")
