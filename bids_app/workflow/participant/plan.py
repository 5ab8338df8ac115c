"""From the spec and the data set to one task for each run. Nothing is written here."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from bids_app.base.errors import (
    DataError,
    MissingInputError,
    NothingSelectedError,
    RoifluxError,
    UsageError,
    listing,
    suggest,
)
from bids_app.base.text import require_file
from bids_app.base.version import FORMAT_VERSION
from bids_app.catalog.measures import module_source, why_images
from bids_app.catalog.spec import Spec, atlas_of, same_settings, settings_of
from bids_app.formats.names import join_entities
from bids_app.inputs.atlases.atlas import read_parcellation
from bids_app.inputs.atlases.atlas_files import AtlasFiles, is_table, locate_atlas, locate_path, table_beside
from bids_app.inputs.atlases.modules import find_modules
from bids_app.inputs.bids.discovery import Finder, RunFiles
from bids_app.inputs.bids.selection import Selection
from bids_app.inputs.bids.source import Source
from bids_app.network.plugins import check_plugins
from bids_app.network.space import Space
from bids_app.store.derivative import Derivative
from bids_app.store.results import StoredResult
from bids_app.workflow.options import Options, log
from bids_app.workflow.participant.group_mask import GroupMasks


@dataclass(frozen=True)
class Job:
    """One network of one run."""

    target: StoredResult
    atlas: AtlasFiles | None
    provenance: dict[str, Any]


@dataclass(frozen=True)
class Task:
    """Small enough to send anywhere: it holds paths and settings, never data."""

    spec: Spec
    files: RunFiles
    jobs: tuple[Job, ...]
    group_mask: Path | None


@dataclass
class Plan:
    participants: list[str] = field(default_factory=list)
    tasks: list[Task] = field(default_factory=list)
    finished: list[str] = field(default_factory=list)
    failures: dict[str, RoifluxError] = field(default_factory=dict)
    stale: list[StoredResult] = field(default_factory=list)  # to remove before any task starts
    group_masks: GroupMasks | None = None


def make_finder(spec: Spec, source: Source, selection: Selection) -> Finder:
    atlases = dict.fromkeys(atlas_of(spec, name) for name in spec.networks)
    return Finder(source, selection, [atlas for atlas in atlases if atlas])


def make_plan(spec: Spec, source: Source, output: Derivative, options: Options) -> Plan:
    _check_resources(spec)
    if not options.force:
        _check_stored_spec(spec, output)
    plan = Plan()
    if spec.inputs.mask == "group":
        plan.group_masks = GroupMasks(make_finder(spec, source, options.shared_selection(spec)), output.logs)
    for participant, runs in _select(spec, source, options):
        plan.participants.append(participant)
        stored = list(output.results(participant))
        for run in runs:
            plan.stale += [
                result for result in stored if result.stem == run.stem and result.network not in spec.networks
            ]
            networks = _applicable(spec, run)
            try:
                group_mask = plan.group_masks.path_for(run) if plan.group_masks and run.is_image else None
                jobs = [_job(spec, name, run, source, output, group_mask) for name in networks]
            except (MissingInputError, DataError) as error:
                plan.failures[run.stem] = error
                continue
            due = tuple(job for job in jobs if options.force or _is_due(job, spec))
            plan.stale += [job.target for job in due if job.target.exists]
            if due:
                plan.tasks.append(Task(spec, run, due, group_mask))
            else:
                plan.finished.append(run.stem)
    if not options.force and (foreign := [result for result in plan.stale if result.network not in spec.networks]):
        raise _other_spec(f"network '{foreign[0].network}' is not in this spec", foreign[0].folder)
    return plan


def _select(spec: Spec, source: Source, options: Options) -> list[tuple[str, list[RunFiles]]]:
    selection = options.narrowed(options.shared_selection(spec))
    finder = make_finder(spec, source, selection)
    labels = options.participant_labels or source.participants
    if absent := [label for label in labels if not (source.root / f"sub-{label}").is_dir()]:
        hint = suggest(absent[0], source.participants) if options.participant_labels else "Fetch the folder."
        raise NothingSelectedError(f"There is no participant {listing(absent)}.", hint, source.root)
    found = {label: finder.runs(label) for label in labels}
    empty = [f"sub-{label}" for label, runs in found.items() if not runs]
    if len(empty) < len(found):
        if empty:
            log.warning(f"{len(empty)} participants have no selected run: {listing(empty)}.")
        return [(label, runs) for label, runs in found.items() if runs]
    if finder.unselected:
        examples = dict.fromkeys(
            join_entities({k: v for k, v in file.entities.items() if k != "sub"}) for file in finder.unselected
        )
        raise NothingSelectedError(
            f"No run matches {selection}.", f"The runs are: {listing(examples, 8)}.", source.root
        )
    if finder.surfaces:
        raise NothingSelectedError(
            f"There are only surface files, such as {finder.surfaces[0].path.name}, and those are not supported.",
            "Give volumes (*_bold.nii.gz) or region time series (*_timeseries.tsv).",
            source.root,
        )
    raise NothingSelectedError(
        "There is no *_bold.nii[.gz] or *_timeseries.tsv under sub-*/[ses-*/]func.",
        "Give preprocessed fMRI.",
        source.root,
    )


def _applicable(spec: Spec, run: RunFiles) -> list[str]:
    needs = {name: None if run.is_image else why_images(network) for name, network in spec.networks.items()}
    names = [name for name, need in needs.items() if not need]
    for name, need in needs.items():
        if need and not (spec.networks[name].optional and names):
            raise UsageError(
                f"networks.{name}.{need} needs voxels, and this run is region time series.",
                "Use atlas nodes without consistency, as the presets flexibility and motifs do.",
                run.source.path,
            )
    return names


def _check_resources(spec: Spec) -> None:
    """Refuse at once what would make every run fail."""
    parcellations = {}
    for name, network in spec.networks.items():
        check_plugins(network)
        for path in _spec_files(spec, name):
            require_file(path)
        atlas = atlas_of(spec, name)
        measure, modules = module_source(network) or (None, None)
        if atlas and atlas.path and atlas not in parcellations:
            files = locate_path(atlas)
            parcellations[atlas] = read_parcellation(files.image, files.labels, [])
        if modules and atlas in parcellations:
            found = parcellations[atlas]
            find_modules(modules, Space(found.regions(found.ids[:0], found.ids * 0.0)), found, [])
        elif modules == "atlas" and not atlas:
            raise UsageError(
                f"networks.{name}.measures.{measure} takes its modules from the atlas, and there is none.",
                f"Give --atlas, or set {measure}.modules to a table or a template image.",
            )


def _spec_files(spec: Spec, name: str) -> Iterator[Path]:
    _, modules = module_source(spec.networks[name]) or (None, None)
    if isinstance(spec.inputs.mask, Path):
        yield spec.inputs.mask
    if isinstance(modules, Path):
        yield modules
        if not is_table(modules) and (table := table_beside(modules)):
            yield table


def _job(spec: Spec, name: str, run: RunFiles, source: Source, output: Derivative, group_mask: Path | None) -> Job:
    atlas = atlas_of(spec, name)
    files = locate_atlas(atlas, run.source, run.atlases) if atlas else None
    atlas_paths = [path for path in (files.image, files.labels) if path] if files else []
    is_own = bool(atlas and atlas.subject)
    require_file(run.source.path)
    status = run.source.path.stat()
    # Reading a whole run to hash it would take as long as analysing it.
    inputs = {run.source.path.name: f"{status.st_size} bytes, modified {int(status.st_mtime)}"}
    inputs |= {path.name: _checksum(path) for path in (*run.companions, *atlas_paths * is_own) if path.exists()}
    resources = {path.name: _checksum(path) for path in (*_spec_files(spec, name), *atlas_paths * (not is_own))}
    provenance = {
        "Sources": [f"bids:source:{run.source.path.relative_to(source.root).as_posix()}"],
        "Settings": settings_of(spec, name),
        "Resources": resources | ({"group mask": group_mask.name} if group_mask else {}),
        "Inputs": inputs,
        "SkippedNetworks": [key for key in spec.networks if key not in _applicable(spec, run)],
    }
    return Job(output.result(run.source.entities, run.stem, name), files, provenance)


def _checksum(path: Path) -> str:
    require_file(path)
    status = path.stat()
    return _hash_file(path, status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=64)
def _hash_file(path: Path, *_: int) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_due(job: Job, spec: Spec) -> bool:
    """Whether the job must run. A result with other settings is never replaced unasked."""
    target, wanted = job.target, job.provenance
    if not target.exists:
        return True
    record = target.record
    if not same_settings(record["Settings"], spec, target.network):
        raise _other_spec(f"network '{target.network}' of {target.stem} has other settings", target.folder)
    if record["Sources"] != wanted["Sources"]:
        raise _other_spec(f"{target.stem} was made from {record['Sources'][0]}", target.folder)
    is_same = all(record[key] == wanted[key] for key in ("Inputs", "Resources"))
    return not (is_same and record["FormatVersion"] == FORMAT_VERSION and target.is_whole)


def _check_stored_spec(spec: Spec, output: Derivative) -> None:
    if not output.spec_path.exists():
        return
    stored = output.stored_spec()
    for name in stored.networks:
        if name in spec.networks and settings_of(stored, name) == settings_of(spec, name):
            continue
        if next(output.results(network=name), None):
            raise _other_spec(differences(stored, spec, name), output.root)


def differences(stored: Spec, spec: Spec, name: str) -> str:
    if name not in spec.networks or name not in stored.networks:
        return f"network '{name}' is in only one of the two"

    def changed(old: Any, new: Any, keys: tuple[str, ...]) -> Iterator[str]:
        if isinstance(old, dict) and isinstance(new, dict):
            for key in old | new:
                yield from changed(old.get(key), new.get(key), (*keys, key))
        elif old != new:
            yield ".".join(keys)

    return f"it differs in {listing(changed(settings_of(stored, name), settings_of(spec, name), ()), 5)}"


def _other_spec(detail: str, folder: Path) -> UsageError:
    return UsageError(
        f"The output folder holds results of another spec: {detail}.",
        "Use a new folder, or --force to replace them.",
        folder,
    )
