"""The output folder: its top-level files, its results, and its record of unfinished runs."""

import errno
import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_app.base.errors import CannotCreateError, DataError, MissingInputError, RoifluxError, UsageError
from bids_app.base.text import read_json, read_text
from bids_app.base.version import FORMAT_VERSION, __version__
from bids_app.catalog.schema import TABLES
from bids_app.catalog.spec import Spec
from bids_app.formats.names import ACQUISITION, STRATEGY_KEYS, join_entities, stem_entities
from bids_app.inputs.bids.source import DESCRIPTION, Source
from bids_app.spec.files import read_content, to_yaml
from bids_app.store.migration.folder_spec import as_the_folder_has_it
from bids_app.store.ownership import in_the_way
from bids_app.store.results import PROVENANCE, StoredResult
from bids_app.store.storage import atomic, check_format, json_if_intact, to_json, write_text

SPEC = "spec.yaml"
_OUR_SUFFIXES = (*TABLES, "relmat", "voxelmat", "coassignment", "similarity", "qc", "series", "boldmap", "provenance")
_BIDSIGNORE: tuple[str, ...] = (
    "*.html",
    "/spec.yaml",
    "/logs",
    "/group",
    *(f"*_{suffix}.*" for suffix in _OUR_SUFFIXES),
)
# BIDS has no labels on a surface under func, and none of the entities with which pipelines name their strategies.
_BIDSIGNORE += ("*_hemi-*", "*_den-*", "*.dlabel.*", *(f"*_{key}-*" for key in STRATEGY_KEYS))


@dataclass(frozen=True)
class Derivative:
    root: Path

    @property
    def top(self) -> Path:
        """Where the files of the whole study are. A draft has them elsewhere."""
        return self.root

    @property
    def spec_path(self) -> Path:
        return self.top / SPEC

    @property
    def group(self) -> Path:
        return self.top / "group"

    @property
    def logs(self) -> Path:
        return self.top / "logs"

    def page(self, name: str) -> Path:
        return self.top / f"{name}.html"

    def of(self, participant: str) -> "Derivative":
        """As much as a worker needs for one participant's report."""
        return self

    @property
    def has_results(self) -> bool:
        return any(self.results())

    def check(self, source: Source, bids_dir: Path) -> None:
        """Refuse a folder that is the input's, or another tool's. Writes nothing."""
        root, inputs = self.root.resolve(), {path.resolve() for path in (bids_dir, *source.raw_roots)}
        among_data = any(path in root.parents and root.relative_to(path).parts[0].startswith("sub-") for path in inputs)
        if root in inputs or among_data:
            raise UsageError(
                "The output folder is the input data set.", "Choose another, such as derivatives/roiflux.", self.root
            )
        self.check_ours()

    def check_ours(self) -> None:
        root = self.root.resolve()
        if not next(path for path in (root, *root.parents) if path.exists()).is_dir():
            raise CannotCreateError("A file is in the way of the output folder.", "Choose another folder.", self.root)
        if (self.root / DESCRIPTION).exists():
            description = read_json(self.root / DESCRIPTION)
            makers = description.get("GeneratedBy")
            if not (
                isinstance(makers, list)
                and makers
                and isinstance(makers[0], dict)
                and makers[0].get("Name") == "roiflux"
            ):
                raise UsageError(
                    "The output folder holds another data set.", "Choose a new or empty folder.", self.root
                )
            check_format(description, self.root / DESCRIPTION)

    def make(self) -> None:
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.root).close()
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            cause = f"The output folder cannot be written: {error.strerror}."
            raise CannotCreateError(cause, "Choose another, or check permissions and mounts.", self.root) from None

    def check_free(self, spec: Spec) -> None:
        """In a folder that is not ours yet, files with the names of our top-level ones are the user's."""
        taken = [path for path in (self.logs / "CITATION.md", self.logs / "CITATION.bib") if path.exists()]
        if self.spec_path.exists() and not self.holds(spec):
            taken.append(self.spec_path)
        if taken and not (self.root / DESCRIPTION).exists():  # last, since another job may be making the folder
            raise in_the_way(taken[0])

    def describe(self, spec: Spec, source: Source) -> None:
        """What a user has added to the description and to .bidsignore stays."""
        path, ignore, uri = self.root / DESCRIPTION, self.root / ".bidsignore", source.root.absolute().as_uri()
        earlier = read_json(path) if path.exists() else {}
        links = earlier["DatasetLinks"] if isinstance(earlier.get("DatasetLinks"), dict) else {}
        sources = earlier["SourceDatasets"] if isinstance(earlier.get("SourceDatasets"), list) else []
        others = [entry for entry in sources if entry not in ({"URL": uri}, {"URL": links.get("source")})]
        description = {"Name": "roiflux: time-varying brain networks", **earlier} | {
            "BIDSVersion": "1.11.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "roiflux", "Version": __version__}, *earlier.get("GeneratedBy", [])[1:]],
            "SourceDatasets": [{"URL": uri}, *others],
            "DatasetLinks": links | {"source": uri},
            "FormatVersion": FORMAT_VERSION,
        }
        write_text(self.top / DESCRIPTION, to_json(description))
        lines = read_text(ignore, []).splitlines() if ignore.exists() else []
        lines += [line for line in _BIDSIGNORE if line not in lines]
        write_text(self.top / ignore.name, "\n".join(lines) + "\n")
        self.store_spec(spec)

    def store_spec(self, spec: Spec) -> None:
        """A file that already says the same stays as it is. Of one that was edited by hand, `logs/` keeps a copy."""
        path = self.root / SPEC
        is_same = path.exists() and self.holds(spec)
        content = path.read_bytes() if is_same else to_yaml(spec.model_dump(mode="json")).encode()
        if not is_same and path.exists() and _is_edited(path):
            with atomic(self.logs / f"spec-{hashlib.sha256(path.read_bytes()).hexdigest()[:8]}.yaml") as stream:
                stream.write(path.read_bytes())
        with atomic(self.spec_path) as stream:
            stream.write(content)

    def holds(self, spec: Spec) -> bool:
        try:
            return Spec.load(self.root / SPEC).model_dump() == spec.model_dump()
        except RoifluxError:
            return False

    def spec_to_go_on_with(self, source: Any, spec: Spec, renew_group: bool) -> Spec:
        """`spec`, which was loaded from `source`, with the presets and defaults that made the folder's results."""
        if not (self.spec_path.exists() and self.has_results):
            return spec
        return as_the_folder_has_it(source, spec, self.stored_spec(), renew_group)

    def stored_spec(self) -> Spec:
        if not self.spec_path.exists():
            raise MissingInputError(
                "The folder holds no roiflux results.", "Run the participant level first.", self.root
            )
        return Spec.load(self.spec_path)

    def result(self, entities: dict[str, str], stem: str, network: str) -> StoredResult:
        levels = [f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities]
        return StoredResult.at(self.root.joinpath(*levels, "func"), stem, network)

    def results(self, participant: str = "*", network: str = "*") -> Iterator[StoredResult]:
        for folder in sorted(self.root.glob(f"sub-{participant}/")):
            paths = (
                path
                for level in ("", "ses-*/")
                for path in folder.glob(f"{level}func/sub-*_seg-{network}_*{PROVENANCE}")
            )
            yield from map(StoredResult.of_file, sorted(paths))

    def discard_pending(self, stem: str) -> None:
        """What a command with other settings, or one that failed, has left of this run."""
        folder = self.result(stem_entities(stem), stem, "").pending().folder
        with suppress(OSError, RoifluxError):  # the work is done, and what stays here does no harm
            for result in map(StoredResult.of_file, folder.glob(f"*_{PROVENANCE}")):
                for path in result.files()[::-1] if result.stem == stem else ():
                    path.unlink(missing_ok=True)
            folder.rmdir()

    def participants(self) -> list[str]:
        """Everyone with a result or an unfinished run."""
        names = [path.name for path in self.root.glob("sub-*/")] + [note["Run"] for note in self.unfinished()]
        return sorted({name.split("_")[0].removeprefix("sub-") for name in names})

    def mark_unfinished(self, stem: str, error: RoifluxError | None = None) -> None:
        """Noted before a run starts and kept if it fails, so that no report or group can overlook it."""
        content = {"Run": stem, "Error": error and str(error), "ExitCode": error and error.exit_code}
        write_text(self.notes_of(stem)[0], to_json(content))

    def mark_finished(self, stem: str) -> None:
        for path in self.notes_of(stem):
            path.unlink(missing_ok=True)

    def unfinished(self, participant: str = "*") -> list[dict[str, Any]]:
        paths = sorted(self.root.glob(f"logs/unfinished/sub-{participant}_*json"))
        return [note for note in map(json_if_intact, paths) if note]  # another job may just have finished one

    def notes_of(self, stem: str) -> list[Path]:
        """The run's note, and the note that its form could not be chosen, whose name is that of no form."""
        acquisition = {key: value for key, value in stem_entities(stem).items() if key in ACQUISITION}
        return [
            self.root / "logs" / "unfinished" / f"{name}_status.json" for name in (stem, join_entities(acquisition))
        ]


def _is_edited(spec_path: Path) -> bool:
    try:
        return read_text(spec_path) != to_yaml(read_content(spec_path))
    except (DataError, UsageError):
        return True
