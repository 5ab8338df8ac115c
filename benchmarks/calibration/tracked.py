"""Tracked nodes: planted borders, and still ones."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy import ndimage, signal
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

from benchmarks.common import show
from bids_app import build_network
from bids_app.base.seeds import Seed
from bids_app.base.threads import thread_map
from bids_app.simulate.brain import make_brain, simulate_run
from bids_app.simulate.settings import Simulation

WINDOWS = {"length": 40}
BAND = {"confounds": ["motion6", "wm_csf"], "detrend": "linear", "band": [0.01, 0.08]}
SIGNALS = ("fading", "noisier", "even")


def planted(number, move, signals="fading", **settings):
    """A run as an array, its atlas, and the truth. `signals` is one of SIGNALS."""
    settings = Simulation(**{"artifacts": 0, "seed": number, "move": (move, move)} | settings)
    brain, seed = make_brain(settings), Seed(f"tracked {number}")
    run, rng = simulate_run(brain, settings, 1, seed), (seed / signals).rng()

    def noise(rows):
        rho = settings.autocorrelation
        return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(rows, settings.volumes + 50)))[:, 50:]

    series = run.series
    if signals == "noisier":
        series = series + 5 * noise(len(series))  # the regions' signals have an SD of 10
    elif signals == "even":
        regions = 0.6**0.5 * noise(settings.modules)[brain.modules] + 0.4**0.5 * noise(settings.rois)
        of_voxel = np.repeat(run.labels.T - 1, settings.epoch, axis=1)
        series = 0.4 * regions[of_voxel, np.arange(settings.volumes)] + 0.6 * noise(len(series))
    data, atlas = np.zeros((*brain.mask.shape, settings.volumes)), np.zeros(brain.mask.shape, int)
    data[brain.mask], atlas[brain.mask] = series, brain.labels
    return data, atlas, run


def _stability(labels):
    best = []
    for before, after in itertools.pairwise(labels):
        shared = contingency_matrix(before, after)
        best += list((shared / (shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared)).max(axis=1))
    return np.mean(best)


def recovery(number, move, signals, nodes):
    data, atlas, run = planted(number, move, signals)
    network = build_network(data, atlas=atlas, windows=WINDOWS, nodes=nodes, measures={"stability": {}}, seed=number)
    indices = [adjusted_rand_score(own, network.labels(layer)[atlas > 0]) for layer, own in enumerate(run.labels)]
    return {
        "index": np.mean(indices),
        "stability": network.tables["summary"]["stability"].item(),
        "true": _stability(run.labels),
    }


def tracked_borders(_):
    """planted borders with switch_cost auto, over 10 simulations in each case"""
    for signals, move in itertools.product(SIGNALS, (0, 0.1, 0.8)):
        tracked, grown = (
            pd.DataFrame(recovery(number, move, signals, nodes) for number in range(100, 110))
            for nodes in ("tracked", "greedy")
        )
        what, errors = f"{signals} signals, chance {move}", (tracked["stability"] - tracked["true"]).abs()
        floor, ahead = max(grown["index"].mean(), 0.9 if move < 0.8 else 0), (tracked["index"] > grown["index"]).sum()
        detail = f"grown {grown['index'].mean():.2f}; ahead in {ahead}"
        show(f"{what}: adjusted Rand index", tracked["index"].mean(), (">=", round(floor, 3)), detail)
        detail = "true {true:.2f}, tracked {stability:.2f}".format(**tracked.mean())
        detail += f", grown {grown['stability'].mean():.2f}; the largest error is {errors.max():.2f}"
        show(f"{what}: error of stability", errors.mean(), ("<=", 0.1), detail)


def denoised(number, move, denoise=BAND, censored=0, blur=0, tr=2, simulation=None, **network):
    """The tables of a small run with head motion, through denoising. `blur` is a Gaussian's SD in voxels."""
    settings = {"artifacts": 1, "switch": (0, 0), "voxel_size": 10} | (simulation or {})
    data, atlas, run = planted(number, move, **settings)
    confounds = pd.DataFrame(run.confounds)
    if censored:
        confounds["framewise_displacement"] = 1.0 * (np.random.default_rng(number).random(len(confounds)) < censored)
        denoise = denoise | {"censor": {"fd": 0.5}}
    data = ndimage.gaussian_filter(data, (blur, blur, blur, 0))
    network = {"windows": WINDOWS, "nodes": "tracked"} | network
    return build_network(data, atlas=atlas, tr=tr, confounds=confounds, denoise=denoise, seed=number, **network).tables


def _choice(tables):
    row = tables["switchcosts"].query("chosen").iloc[0]
    return "fixed" if np.isnan(row["held_out_gain"]) else "still" if np.isnan(row["switch_cost"]) else "moving"


CONDITIONS = {
    "no filter": {"denoise": BAND | {"band": [None, None]}},
    "autocorrelation 0.8": {"denoise": BAND | {"band": [None, None]}, "simulation": {"autocorrelation": 0.8}},
    "band-pass": {},
    "band-pass, 15% censored": {"censored": 0.15},
    "band-pass, blurred": {"blur": 1},
    "band-pass, step 10": {"windows": {"length": 40, "step": 10}},
    "modules switch": {"denoise": {}, "simulation": {"switch": (0.8, 0.8), "artifacts": 0}},
    "motion left in": {"denoise": {}, "simulation": {"artifacts": 3}},
    "band-pass, TR 0.8 s": {"tr": 0.8, "windows": {"length": 100}, "simulation": {"volumes": 600, "epoch": 100}},
}


def tracked_choice(_):
    """the share of runs in which switch_cost auto lets borders move"""
    for (what, settings), (move, runs) in itertools.product(CONDITIONS.items(), ((0, 60), (0.1, 20), (0.8, 20))):

        def choose(number, move=move, settings=settings):
            return _choice(denoised(1000 + number, move, **settings))

        found = np.array(list(thread_map(choose, range(runs), 2)))
        detail = f"of {runs}; {np.sum(found == 'fixed')} got the fixed cost"
        show(f"{what}, chance {move}", np.mean(found == "moving"), None if move else ("<=", 0.05), detail)


def tracked_surrogates(_):
    """the share of band-passed runs with tracked nodes that 19 matched surrogates flag at 0.05"""
    for cost, (move, runs) in itertools.product(("auto", 1), ((0, 100), (0.1, 10), (0.8, 10))):
        nulls = pd.concat(thread_map(partial(_nulls, move, cost), range(runs), 2), keys=range(runs))
        flagged = (nulls["p_corrected"] <= 0.05001).groupby(level=0).any()
        z = nulls.groupby("measure")["z"].mean()
        tested = z[["stability", "next_consistency_change", "turnover", "link_sd"]]
        detail = f"of {runs}; mean z: " + ", ".join(f"{name} {value:.2f}" for name, value in tested.items())
        show(f"cost {cost}, chance {move}", flagged.mean(), None if move else ("<=", 0.1), detail)


def _nulls(move, cost, number):
    """Every second run is censored too."""
    return denoised(
        2000 + number,
        move,
        censored=0.15 * (number % 2),
        simulation={"voxel_size": 13, "rois": 16},
        nodes={"method": "tracked", "switch_cost": cost},
        measures={"consistency": {"between_pairs": 100}, "stability": {}, "turnover": {}, "links": {}},
        surrogates={"n": 19},
    )["nulls"]
