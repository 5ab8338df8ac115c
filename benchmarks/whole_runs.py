"""The command from start to end: cores, size and start-up."""

import compileall
import itertools
import os
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import bids_app
from benchmarks.common import (
    COMMAND,
    command,
    in_turn,
    released_source,
    show,
    simulated,
    time_and_memory,
    timed,
    whole_brain,
    write_spec,
)
from bids_app.inputs.bids.discovery import Finder
from bids_app.inputs.bids.selection import Selection
from bids_app.inputs.bids.source import open_source
from bids_app.simulate.settings import Simulation
from bids_app.simulate.study import ATLAS, write_study

GROWN = {"nodes": "greedy", "measures": {"consistency": {}, "stability": {}}}
_NUMBERS = itertools.count()
_ANNOUNCE_READING = """
import os, sys
first = os.environ.setdefault("FIRST_PROCESS", str(os.getpid()))
def announce(event, words):
    if event == "open" and "_bold.nii" in str(words[0]) and str(os.getpid()) != first:
        os.write(2, b"reading\\n")
sys.addaudithook(announce)
"""


def _words(folder, data, *options):
    return [data, folder / f"out{next(_NUMBERS)}", "participant", "--no-reports", *options]


def _with_people(source, folder, count):
    """A data set in which everyone's files are links to those of sub-01."""
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("sub-*", "participants.tsv"))
    for number in range(1, count + 1):
        (func := folder / f"sub-{number:04}" / "func").mkdir(parents=True)
        for path in source.glob("sub-01/func/*"):
            (func / path.name.replace("sub-01", f"sub-{number:04}")).symlink_to(path.resolve())
    return folder


def cores(folder):
    """two cores against one"""
    data = whole_brain(folder)
    command(*_words(folder, data))  # compiles
    many = _with_people(data, folder / "many", 6)
    spec = write_spec(
        folder,
        {"denoise": {"detrend": "savgol"}},
        grown=GROWN | {"windows": {"length": "100s"}, "surrogates": {"n": 99}},
    )
    for what, words in (("6 runs, the default preset", [many]), ("one run with 99 surrogates", [data, "--spec", spec])):
        one, two = (timed(lambda words=words, n=n: command(*_words(folder, *words, "--nprocs", n)), 1) for n in (1, 2))
        show(f"times faster, {what}", one / two, (">=", 1.7), f"{two:.0f} s against {one:.0f} s")


def large(folder):
    """a simulated 2 mm run: 200,000 voxels × 1,200 volumes, 400 nodes, denoising and 3 surrogates"""
    data = simulated(folder / "data", participants=1, volumes=1200, tr=0.72, voxel_size=1.945, rois=400)
    denoise = {"confounds": "auto", "detrend": "savgol", "band": [0.01, 0.1], "censor": {"fd": 0.5}}
    spec = write_spec(
        folder, {"denoise": denoise}, grown=GROWN | {"windows": {"length": "100s"}, "surrogates": {"n": 3}}
    )
    for count in (1, 2):
        seconds, memory = time_and_memory(
            *_words(folder, data, "--spec", spec, "--atlas", data / ATLAS, "--nprocs", count)
        )
        show(f"peak GB on {count} core{'s' * (count > 1)}", memory, ("<=", 5), f"{seconds:.0f} s")


def full_test(folder):
    """a 2 mm run and a 91k run of 1,200 volumes, band-passed, with 400 grown nodes and 99 surrogates, on one core"""
    denoise = {"confounds": "auto", "detrend": "savgol", "band": [0.01, 0.1], "censor": {"fd": 0.5}}
    grown = GROWN | {"windows": {"length": "100s"}, "surrogates": {"n": 99}}
    spec = write_spec(folder, {"denoise": denoise}, grown=grown)
    for what, geometry in (("2 mm", {"voxel_size": 1.945}), ("91k", {"voxel_size": 2, "surface": "cifti"})):
        settings = Simulation(participants=1, volumes=1200, tr=0.72, rois=400, **geometry)
        atlas = write_study(folder / what, settings)
        seconds, memory = time_and_memory(
            *_words(folder, folder / what, "--spec", spec, "--atlas", atlas, "--nprocs", 1)
        )
        show(f"core-hours for 1,000 runs, {what}", seconds / 3.6, detail=f"{seconds:.0f} s and {memory:.2f} GB each")


def _until_reading(folder, data):
    """Seconds from the command's start until a worker opens the run."""
    (folder / "sitecustomize.py").write_text(_ANNOUNCE_READING)
    paths = os.pathsep.join([str(folder), *sys.path])
    start = time.perf_counter()
    words = [*COMMAND, *map(str, _words(folder, data, "--quiet"))]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, env=os.environ | {"PYTHONPATH": paths}) as process:
        next(line for line in process.stderr if line.startswith("reading"))
        seconds = time.perf_counter() - start
        process.terminate()
    return seconds


def startup(folder):
    """before any work"""
    compileall.compile_dir(Path(bids_app.__file__).parent, quiet=2)  # as an installation does
    reading = min(_until_reading(folder, whole_brain(folder / str(number))) for number in range(5))
    floor = timed(lambda: subprocess.run([sys.executable, "-c", "import pandas, nibabel, numba, h5py"], check=True))
    show("seconds until the first run is read", reading, detail=f"{reading / floor:.1f} times importing libraries")
    show("seconds for --help", timed(lambda: command("--help")), ("<=", 1))


def selection(folder):
    """one participant of 1,000 against one of 10"""
    from bids import BIDSLayout

    def discover(data):
        (_,) = Finder(open_source(data, None, True), Selection(), []).runs("0007")

    def dry_run(data):
        command(*_words(folder, data, "--participant-label", "0007", "--dry-run"))

    one = simulated(folder / "one", participants=1)
    sets = [_with_people(one, folder / str(count), count) for count in (10, 1000)]
    for what, function, rounds in (("the whole command", dry_run, 3), ("discovery alone", discover, 9)):
        few, many = in_turn(*(partial(function, data) for data in sets), rounds=rounds)
        show(what, many / few, ("<=", 2), f"{many:.3f} s against {few:.3f} s")
    plain = timed(lambda: BIDSLayout(sets[1], validate=False).get(subject="0007"), 1)
    show("times faster than a plain BIDSLayout of the 1,000", plain / many, detail=f"{plain:.1f} s")


def reports(folder):
    """rendering against the default analysis of the same run, and the size of large reports"""
    words = _words(folder, whole_brain(folder), "--nprocs", 1)
    analysis, memory = time_and_memory(*words)
    rendering = timed(lambda: command(*words[:3], "--reports-only"), 2)
    show(
        "rendering over analysis",
        rendering / analysis,
        ("<=", 1),
        f"{rendering:.1f} s against {analysis:.1f} s, {memory:.2f} GB",
    )
    static = {"nodes": "atlas", "measures": {"consistency": {}, "turnover": {}, "flexibility": {}}}
    for what, step, settings in (("12 runs", 5, {"runs": 12}), ("1,000 layers", 1, {"volumes": 1039})):
        data = simulated(folder / str(step), participants=1, voxel_size=4, rois=246, **settings)
        windows = {"windows": {"length": 40, "step": step}}
        command(
            data,
            data / "out",
            "participant",
            "--atlas",
            data / ATLAS,
            "--spec",
            write_spec(folder, grown=GROWN | windows, static=static | windows),
        )
        show(f"MB for {what}", (data / "out" / "sub-01.html").stat().st_size / 1e6, ("<=", 15))


def cohort(folder):
    """the group level and its report for 1,000 people"""
    data = simulated(folder / "data", participants=1000, voxel_size=16, rois=20, volumes=160)
    test = {
        "network": "static",
        "measure": "regions.flexibility",
        "compare": {"column": "group", "levels": ["patient", "control"]},
    }
    static = {"windows": {"length": 40}, "nodes": "atlas", "measures": {"turnover": {}, "flexibility": {}}}
    words = _words(
        folder,
        data,
        "--atlas",
        data / ATLAS,
        "--spec",
        write_spec(folder, {"group": {"tests": {"t": test}}}, static=static),
    )
    command(*words)
    seconds, memory = time_and_memory(*words[:2], "group")
    show(
        "MB of group.html",
        (words[1] / "group.html").stat().st_size / 1e6,
        ("<=", 15),
        f"{seconds:.0f} s, {memory:.2f} GB",
    )


def demo(folder):
    """roiflux demo on two cores, with compiling and after it, beside release 0.2's"""
    numbers = itertools.count()

    def run(source):
        caches = folder / "caches" / source.name
        words = [*COMMAND, "demo", folder / str(next(numbers)), "--nprocs", "2", "--work-dir", caches]
        subprocess.run(words, cwd=source, check=True, capture_output=True)

    ours = partial(run, Path(bids_app.__file__).parents[1])
    show("seconds with compiling", timed(ours, 1), ("<=", 120))
    if release := released_source(folder):
        run(release)
        new, old = in_turn(ours, partial(run, release), rounds=2)
        show("once compiled, times the release's", new / old, ("<=", 0.5), f"{new:.0f} s against {old:.0f} s")
