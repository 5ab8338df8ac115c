"""Both levels for many people's region series, with every link."""

import json
import re
import subprocess
import time

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.common import COMMAND, command, show, time_and_memory, write_spec

_REGIONS, _VOLUMES, _SITES = 200, 176, 20  # as in ABIDE
_COMPARE = {"network": "static", "compare": {"column": "group", "levels": ["patient", "control"]}}
_MOST = 12  # times the cost, for ten times the people


def _write_people(data, count):
    rng, sites = np.random.default_rng(0), min(_SITES, max(1, count // 10))
    names = [f"sub-{number:04}" for number in range(count)]
    for name in names:
        noise = rng.normal(size=(_VOLUMES, 7))[:, np.arange(_REGIONS) % 7] + rng.normal(size=(_VOLUMES, _REGIONS))
        (func := data / name / "func").mkdir(parents=True)
        np.savetxt(func / f"{name}_task-rest_timeseries.tsv", lfilter([1], [1, -0.5], noise, axis=0), "%.5f", "\t")
    description = {"Name": "Noise", "BIDSVersion": "1.9.0", "DatasetType": "derivative"}
    (data / "dataset_description.json").write_text(json.dumps(description))
    (data / "timeseries.json").write_text('{"RepetitionTime": 2}')
    people = {
        "participant_id": names,
        "group": np.resize(["patient", "control"], count),
        "age": rng.uniform(8, 40, count).round(1),
        "site": [f"site{number // 2 % sites}" for number in range(count)],
    }
    pd.DataFrame(people).to_csv(data / "participants.tsv", sep="\t", index=False)


def _spec(folder):
    """The default preset's static network with its links, and a max-t test of links and of regions."""
    measures = {"changes": {}, "turnover": {}, "links": {}}
    static = {"windows": {"length": "100s"}, "nodes": "atlas", "measures": measures}
    tests = {
        name: _COMPARE | {"measure": measure, "covariates": ["age", "site"], "correction": "max-t"}
        for name, measure in (("links", "links.mean"), ("regions", "regions.turnover"))
    }
    top = {"denoise": {"detrend": "savgol"}, "group": {"tests": tests}}
    return write_spec(folder, top, static=static | {"surrogates": {"method": "robust", "n": 19}})


def _costs(folder, count):
    """Seconds, peak GB and GB written, by level."""
    data, out, costs, before = folder / f"data{count}", folder / f"out{count}", {}, 0
    _write_people(data, count)
    for level, options in (("participant", ["--no-reports"]), ("group", [])):
        cost = time_and_memory(data, out, level, "--spec", _spec(folder), "--nprocs", 2, *options)
        written = sum(path.stat().st_size for path in out.rglob("*") if path.is_file()) / 1e9
        costs[level], before = (*cost, written - before), written
    return costs


def _estimate_over_time(*words):
    """What a dry run says of the group level, over what that then takes."""
    words = [*COMMAND, *map(str, words), "--nprocs", "2", "--no-reports"]
    start = time.perf_counter()
    printed = subprocess.run([*words, "--dry-run"], check=True, capture_output=True, text=True).stdout
    rehearsed = time.perf_counter() - start
    amount, unit = re.search(r"report: ([\d.]+) (\w+)", printed).groups()
    said, taken = float(amount) * {"s": 1, "min": 60, "h": 3600}[unit], time_and_memory(program=words)[0]
    detail = f"{said:.0f} s against {taken:.0f} s; the dry run took {rehearsed:.0f} s"
    show("factor by which --dry-run is off", max(said / taken, taken / said), ("<=", 2), detail)


def states_estimate(folder, people=200):
    """--dry-run's time for the preset `states`, with 200 people × 200 regions"""
    _write_people(data := folder / "data", people)
    command(data, folder / "out", "participant", "--spec", "states", "--no-reports")
    _estimate_over_time(data, folder / "out", "group")


def large_study(folder, people=1000):
    """1,000 people × 200 regions with their links, on two cores, with the group's report and no person's"""
    few, many = _costs(folder, people // 10), _costs(folder, people)
    for level in many:
        for what, small, large in zip(("seconds", "peak GB", "GB of disk"), few[level], many[level], strict=True):
            show(f"{level} level: {what}", large)
            show("  times that for a tenth of the people", large / small, ("<=", _MOST))
    _estimate_over_time(folder / f"data{people}", folder / f"out{people}", "group")
