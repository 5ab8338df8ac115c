"""The output folder: its top-level files, its results, and its record of unfinished runs."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_app.base.errors import CannotCreateError, DataError, MissingInputError, RoifluxError, UsageError
from bids_app.base.text import read_json
from bids_app.base.version import FORMAT_VERSION, __version__
from bids_app.catalog.schema import TABLES
from bids_app.catalog.spec import Spec
from bids_app.formats.names import ACQUISITION, STRATEGY_KEYS, join_entities, stem_entities
from bids_app.inputs.bids.source import DESCRIPTION, Source
from bids_app.spec.files import to_yaml
from bids_app.store.results import PROVENANCE, StoredResult
from bids_app.store.storage import check_format, to_json, write_text

_OUR_SUFFIXES = (*TABLES, "relmat", "voxelmat", "qc", "series", "boldmap", "provenance")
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
    def spec_path(self) -> Path:
        return self.root / "spec.yaml"

    @property
    def group(self) -> Path:
        return self.root / "group"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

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
            if error.strerror and ("space" in error.strerror or "quota" in error.strerror):
                raise
            cause = f"The output folder cannot be written: {error.strerror}."
            raise CannotCreateError(cause, "Choose another, or check permissions and mounts.", self.root) from None

    def describe(self, spec: Spec, source: Source) -> None:
        description = {
            "Name": "roiflux: time-varying brain networks",
            "BIDSVersion": "1.11.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "roiflux", "Version": __version__}],
            "SourceDatasets": [{"URL": source.root.absolute().as_uri()}],
            "DatasetLinks": {"source": source.root.absolute().as_uri()},
            "FormatVersion": FORMAT_VERSION,
        }
        write_text(self.root / DESCRIPTION, to_json(description))
        write_text(self.root / ".bidsignore", "\n".join(_BIDSIGNORE) + "\n")
        self.store_spec(spec)

    def store_spec(self, spec: Spec) -> None:
        write_text(self.spec_path, to_yaml(spec.model_dump(mode="json")))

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

    def participants(self) -> list[str]:
        """Everyone with a result or an unfinished run."""
        names = [path.name for path in self.root.glob("sub-*/")] + [note["Run"] for note in self.unfinished()]
        return sorted({name.split("_")[0].removeprefix("sub-") for name in names})

    def mark_unfinished(self, stem: str, error: RoifluxError | None = None) -> None:
        """Noted before a run starts and kept if it fails, so that no report or group can overlook it."""
        content = {"Run": stem, "Error": error and str(error), "ExitCode": error and error.exit_code}
        write_text(self._note(stem), to_json(content))

    def mark_finished(self, stem: str) -> None:
        """Also drops the note that the run's form could not be chosen, whose name is that of no form."""
        acquisition = {key: value for key, value in stem_entities(stem).items() if key in ACQUISITION}
        for name in (stem, join_entities(acquisition)):
            self._note(name).unlink(missing_ok=True)

    def unfinished(self, participant: str = "*") -> list[dict[str, Any]]:
        notes = []
        for path in sorted(self.logs.glob(f"unfinished/sub-{participant}_*json")):
            try:
                notes.append(read_json(path))
            except (MissingInputError, DataError):  # another job has just finished it
                continue
        return notes

    def _note(self, stem: str) -> Path:
        return self.logs / "unfinished" / f"{stem}_status.json"
