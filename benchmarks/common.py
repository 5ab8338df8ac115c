"""Inputs, clocks and the runner that the benchmarks share."""

import io
import json
import platform
import subprocess
import sys
import tempfile
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import psutil

from bids_app.simulate.settings import Simulation
from bids_app.simulate.study import write_study

SHARED = Path(__file__).parents[2] / "shared"
DATA = SHARED / "data"
COMMAND = [sys.executable, "-m", "bids_app"]
RELEASE = "f57a3e7"  # 0.2


def timed(function, repeats=5):
    """The shortest time of several calls; with more than one, the first may compile."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def in_turn(*functions, rounds):
    """The shortest time of each. They take turns, so that a busy spell of the machine slows them alike."""
    times = [[timed(function, 1) for function in functions] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


def command(*words):
    subprocess.run([*COMMAND, *map(str, words)], check=True, capture_output=True)


def time_and_memory(*words, program=COMMAND):
    """Seconds, and the peak in GB of the summed resident memory of the command and its workers."""
    start, peak = time.perf_counter(), 0
    with psutil.Popen([*program, *map(str, words)], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(own.memory_info().rss for own in (process, *process.children())))
            time.sleep(0.02)
    assert process.returncode == 0, words
    return time.perf_counter() - start, peak / 1e9


def released_source(folder):
    """The release's files, or None without git and the project's history."""
    try:
        packed = subprocess.check_output(["git", "-C", Path(__file__).parents[1], "archive", "--format=zip", RELEASE])
    except (OSError, subprocess.CalledProcessError):
        print("  (the release is left out: it needs git and the project's history)")
        return None
    zipfile.ZipFile(io.BytesIO(packed)).extractall(folder / "release")
    return folder / "release"


def simulated(folder, **settings):
    write_study(folder, Simulation(**settings))
    return folder


def whole_brain(folder):
    """A data set of one run with about 30,000 voxels."""
    if DATA.is_dir():
        return DATA / "wholebrain"
    print("  (on simulated data: the real run is absent)")
    return simulated(folder / "whole", participants=1, volumes=260, tr=1.5, voxel_size=3.65, rois=246)


def write_spec(folder, top=None, **networks):
    (folder / "spec.json").write_text(json.dumps({"spec_version": 1, "networks": networks} | (top or {})))
    return folder / "spec.json"


def show(what, value, target=None, detail=""):
    """`target` is a comparison and a bound, such as (">=", 25)."""
    verdict = ""
    if target:
        is_met = value >= target[1] if target[0] == ">=" else value <= target[1]
        verdict = f"{target[0]} {target[1]:,g} {'met' if is_met else 'MISSED'}"
    print(f"  {what:58} {value:>9,.{0 if value >= 100 else 3 if value < 1 else 2}f}  {verdict:16} {detail}", flush=True)


def main(benchmarks):
    """Run those named on the command line, or all. Each gets an empty folder."""
    by_name = {function.__name__: function for function in benchmarks}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(by_name)}.")
    print(f"{platform.machine()}, {psutil.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or by_name:
        print(f"{name}: {by_name[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            by_name[name](Path(folder))
