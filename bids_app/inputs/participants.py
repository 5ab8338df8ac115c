"""The participants table, joined to the people who have results."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.formats.names import participant_label
from bids_app.inputs.atlases.labels import refuse_repeats
from bids_app.inputs.tables import is_number, read_table

_ID_COLUMNS = ("participant_id", "participant", "subject_id", "subject")


class Participants:
    """Columns come as series indexed by `sub-<label>`."""

    def __init__(self, path: Path, known: Collection[str], warnings: list[str]) -> None:
        self.table, self.warnings = read_table(path, warnings, _ID_COLUMNS), warnings
        column = self.table.require(*_ID_COLUMNS)
        labels = [participant_label(row[column]) for row in self.table.rows]
        for row, text in enumerate(self.table.texts(column)):
            if text is None:
                raise self.table.error(row, column, "is not a participant", "Give every row an id.")
        self.ids = [f"sub-{label}" for label in self._matched(labels, known)]
        refuse_repeats(self.table, column, self.ids)

    def _matched(self, labels: list[str], known: Collection[str]) -> list[str]:
        """Spreadsheets drop leading zeros and people change letter case. Undo that where only one person fits."""
        fitting: dict[str, list[str]] = {}
        for label in known:
            fitting.setdefault(label.lstrip("0").casefold(), []).append(label)
        options = ([label] if label in known else fitting.get(label.lstrip("0").casefold(), []) for label in labels)
        matched = [found[0] if len(found) == 1 else label for label, found in zip(labels, options, strict=True)]
        changed = [(label, match) for label, match in zip(labels, matched, strict=True) if label != match]
        if changed:
            self.warnings.append(
                f"{len(changed)} ids in the participants table were matched without their leading zeros or "
                f"letter case, such as '{changed[0][0]}' to sub-{changed[0][1]}."
            )
        return matched

    def has(self, name: str) -> bool:
        return self.table.find(name) is not None

    def numbers(self, name: str) -> pd.Series:
        column = self.table.require(name)
        values = self.table.numbers(column)
        if np.isinf(values).any():
            raise self.table.error(np.isinf(values).argmax(), column, "is not finite", "Write a number, or n/a.")
        return pd.Series(values, self.ids)

    def is_numeric(self, name: str) -> bool:
        """Whether any cell is a number, so that a typo among numbers is an error and not a category."""
        return any(is_number(text) for text in self.table.texts(self.table.require(name)) if text)

    def levels(self, name: str) -> pd.Series:
        """Text in which spellings that differ only in letter case are one level, spelled as it is first."""
        texts = self.table.texts(self.table.require(name))
        spelling: dict[str, str] = {}
        levels = [text and spelling.setdefault(level_key(text), text) for text in texts]
        if merged := sorted(
            {f"'{text}' as '{level}'" for text, level in zip(texts, levels, strict=True) if text != level}
        ):
            self.warnings.append(f"In the participants column '{name}', roiflux read {', '.join(merged)}.")
        return pd.Series(levels, self.ids, dtype="str")


def level_key(text: str) -> str:
    """What makes two spellings one level: 'Control' and 'control ', or 1 and 1.0."""
    text = " ".join(text.split())
    return f"{float(text.replace(',', '.').replace('−', '-')):.15g}" if is_number(text) else text.casefold()
