"""Which files the spec and the command line select."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from bids_app.base.errors import DataError, UsageError, suggest
from bids_app.base.text import read_json
from bids_app.formats.names import STRATEGY_KEYS, BidsFile, by_value

ANY = "*"
Condition = tuple[str, tuple[str | None, ...]]  # an entity, and the values that it may have; None is absent


@cache
def entity_keys() -> dict[str, str]:
    """The key in file names for each name of an entity, short or long, from the BIDS schema."""
    from bidsschematools.schema import load_schema

    keys = {name: entity["name"] for name, entity in load_schema().objects.entities.items()}
    others = ("cohort", "scale", "stat", "atlas", "suffix", "extension", *STRATEGY_KEYS)
    return keys | {key: key for key in (*keys.values(), *others)}


@dataclass(frozen=True)
class Selection:
    conditions: tuple[Condition, ...] = ()

    def narrowed(self, entities: Mapping[str, Any]) -> "Selection":
        """With these conditions too. A value is one or a list; None asks for absence and * for presence."""
        conditions = []
        for name, wanted in entities.items():
            key = entity_keys().get(name, name)
            values = wanted if isinstance(wanted, Sequence) and not isinstance(wanted, str) else [wanted]
            texts = (None if value is None else str(value).removeprefix(f"{key}-").lstrip(".") for value in values)
            conditions.append((key, tuple(text and by_value(key, text) for text in texts)))
        return Selection((*self.conditions, *conditions))

    def check_keys(self, in_names: Collection[str]) -> None:
        """Refuse a key that is neither an entity of BIDS nor in any file's name, as a misspelt one is."""
        for key, _ in self.conditions:
            if key not in entity_keys() and key not in in_names:
                hint = suggest(key, [*in_names, *entity_keys()])
                raise UsageError(f"'{key}' is not a BIDS entity, and no run has it in its name.", hint)

    def asks_absence(self, key: str) -> bool:
        return any(own == key and None in values for own, values in self.conditions)

    def accepts(self, entities: Mapping[str, str]) -> bool:
        return all(
            (by_value(key, entities[key]) in values or ANY in values) if key in entities else None in values
            for key, values in self.conditions
        )

    def accepts_file(self, file: BidsFile) -> bool:
        return self.accepts({**file.entities, "suffix": file.suffix, "extension": file.extension[1:]})

    def __str__(self) -> str:
        return ", ".join(f"{key}: {' or '.join(map(str, values))}" for key, values in self.conditions)


def read_filter_file(path: Path) -> dict[str, Any]:
    """The `bold` query of an fMRIPrep-style filter file."""
    try:
        content = read_json(path)
    except DataError as error:
        raise UsageError(error.cause, error.remedy, path) from None
    query = content.get("bold", content.get("timeseries"))
    if not isinstance(query, dict):
        raise UsageError("The filter file has no query for bold.", 'Write it as {"bold": {"task": "rest"}}.', path)
    if query.get("suffix") == "bold":  # fMRIPrep's boilerplate, which must not hide region time series
        del query["suffix"]
    return {name: value for name, value in query.items() if name != "datatype"}
