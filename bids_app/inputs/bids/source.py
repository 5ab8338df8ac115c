"""The input data set: its root, its raw data set and its participants."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bids_app.base.errors import DataError, MissingInputError, NotBidsError, UsageError, listing
from bids_app.base.text import read_json
from bids_app.formats.names import BidsFile

DESCRIPTION = "dataset_description.json"
_DERIVED_RUNS = ("*_timeseries.tsv", "*_timeseries.1D", "*tseries.nii", "*_bold.func.gii")


@dataclass(frozen=True)
class Source:
    root: Path
    raw_roots: tuple[Path, ...]  # where events and participants.tsv are looked for, in order
    is_raw: bool = False
    generated_by: str = ""  # the tool that the description names first

    @cached_property
    def participants(self) -> list[str]:
        return sorted(
            path.name[4:] for path in self.root.glob("sub-*") if "." not in path.name and "_" not in path.name
        )

    def participants_table(self) -> Path | None:
        paths = (root / "participants.tsv" for root in self.raw_roots)
        return next((path for path in paths if path.exists() or path.is_symlink()), None)


def files_in(folder: Path) -> list[BidsFile]:
    """Links count, fetched or not. A participant's folder is not a file, and no hidden file is data."""
    paths = folder.glob("*.*") if folder.is_dir() else ()
    return [BidsFile.parse(path) for path in sorted(paths) if not path.name.startswith(".")]


def open_source(bids_dir: Path, raw_dir: Path | None, validate: bool) -> Source:
    for folder, option in ((bids_dir, "BIDS_DIR"), (raw_dir, "--raw-dir")):
        if folder and not folder.is_dir():
            raise MissingInputError(
                "There is no such folder.", f"Check {option}, and in a container its mount.", folder
            )
    root, is_raw = bids_dir, False
    if _description(bids_dir, validate).get("DatasetType") != "derivative":
        inside = _derivatives(bids_dir)
        if len(inside) > 1:
            raise UsageError(
                f"The data set has {len(inside)} derivatives with functional data: {listing(inside)}.",
                "Give the one to analyse as BIDS_DIR.",
                bids_dir,
            )
        root, is_raw = (inside[0], False) if inside else (bids_dir, not _looks_processed(bids_dir))
    above = [parent.parent for parent in root.parents if parent.name == "derivatives"][:1]
    roots = [*([raw_dir] if raw_dir else []), root, *above, root / "sourcedata" / "raw"]
    return Source(root, tuple(dict.fromkeys(folder for folder in roots if folder.is_dir())), is_raw, _maker(root))


def _maker(root: Path) -> str:
    description = _description(root, validate=False)
    makers = description.get("GeneratedBy") or [description.get("PipelineDescription")]
    first = makers[0] if isinstance(makers, list) else makers
    return str(first.get("Name", "")) if isinstance(first, dict) else ""


def _description(root: Path, validate: bool) -> dict[str, object]:
    try:
        description = read_json(root / DESCRIPTION)
    except (MissingInputError, DataError) as error:
        if not validate:
            return {}
        remedy = error.remedy if (root / DESCRIPTION).is_symlink() else "Give the root of a BIDS data set"
        raise NotBidsError(error.cause, f"{remedy}, or use --skip-bids-validation.", error.file) from None
    missing = [key for key in ("Name", "BIDSVersion") if key not in description]
    if validate and missing:
        raise NotBidsError(
            f"It lacks {listing(missing)}.", "Add that, or use --skip-bids-validation.", root / DESCRIPTION
        )
    return description


def _has(root: Path, *patterns: str) -> bool:
    folders = [f"sub-*/{session}func/{task}" for session in ("", "ses-*/") for task in ("", "task-*/")]
    return any(next(root.glob(folder + name), None) for name in patterns for folder in folders)


def _looks_processed(root: Path) -> bool:
    return _has(root, "*_desc-*", "*_space-*", "*_setting-*", *_DERIVED_RUNS)


def _derivatives(root: Path) -> list[Path]:
    folders = [root / "derivatives", *sorted(root.glob("derivatives/*/")), *sorted(root.glob("derivatives/*/*/"))]
    candidates = (folder for folder in folders if not any(part.startswith("sub-") for part in folder.parts[-2:]))
    return [folder for folder in candidates if _has(folder, "*_bold.nii", "*_bold.nii.gz", *_DERIVED_RUNS)]
