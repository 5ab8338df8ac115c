"""Finding one participant's runs, and the files that go with each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bids_app.base.errors import UsageError, listing
from bids_app.formats.names import FORMS, BidsFile, by_value, join_entities, output_entities, run_key
from bids_app.inputs.atlases.atlas_files import space_family, stated_space
from bids_app.inputs.bids.selection import Selection
from bids_app.inputs.bids.source import Source, files_in
from bids_app.spec.inputs import Atlas

_PLAIN_DESCRIPTIONS = ("preproc", "denoised", "residual", None)  # best first; none of them is smoothed


@dataclass(frozen=True)
class RunFiles:
    source: BidsFile
    sidecars: tuple[Path, ...]  # the most general first
    mask: Path | None
    gray: Path | None
    confounds: Path | None
    outliers: Path | None  # XCP-D's record of the volumes that it censored
    events: Path | None
    atlases: dict[str, Path]  # the run's own, by label

    @property
    def is_image(self) -> bool:
        return self.source.is_nifti

    @property
    def stem(self) -> str:
        return join_entities(output_entities(self.source.entities))

    @property
    def companions(self) -> list[Path]:
        optional = (self.mask, self.gray, self.confounds, self.outliers, self.events)
        return [*self.sidecars, *filter(None, optional)]


class Finder:
    """Indexes one participant at a time, so that the size and faults of the rest do not matter."""

    def __init__(self, source: Source, selection: Selection, atlases: Sequence[Atlas]) -> None:
        self.source, self.selection, self.atlases = source, selection, atlases
        self.unselected: list[BidsFile] = []  # for the message when nothing is left
        self.surfaces: list[BidsFile] = []
        self._top_level = cache(lambda root: [file for file in files_in(root) if "sub" not in file.entities])

    def runs(self, participant: str) -> list[RunFiles]:
        files = _index(self.source.root / f"sub-{participant}")
        functional = [
            file for file in files if file.path.parent.name == "func" and file.entities.get("sub") == participant
        ]
        self.surfaces += [file for file in functional if file.extension.endswith((".gii", "tseries.nii"))][:1]
        forms: dict[str, list[BidsFile]] = {}
        for file in filter(_is_run, functional):
            if self.selection.accepts_file(file):
                forms.setdefault(run_key(file.entities), []).append(file)
            elif len(self.unselected) < 100:
                self.unselected.append(file)
        return [
            self._with_companions(self._choose(candidates, files), files)
            for candidates in forms.values()
            if not self._is_raw_part(candidates[0], forms)
        ]

    def _is_raw_part(self, file: BidsFile, forms: dict[str, list[BidsFile]]) -> bool:
        """A single echo beside the combined run, or a phase image beside its magnitude, unless asked for."""
        combined = run_key({key: value for key, value in file.entities.items() if key != "echo"})
        magnitude = run_key({**file.entities, "part": "mag"})
        return ("echo" in file.entities and combined in forms) or (
            file.entities.get("part") == "phase" and magnitude in forms
        )

    def _choose(self, candidates: list[BidsFile], files: list[BidsFile]) -> BidsFile:
        """The one form of a run that the spec implies."""

        def prefer(wanted: Iterable[BidsFile]) -> None:
            candidates[:] = list(wanted) or candidates

        prefer(file for file in candidates if file.is_nifti)
        prefer(file for file in candidates if file.entities.get("desc") in _PLAIN_DESCRIPTIONS)
        for atlas in self.atlases if len(candidates) > 1 else ():
            if atlas.subject:
                prefer(file for file in candidates if atlas.subject in _own_atlases(file, files))
            space = stated_space(atlas)
            prefer(file for file in candidates if space and file.entities.get("space", "native") == space)
            prefer(
                file for file in candidates if space and space_family(file.entities.get("space")) == space_family(space)
            )
            name = atlas.path.name if atlas.path else f"{atlas.templateflow}{atlas.desc}"
            words = {*name.replace("-", "_").split(".")[0].split("_")}
            prefer(file for file in candidates if words & {file.entities.get("atlas"), file.entities.get("seg")})
            if atlas.path and (resolution := BidsFile.parse(atlas.path).entities.get("res")):
                prefer(
                    file
                    for file in candidates
                    if by_value("res", file.entities.get("res", "")) == by_value("res", resolution)
                )
        if len({file.entities.get("space") for file in candidates}) == 1:
            for description in _PLAIN_DESCRIPTIONS:
                prefer(file for file in candidates if file.entities.get("desc") == description)
        if len(candidates) == 1:
            return candidates[0]
        values = {key: list(dict.fromkeys(file.entities.get(key, "null") for file in candidates)) for key in FORMS}
        choices = "; ".join(f"{key}: {listing(found)}" for key, found in values.items() if len(found) > 1)
        raise UsageError(
            f"The run {run_key(candidates[0].entities)} is there in {len(candidates)} forms "
            f"({choices or listing(file.path.name for file in candidates)}).",
            "Choose one under inputs.entities in the spec, or with --bids-filter-file.",
            candidates[0].path.parent,
        )

    def _with_companions(self, run: BidsFile, files: list[BidsFile]) -> RunFiles:
        near = [file for file in files if file.path.parent in run.path.parents]
        inherited = [*self._top_level(self.source.root), *near]
        sidecars = [file for file in inherited if (file.suffix, file.extension) == (run.suffix, ".json")]
        tables = [file for file in near if file.extension == ".tsv"]
        masks = [file for file in near if file.suffix == "mask" and file.entities.get("desc", "brain") == "brain"]
        return RunFiles(
            run,
            tuple(file.path for file in _by_specificity(sidecars) if file.applies_to(run.entities)),
            _best(_in_space_of(run, masks), run, "desc"),
            _gray_matter(run, files),
            _confounds(run, tables),
            _best((file for file in tables if file.suffix == "outliers"), run, "desc"),
            self._events(run),
            _own_atlases(run, files),
        )

    def _events(self, run: BidsFile) -> Path | None:
        inside = run.path.parent.relative_to(self.source.root)
        for root in self.source.raw_roots:
            nested = [file for folder in (inside, *inside.parents[:-1]) for file in files_in(root / folder)]
            tables = [
                file for file in self._top_level(root) + nested if (file.suffix, file.extension) == ("events", ".tsv")
            ]
            if found := _best(tables, run):
                return found
        return None


def _index(folder: Path) -> list[BidsFile]:
    """pybids lists the folder. Its entities and metadata are not used: it drops cohort, scale and stat."""
    from bids.layout import BIDSLayout, BIDSLayoutIndexer

    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False)
    layout = BIDSLayout(folder, validate=False, config="derivatives", indexer=indexer)
    paths = (folder / Path(name).relative_to(layout.root) for name in layout.get_files())
    return [BidsFile.parse(path) for path in sorted(paths) if not path.name.startswith(".")]


def _is_run(file: BidsFile) -> bool:
    if file.suffix == "bold":
        return file.is_nifti
    return file.suffix == "timeseries" and file.extension in (".tsv", ".1D") and not _is_confounds(file)


def _is_confounds(file: BidsFile) -> bool:
    return file.suffix == "confounds" or file.entities.get("desc") == "confounds"


def _confounds(run: BidsFile, tables: list[BidsFile]) -> Path | None:
    own = [file for file in tables if _is_confounds(file)]
    motion = [file for file in tables if file.suffix == "motion"]
    # Some fMRIPrep releases name a multi-echo run's confounds after its first echo.
    return _best(own, run, "desc") or _best(own, run, "desc", "echo") or _best(motion, run, "desc")


def _by_specificity(files: Iterable[BidsFile]) -> list[BidsFile]:
    return sorted(files, key=lambda file: (len(file.path.parts), len(file.entities)))


def _best(files: Iterable[BidsFile], run: BidsFile, *ignoring: str) -> Path | None:
    fitting = [file for file in _by_specificity(files) if file.applies_to(run.entities, ignoring)]
    return fitting[-1].path if fitting else None


def _in_space_of(run: BidsFile, files: Iterable[BidsFile]) -> list[BidsFile]:
    return [file for file in files if file.is_nifti and file.entities.get("space") == run.entities.get("space")]


def _own_atlases(run: BidsFile, files: list[BidsFile]) -> dict[str, Path]:
    images = [file for file in _in_space_of(run, files) if file.suffix == "dseg" and "atlas" in file.entities]
    labels = {file.entities["atlas"] for file in images}
    found = {
        label: _best((file for file in images if file.entities["atlas"] == label), run, "atlas", "desc")
        for label in labels
    }
    return {label: path for label, path in found.items() if path}


def _gray_matter(run: BidsFile, files: list[BidsFile]) -> Path | None:
    def is_in_space(file: BidsFile) -> bool:
        # In anat, no space means the T1w's. In func, it means the run's own.
        space = file.entities.get("space", "T1w" if file.path.parent.name == "anat" else None)
        return space == run.entities.get("space") and file.entities.get("cohort") == run.entities.get("cohort")

    maps = [file for file in files if file.suffix == "probseg" and file.entities.get("label") == "GM" and file.is_nifti]
    maps = list(filter(is_in_space, maps))
    loose = ("label", "desc", "space", "res", "acq", "rec", "run")
    return _best(maps, run, "label", "desc", "space") or _best(maps, run, *loose)
