"""Brain states and edges without windows: error rates, power, recovery, and results on real data."""

import json
import os
import shutil
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import butter, sosfiltfilt
from sklearn.metrics import adjusted_rand_score

from benchmarks.calibration import still
from benchmarks.common import DATA, show
from bids_app import Spec, build_network
from bids_app.stats.reliability import icc
from tests import planted_states as planted
from tests.support import Study, confounds, read, save_table

STUDIES = int(os.environ.get("STUDIES", 15))
PEOPLE, VOLUMES, REGIONS = 12, 150, 15
METHODS = ("kmeans", "leida", "cap", "hmm")
SETTINGS = {method: {"method": method} for method in METHODS} | {"whitened": {"method": "kmeans", "whiten": True}}
ORDINARY = {"band": [0.01, 0.08], "confounds": "auto", "censor": {"fd": 1}}
NETWORK = {"windows": {"length": 15, "step": 5}, "nodes": "atlas", "edges": {"store": False}}
PACE = {"dwell": "statesummary.dwell_time", "rate": "statesummary.switching_rate"}
PLANTED = {
    "kmeans": planted.covariances,
    "leida": planted.antiphases,
    "cap": planted.activations,
    "hmm": planted.covariances,
}


def _confounds(rng, volumes, is_censored):
    """Eight regressors, and bursts of three volumes that censor about 15% of the run."""
    table = confounds(rng.integers(2**32), volumes)
    bursts = rng.integers(volumes - 3, size=is_censored * volumes // 19)
    table.loc[np.unique(bursts[:, None] + np.arange(3)), "framewise_displacement"] = 2
    return table


class _Simulated(Study):
    """A study that has been through the participant level. Group b alone has volumes to censor."""

    def __init__(self, folder, simulate, seed, denoise, people=PEOPLE, volumes=VOLUMES, blocks=None):
        shutil.rmtree(folder, ignore_errors=True)
        super().__init__(folder)
        self.top, self.truth = {"atlas": None, "denoise": denoise, "seed": seed}, []
        names = [f"sub-{person:02}" for person in range(people)]
        for person, name in enumerate(names):
            rng = np.random.default_rng([1000 + seed, person])
            series, truth = simulate(rng, volumes, REGIONS)
            self.series(f"{name}_task-a", series)
            save_table(self.path(f"{name}_task-a_desc-confounds_timeseries.tsv"), _confounds(rng, volumes, person % 2))
            self.truth += list(truth)
        save_table(self.root / "participants.tsv", {"participant_id": names, "group": ["a", "b"] * (people // 2)})
        if blocks is not None:
            save_table(self.root / "task-a_events.tsv", planted.events(blocks))
        self.spec(self.top, net=NETWORK)
        planted.run_in_process(*self.words())

    def states(self, measures=None, **settings):
        test = {"network": "net", "compare": {"column": "group", "levels": ["a", "b"]}}
        tests = {name: test | {"measure": measure} for name, measure in (measures or {}).items()}
        self.spec(self.top | {"group": {"states": {"network": "net"} | settings, "tests": tests}}, net=NETWORK)
        planted.run_in_process(*self.words("group"))

    def outcome(self, method):
        """With hmm, held-out people also choose k."""
        self.states(PACE, **SETTINGS[method], **({"k": [2, 3], "components": 6} if method == "hmm" else {"k": 3}))
        tests = {name: self.table(f"{name}_stats").iloc[0] for name in PACE}
        return {
            **_against_noise(self),
            **{f"groups' {name} {p}": test[p] <= 0.05 for name, test in tests.items() for p in ("p", "excess_p")},
        }


def _against_noise(study):
    nulls = study.table("statenulls").set_index("measure")
    return {
        "claims": nulls["p_corrected"].min() <= 0.05,
        "z dwell": nulls["z"]["dwell_time"],
        "z score": nulls["z"]["score"],
    }


def _show_outcomes(what, outcomes, target):
    means = pd.DataFrame(outcomes).mean()
    detail = "; ".join(f"{name} {value:.2f}" for name, value in means[1:].items())
    show(what, means["claims"], target, f"of {len(outcomes)}; {detail}")


def _denoised_elsewhere(rng, volumes, regions):
    """A band-pass, then the regression of 24 motion terms with sudden movements."""
    series, truth = planted.stationary(rng, volumes, regions)
    steps = rng.standard_t(2, (volumes, 6)) * rng.standard_t(4, (volumes, 1))
    motion = np.hstack([steps, steps.cumsum(axis=0)])
    band = butter(2, [0.01, 0.08], "bandpass", fs=0.5, output="sos")
    series, motion = (sosfiltfilt(band, own, axis=0) for own in (series, np.hstack([motion, motion**2])))
    basis = np.linalg.qr(motion)[0]
    return series - basis @ (basis.T @ series), truth


def _null_studies(folder, simulate, denoise, studies, people=PEOPLE, methods=METHODS, target=("<=", 0.1)):
    outcomes = {method: [] for method in methods}
    for seed in range(studies):
        study = _Simulated(folder / "study", simulate, seed, denoise, people)
        for method in methods:
            outcomes[method].append(study.outcome(method))
    for method in methods:
        _show_outcomes(method, outcomes[method], None)
    _show_outcomes("all", [own for found in outcomes.values() for own in found], target)


def states_noise(folder):
    """stationary studies of 12 people whose states pass the test, after a band-pass, regression and censoring"""
    _null_studies(folder, planted.stationary, ORDINARY, STUDIES)


def states_noise_large(folder):
    """the same with 80 people, where a small bias would add up"""
    _null_studies(folder, planted.stationary, ORDINARY, -(-STUDIES // 3), 80, METHODS[1:], target=None)


def states_noise_elsewhere(folder):
    """stationary studies of 80 people whose denoising left no record: why the report then claims nothing"""
    _null_studies(folder, _denoised_elsewhere, {}, -(-STUDIES // 15), 80, METHODS[1:], target=None)


def _disturbed(disturb, rng, volumes, regions):
    series, truth = planted.stationary(rng, volumes, regions)
    return disturb(series.T, rng, 2, np.arange(regions)).T, truth


def _blocks(seed):
    """Each volume's condition: ten blocks of three conditions, in an order of the study's own."""
    return np.repeat(np.random.default_rng(seed).permutation(np.arange(10) % 3), VOLUMES // 10)


def _claims(study):
    """Of the test against noise, of that against the events, and of comparing the groups' links within states."""
    study.states({"links": "statelinks.z"}, whiten=True, k=3)
    return {
        **_against_noise(study),
        "events": study.table("stateagreement")["significant"].item(),
        "groups' links": study.table("links_stats")["p_corrected"].min() <= 0.05,
    }


DISTURBANCES = {
    "plain": lambda rows, *_: rows,
    "swell": still.swell,
    "spikes": still.spikes,
    "alike spikes": partial(still.spikes, alike=0.8),
}


def states_whitened(folder):
    """stationary, denoised studies with swells or spikes whose whitened states beat noise, or follow random events"""
    outcomes = []
    for place, (name, disturb) in enumerate(DISTURBANCES.items()):
        for seed in range(100 * place, 100 * place + STUDIES):
            study = _Simulated(folder / "study", partial(_disturbed, disturb), seed, ORDINARY, blocks=_blocks(seed))
            outcomes.append(_claims(study))
        _show_outcomes(name, outcomes[-STUDIES:], None)
    _show_outcomes("all", outcomes, ("<=", 0.1))


def states_disturbed(folder):
    """unfiltered stationary studies with swells or spikes: the states that beat matched surrogates, and what is left"""
    rows = []
    for place, (name, disturb) in enumerate(DISTURBANCES.items()):
        for seed in range(500 + 100 * place, 500 + 100 * place + -(-STUDIES * 2 // 3)):
            study = _Simulated(folder / "study", partial(_disturbed, disturb), seed, {})
            rows += [{"kind": name, "method": method, **_checked(study, method)} for method in SETTINGS]
    for method, simulate in (PLANTED | {"whitened": planted.covariances}).items():
        studies = (_Simulated(folder / "study", simulate, seed, {}) for seed in range(-(-STUDIES // 5)))
        rows += [{"kind": "planted", "method": method, **_checked(study, method)} for study in studies]
    table = pd.DataFrame(rows)
    print(table.groupby(["kind", "method"]).sum().to_string())
    show("still studies with a plain yes", table.loc[table["kind"] != "planted", "plain"].mean(), ("<=", 0.05))


def _checked(study, method):
    study.states(**SETTINGS[method], k=3, **{"components": 6} if method == "hmm" else {})
    said, beats = (
        str(read(study.out / "group/verdicts.tsv").query("question == 'states'")["caveats"].item()),
        _against_noise(study),
    )
    holds = beats["claims"] and "states_from_spikes" not in said
    return {
        "studies": 1,
        "matched": beats["claims"],
        "robust": holds,
        "plain": holds and "states_uneven_strength" not in said,
    }


def states_whitened_power(folder):
    """denoised studies with three planted patterns of correlation, whose states pass the test"""
    outcomes = {"whitened": [], "kmeans": [], "hmm": []}
    for seed in range(-(-STUDIES * 2 // 3)):
        study = _Simulated(folder / "study", planted.covariances, seed, ORDINARY)
        for method, found in outcomes.items():
            study.states(**SETTINGS[method], k=3, **{"components": 6} if method == "hmm" else {})
            found.append(_against_noise(study))
    for method, found in outcomes.items():
        _show_outcomes(method, found, (">=", 0.8) if method == "whitened" else None)


def states_power(folder):
    """studies with three planted states that pass the test, after the same denoising and with none"""
    for (name, denoise), (method, simulate) in product({"denoised": ORDINARY, "raw": {}}.items(), PLANTED.items()):
        studies = (_Simulated(folder / "study", simulate, seed, denoise) for seed in range(-(-STUDIES // 5)))
        outcomes = [study.outcome(method) for study in studies]
        _show_outcomes(f"{simulate.__name__}, {method}, {name}", outcomes, (">=", 0.8))


def states_recovery(folder):
    """the choice of k from 2 to 5, and the adjusted Rand index with three planted states"""
    for method in METHODS[1:]:
        found = []
        for seed in range(-(-STUDIES // 5)):
            study = _Simulated(folder / "study", PLANTED[method], seed, {}, volumes=300)
            study.states(method=method, k=[2, 3, 4, 5], surrogates=0)
            fit = study.table("statefit").query("chosen").iloc[0]
            found.append(
                (fit["k"], fit["stability"], adjusted_rand_score(study.truth, study.table("volumestates")["state"]))
            )
        k, stability, agreement = np.transpose(found)
        detail = (
            f"lowest {agreement.min():.3f}; k = 3 in {np.sum(k == 3)} of {len(k)}; stability {stability.mean():.2f}"
        )
        show(f"{PLANTED[method].__name__}, {method}", agreement.mean(), (">=", 0.9), detail)


def windowless_noise(_):
    """runs whose turnover between single volumes is flagged, after a band-pass, regression and censoring"""
    for method in ("phase", "cofluctuation", "derivative", "jackknife"):
        found = []
        for seed in range(STUDIES * 4):
            rng = np.random.default_rng([2000, seed])
            network = build_network(
                planted.stationary(rng, VOLUMES, REGIONS)[0],
                tr=2,
                confounds=_confounds(rng, VOLUMES, True),
                seed=seed,
                denoise=ORDINARY,
                windows={"length": 1},
                nodes="atlas",
                edges={"intralayer": method},
                measures={"turnover": {}},
                surrogates={"n": 19},
            )
            found.append(network.tables["nulls"].set_index("measure").loc["turnover", ["p_corrected", "z"]])
        p, z = np.array(found, float).T
        show(method, np.mean(p <= 0.05), ("<=", 0.1), f"of {len(p)}; mean z {z.mean():+.2f}")


def _show_real(group):
    fit = read(group / "seg-static_statefit.tsv")
    by_k = ", ".join(f"{k}: {stability:.2f}" for k, stability in zip(fit["k"], fit["stability"], strict=True))
    show("chosen k", fit.query("chosen")["k"].item(), detail=f"stability for k = {by_k}")
    if (path := group / "seg-static_statenulls.tsv").exists():
        for row in read(path).itertuples():
            show(row.measure, row.observed, detail=f"surrogates {row.null_mean:.3f}; p {row.p_corrected:.2f}")
    if (path := group / "seg-static_reliability.tsv").exists():
        for row in read(path).query("table == 'statesummary' and measure.str.startswith('switching')").itertuples():
            show(f"ICC of {row.measure}", row.icc, detail=f"{row.ci_low:.2f} to {row.ci_high:.2f}")
        shares = read(group / "seg-static_states.tsv").pivot(
            index="participant_id", columns=["ses", "state"], values="occupancy"
        )
        found = icc(shares.sort_index(axis=1).to_numpy().reshape(len(shares), 2, -1))["icc"]
        show("ICC of occupancy, the median state", np.median(found), detail=f"{found.min():.2f} to {found.max():.2f}")


def _real(folder, name, **states):
    """The group folder of a real study under the preset, with these settings of its states."""
    content, run = (
        Spec.load("states").model_dump(mode="json"),
        partial(planted.run_in_process, DATA / name, folder / name),
    )
    if not (folder / name).exists():
        run("participant", "--spec", "states", "--no-reports")
    content["group"]["states"] |= states
    (folder / "spec.json").write_text(json.dumps(content))
    run("group", "--no-reports", "--spec", folder / "spec.json")
    return folder / name / "group"


def states_real(folder):
    """the preset with each kind of states on the retest study and on ABIDE; only hmm gets surrogates"""
    if not DATA.is_dir():
        print("  skipped: the real data are absent")
        return
    for name, (method, settings) in product(("retest", "abide"), SETTINGS.items()):
        print(f" {name}, {method}")
        _show_real(_real(folder, name, **{"whiten": False, "surrogates": 19 * (method == "hmm")} | settings))


def states_task(folder):
    """the adjusted Rand index of four states with the four tasks of a real study, and the k that the preset chooses"""
    if not DATA.is_dir():
        print("  skipped: the real data are absent")
        return
    for method, settings in SETTINGS.items():
        group = _real(folder, "multitask", **{"whiten": False, "k": 4, "surrogates": 0} | settings)
        found = read(group / "seg-static_stateagreement.tsv").iloc[0]
        show(method, found["adjusted_rand"], (">=", 0.8) if method == "whitened" else None, f"p {found['p']:.3f}")
    _show_real(_real(folder, "multitask"))


CALIBRATIONS = [
    states_noise,
    states_noise_large,
    states_noise_elsewhere,
    states_whitened,
    states_disturbed,
    states_whitened_power,
    states_power,
    states_recovery,
    windowless_noise,
    states_real,
    states_task,
]
