"""Edges without windows, and states, beside comet-toolbox and hmmlearn."""

import contextlib
import io
from collections import deque
from functools import partial

import numpy as np
from hmmlearn.hmm import GaussianHMM

from benchmarks.common import in_turn, show, time_and_memory, write_spec
from benchmarks.peers import SEED, _region_series
from bids_app import build_network
from bids_app.network.build import build
from bids_app.network.edges.windowless import WholeRun
from bids_app.stats.states.hmm import fit_hmm, sequences, train
from bids_app.stats.states.model import Points, leading_eigenvectors
from tests.support import Study

VOLUMES = 176


def _edges(series, method):
    """A function that goes from the series to each volume's matrix."""
    plain = build_network(series, windows={"length": 1}, nodes="atlas", edges={"intralayer": method})._network
    rows, windows = np.ascontiguousarray(series.T), [layer.window for layer in plain.layers]

    def matrices():
        network = build(rows, plain.space, windows, plain.settings, SEED, retained=np.arange(len(series)))
        return (network.weights(index) for index, window in enumerate(windows) if not window.is_gap)

    return matrices


def _beside_comet(name, ours, theirs, difference):
    own, peer = in_turn(ours, theirs, rounds=5)
    show(
        f"times faster, {name}",
        peer / own,
        (">=", 10),
        f"{own:.4f} s against {peer:.3f} s; differs by {difference:.0e}",
    )


def windowless(_):
    """each volume's edges, and LEiDA's vectors, for 176 volumes × 200 regions, beside comet-toolbox"""
    try:
        from comet import connectivity as comet
    except ImportError:
        print("  skipped: comet-toolbox is absent; pip install comet-toolbox==1.3.2 adds it")
        return
    series = _region_series(VOLUMES)
    series = series - series.mean(axis=0)  # comet's phases take the mean for signal
    first, second = np.triu_indices(series.shape[1], 1)

    def estimate(kind, **settings):
        with contextlib.redirect_stdout(io.StringIO()):
            return kind(series, **settings).estimate()

    for method, theirs in {
        "phase": partial(estimate, comet.PhaseSynchronization),
        "cofluctuation": partial(estimate, comet.EdgeConnectivity),
        "derivative": partial(estimate, comet.TemporalDerivatives, windowsize=1),
        "jackknife": partial(estimate, comet.Jackknife),
    }.items():
        ours, expected = _edges(series, method), theirs()
        expected = expected if expected.ndim == 2 else expected[first, second].T
        difference = np.abs([matrix[first, second] for matrix in ours()] - expected).max()
        _beside_comet(method, lambda ours=ours: deque(ours(), 0), theirs, difference)

    def vectors():
        return leading_eigenvectors(WholeRun(series, np.arange(VOLUMES)))

    (leida := comet.LeiDA(series)).estimate()
    is_tie = (leida.V1 > 0).mean(axis=1) == 0.5  # comet then keeps whichever sign LAPACK gave
    signs = np.where(is_tie, np.sign((leida.V1 * vectors()).sum(axis=1)), 1)[:, None]
    _beside_comet("LEiDA", vectors, leida.estimate, np.abs(vectors() - signs * leida.V1).max())


def hidden_markov(_):
    """20 Baum–Welch iterations and the Viterbi path: 5 states of 10 components in 40 runs of 176 volumes"""
    volumes = np.arange(VOLUMES)
    runs = [Points(WholeRun(own, volumes).scores, volumes) for own in np.split(_region_series(40 * VOLUMES), 40)]
    start = fit_hmm(runs, 5, SEED, components=10, iterations=1)
    data, starts = sequences(runs, start.projection)

    def ours():
        model = train(start, data, starts, 20, tolerance=0)[0]
        return model.path(model.log_densities(data), starts)

    def theirs():
        model = GaussianHMM(5, "full", n_iter=20, tol=-np.inf, init_params="", implementation="scaling")
        model.means_, model.covars_ = start.means, start.covariances
        model.startprob_, model.transmat_ = start.initial, start.transitions
        return model.fit(data.T, [VOLUMES] * 40).predict(data.T, [VOLUMES] * 40)

    own, peer = in_turn(ours, theirs, rounds=3)
    detail = f"{own:.3f} s against {peer:.2f} s; {np.mean(ours() == theirs()):.1%} of the path is the same"
    show("times faster than hmmlearn", peer / own, (">=", 1), detail)


def long_run(folder):
    """phase edges for each of 1,200 volumes × 1,000 regions, with turnover, communities and the report"""
    study = Study(folder)
    study.series("sub-01_task-rest", np.random.default_rng(0).normal(size=(1200, 1000)))
    network = {"windows": {"length": 1}, "nodes": "atlas", "edges": {"intralayer": "phase"}}
    spec = write_spec(folder, net=network | {"measures": {"turnover": {}, "communities": {"repeats": 1}}})
    seconds, memory = time_and_memory(study.root, study.out, "participant", "--spec", spec, "--nprocs", 1)
    stored = sum(path.stat().st_size for path in study.out.rglob("*") if path.is_file())
    show("peak GB", memory, ("<=", 2), f"{seconds:.0f} s; {stored / 1e6:.0f} MB stored")


BENCHMARKS = [windowless, hidden_markov, long_run]
