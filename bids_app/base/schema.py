"""How an output table and its columns are declared. The texts go into sidecars and the manual."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Column:
    description: str
    kind: Literal["number", "count", "id", "text"] = "number"
    units: str | None = None

    @property
    def is_label(self) -> bool:
        """Whether values name things, so that a mean of them would say nothing."""
        return self.kind in ("id", "text")


@dataclass(frozen=True)
class Table:
    description: str
    keys: tuple[str, ...]
    values: tuple[str, ...] = ()
    # Whether a key means the same in every person: always, with nodes tied to an atlas, or never.
    comparable: Literal["always", "atlas", "never"] = "always"
    level: Literal["run", "group"] = "run"
    absent_is_zero: str | None = None  # the column that is 0 for a key with no row


def table(description: str, keys: str, values: str = "", **options: object) -> Table:
    """A table from names that are separated by spaces."""
    return Table(description, tuple(keys.split()), tuple(values.split()), **options)  # type: ignore[arg-type]
