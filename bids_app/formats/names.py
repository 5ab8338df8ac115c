"""BIDS file names, with every entity kept as it is spelled."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

# Entities that tell apart forms of one run, and not runs.
FORMS = ("space", "cohort", "res", "den", "atlas", "seg", "scale", "stat", "desc")


@dataclass(frozen=True)
class BidsFile:
    path: Path
    entities: dict[str, str]
    suffix: str
    extension: str

    @classmethod
    def parse(cls, path: Path) -> "BidsFile":
        stem, dot, extension = path.name.partition(".")
        *parts, suffix = stem.split("_")
        pairs = (part.split("-", 1) for part in parts if "-" in part)
        return cls(path, {key: value for key, value in pairs}, suffix, dot + extension)  # noqa: C416

    @property
    def is_nifti(self) -> bool:
        return self.extension in (".nii", ".nii.gz")

    def applies_to(self, entities: Mapping[str, str], ignoring: Collection[str] = ()) -> bool:
        """BIDS inheritance: each of this file's entities is among those given, with the same value."""
        return all(
            key in ignoring or (key in entities and by_value(key, entities[key]) == by_value(key, value))
            for key, value in self.entities.items()
        )


def by_value(key: str, value: str) -> str:
    """run-01 and run-1 are one run, but sub-01 and sub-1 are two people."""
    return value.lstrip("0") or "0" if key != "sub" and value.isdigit() else value


def join_entities(entities: Mapping[str, str]) -> str:
    return "_".join(f"{key}-{value}" for key, value in entities.items())


def stem_entities(stem: str) -> dict[str, str]:
    """The reverse of `join_entities`."""
    return BidsFile.parse(Path(f"{stem}_bold")).entities


def run_key(entities: Mapping[str, str]) -> str:
    """What a run is, whatever its form and the spelling of its numbers."""
    return join_entities({key: by_value(key, value) for key, value in entities.items() if key not in FORMS})


def output_entities(entities: Mapping[str, str]) -> dict[str, str]:
    """The source's entities without desc and stat. Its own seg becomes atlas, since seg names our network."""
    kept: dict[str, str] = {}
    for key, value in entities.items():
        if key not in ("desc", "stat"):
            key = "atlas" if key == "seg" else key
            kept[key] = kept.get(key, "") + value
    return kept


def participant_label(text: str) -> str:
    return text[4:] if text.lower().startswith("sub-") else text
