"""Writing a simulated study as an fMRIPrep-like data set, with its atlas and its truth."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.base.arrays import Array
from bids_app.base.errors import UsageError
from bids_app.base.seeds import Seed
from bids_app.base.version import __version__
from bids_app.formats.images import Grid, Volume, write_image
from bids_app.inputs.bids.source import DESCRIPTION
from bids_app.simulate.brain import Brain, make_brain, simulate_run
from bids_app.simulate.settings import GROUPS, Simulation
from bids_app.store.derivative import Derivative
from bids_app.store.storage import atomic, to_json, write_text, write_tsv

SPACE = "space-MNI152NLin2009cAsym"
ATLAS = Path("sourcedata") / f"{SPACE}_atlas-Simulated_dseg.nii.gz"
TRUTH = Path("sourcedata") / "truth"


def write_study(root: Path, settings: Simulation) -> None:
    """Does nothing if the folder already holds this very study."""
    brain = make_brain(settings)
    maker = {"Name": "roiflux simulate", "Version": __version__, "Settings": asdict(settings)}
    description = to_json(
        {"Name": "A simulated study", "BIDSVersion": "1.10.0", "DatasetType": "derivative", "GeneratedBy": [maker]}
    )
    if root.is_dir() and any(root.iterdir()):
        if not (root / DESCRIPTION).is_file() or (root / DESCRIPTION).read_bytes() != description.encode():
            raise UsageError("The folder is not empty.", "Choose a new folder.", root)
        if (root / "participants.tsv").exists():
            return
    Derivative(root).make()
    write_text(root / DESCRIPTION, description)
    write_text(root / "task-blocks_bold.json", to_json({"RepetitionTime": settings.tr, "TaskName": "blocks"}))
    onsets = np.arange(0, settings.volumes, settings.epoch) * settings.tr
    conditions = np.where(np.arange(len(onsets)) // 3 % 2, "task", "rest")
    _table(root / "task-blocks_events.tsv", onset=onsets, duration=settings.epoch * settings.tr, trial_type=conditions)
    ids = np.arange(1, settings.rois + 1)
    _image(root / ATLAS, brain, [brain.labels], (), np.int16)
    names, modules = [f"roi{index}" for index in ids], [f"module{index + 1}" for index in brain.modules]
    _table(root / ATLAS.with_suffix("").with_suffix(".tsv"), index=ids, name=names, network=modules)
    _table(root / TRUTH / "regions.tsv", node=ids, flexible=brain.flexible)
    people = [
        f"sub-{number + 1:0{max(2, len(str(settings.participants)))}d}" for number in range(settings.participants)
    ]
    for number, person in enumerate(people):
        for run in range(1, settings.runs + 1):
            _write_run(
                root, person, f"{person}_task-blocks" + f"_run-{run}" * (settings.runs > 1), brain, settings, number % 2
            )
    ages = (Seed(str(settings.seed)) / "ages").rng().integers(20, 60, len(people))
    # Written last: it marks the study as complete.
    _table(
        root / "participants.tsv",
        participant_id=people,
        group=[GROUPS[number % 2] for number in range(len(people))],
        age=ages,
    )


def _write_run(root: Path, person: str, stem: str, brain: Brain, settings: Simulation, group: int) -> None:
    run = simulate_run(brain, settings, group, Seed(str(settings.seed)) / stem)
    folder = root / person / "func"
    _image(
        folder / f"{stem}_{SPACE}_desc-preproc_bold.nii.gz",
        brain,
        run.series.T,
        (settings.volumes,),
        np.float32,
        settings.tr,
    )
    _image(folder / f"{stem}_{SPACE}_desc-brain_mask.nii.gz", brain, [np.ones(1)], (), np.uint8)
    _table(folder / f"{stem}_desc-confounds_timeseries.tsv", **run.confounds)
    _image(root / TRUTH / f"{stem}_dseg.nii.gz", brain, run.labels, (len(run.labels),), np.int16)
    epoch, region = np.indices(run.modules.shape).reshape(2, -1)
    _table(
        root / TRUTH / f"{stem}_modules.tsv",
        epoch=epoch,
        node=region + 1,
        module=[f"module{index + 1}" for index in run.modules.ravel()],
    )


def _table(path: Path, **columns: object) -> None:
    with atomic(path) as stream:
        write_tsv(stream, pd.DataFrame(columns))


def _image(
    path: Path, brain: Brain, rows: Iterable[Array], length: tuple[int, ...], dtype: type, tr: float | None = None
) -> None:
    mask = Volume(brain.mask, Grid(brain.mask.shape, brain.affine, 4))
    with atomic(path) as stream:
        write_image(
            stream, (mask.fill(values, 0) for values in rows), (*mask.grid.shape, *length), dtype, mask.grid, tr
        )
