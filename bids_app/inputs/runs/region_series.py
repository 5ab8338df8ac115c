"""Tables of region time series, and how their columns join an atlas."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bids_app.base import limits
from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, listing
from bids_app.geometry.base import Parcellation
from bids_app.inputs.tables import MISSING, Table, column_key, is_number, read_cells, rectangular, without_hash
from bids_app.network.space import Regions

_INDEX_NAMES = ("", "index", "unnamed:_0", "time", "t", "volume", "vol", "tr", "frame", "timepoint")
_NUMBERED = re.compile("^((?:NZ)?Mean_)?([0-9]{1,9})$", re.IGNORECASE)  # AFNI, and so C-PAC, writes Mean_<label>


@dataclass(frozen=True)
class RegionSeries:
    source: object
    values: Array  # regions × volumes
    names: list[str] | None


def read_region_series(path: Path, warnings: list[str]) -> RegionSeries:
    cells = read_cells(path, warnings)
    start = next((index for index, row in enumerate(cells.rows) if _is_data(row)), None)
    if start is None or len(cells.rows) - start < 3:
        raise DataError("The table has fewer than three rows of numbers.", "Give volumes × regions.", path)
    width = max(index + 1 for row in cells.rows[start : start + 20] for index, cell in enumerate(row) if cell)
    if _is_numbering(cells.rows[start]):
        start += 1
    if start > 1 and _are_headers(cells.rows[start - 2], cells.rows[start - 1], width):
        lines = cells.lines[start - 2 : start]
        raise DataError(
            f"Lines {lines[0]} and {lines[1]} both look like a header.", "Keep one, above numbers only.", path
        )
    header = [without_hash(name.lstrip("# ")) for name in cells.rows[start - 1]] if start else []
    while header and not header[-1]:
        header.pop()
    if header and len(header) == width - 1:  # R leaves the corner out, and a lone # is no name
        header.insert(0, "")
    elif len(header) == width + 1 and not header[0]:
        header.pop(0)
    named = len(header) > 1
    table = rectangular(cells.without_rows_before(start), header if named else [str(n + 1) for n in range(width)])
    if len(set(table.texts(0))) == len(table.rows) and _is_text(table, 0) and (not named or _is_numbering(header)):
        warnings.append(
            "Each row has a name of its own, and was read as a volume. If rows are regions, transpose the table."
        )
    table = _without_text(table, warnings)
    first = int(bool(table.header) and _is_index(table))
    if not 2 <= len(table.header) - first <= limits.NODES:
        raise DataError(
            f"The table has {len(table.header) - first:,} regions; 2 to {limits.NODES:,} are possible.",
            "Give volumes × regions.",
            path,
        )
    values = np.array([table.numbers(column) for column in range(first, len(table.header))])
    return RegionSeries(path, values, table.header[first:] if named else None)


def _are_headers(first: list[str], second: list[str], width: int) -> bool:
    """Names above a row of units, say. That row may have gaps, and must not pass for the names."""
    is_comment = "#" in (first[0][:1], second[0][:1])
    return not is_comment and sum(map(bool, first)) == width and 2 * sum(map(bool, second)) >= width


def _is_text(table: Table, column: int) -> bool:
    """A column that is mostly words is a note. A few words among numbers are a fault, and are refused later."""
    cells = [cell for cell in table.texts(column) if cell]
    return not all(map(is_number, cells[:: 1 + len(cells) // 8])) and 2 * sum(map(is_number, cells)) < len(cells)


def _without_text(table: Table, warnings: list[str]) -> Table:
    kept = [column for column in range(len(table.header)) if not _is_text(table, column)]
    if len(kept) == len(table.header):
        return table
    names = [name for column, name in enumerate(table.header) if column not in kept]
    warnings.append(f"Columns of text are not regions, and were left out: {listing(names, 6)}.")
    rows = [[row[column] for column in kept] for row in table.rows]
    return replace(table, header=[table.header[column] for column in kept], rows=rows)


def _is_data(row: list[str]) -> bool:
    """Half of the cells are enough, so that a first row with a typo is refused and not taken for the header."""
    cells = [cell for cell in row if cell]
    is_comment = bool(cells) and cells[0] == "#"
    return (
        len(cells) > 1
        and not is_comment
        and 2 * sum(is_number(cell) or cell.lower() in MISSING for cell in cells) >= len(cells)
    )


def _is_numbering(row: list[str]) -> bool:
    """A header of region numbers: whole, rising, and starting low. Scanner values are none of that."""
    cells = [cell.lstrip("#") for cell in row[column_key(row[0]) in _INDEX_NAMES :] if cell]
    if not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells):
        return False
    numbers = np.array(cells, int)
    return bool((np.diff(numbers) > 0).all() and (numbers[0] <= 1 or len(numbers) > 8))


def _is_index(table: Table) -> bool:
    if column_key(table.header[0]) in _INDEX_NAMES:
        return True
    values = table.numbers(0)
    return bool(len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all())


def _own_labels(names: list[str]) -> Array:
    """Numbered columns skip the regions that a person lacks, so their numbers must be kept for people to match."""
    matches = [_NUMBERED.fullmatch(name) for name in names]
    labels, in_order = np.array([int(match[2]) for match in matches if match]), np.arange(1, len(names) + 1)
    if len(labels) < len(names) or (np.diff(labels) <= 0).any():
        return in_order
    is_label = all(match and match[1] for match in matches) or labels[-1] <= 2 * len(names)
    return labels + (labels[0] == 0) if is_label else in_order


def join_atlas(series: RegionSeries, atlas: Parcellation | None, warnings: list[str]) -> Regions:
    """Regions whose `of_row` ties each column of the table to its region."""
    count = len(series.values)
    names = series.names or [str(number + 1) for number in range(count)]
    if len(set(names)) < count:
        twice = sorted({name for name in names if names.count(name) > 1})
        raise DataError(f"The columns {listing(twice)} appear twice.", "Give each region one column.", series.source)
    if atlas is None:
        return Regions(_own_labels(names), tuple(names), np.arange(count), np.ones(count))
    by_name = {column_key(name): index for index, name in enumerate(atlas.names)}
    by_label = {str(label): index for index, label in enumerate(atlas.ids.tolist())}
    by_alias = {column_key(name): index for index, name in enumerate(atlas.aliases)}
    keys = [column_key(name) for name in names]
    lookups = (
        [lookup for lookup in (by_name, by_alias, by_label) if len(lookup) == len(atlas.ids)] if series.names else []
    )
    spellings = (keys, [_NUMBERED.sub(r"\2", name) for name in names])
    matches = ([lookup[key] for key in own] for own in spellings for lookup in lookups if lookup.keys() >= set(own))
    positions = next(matches, None)
    is_unnamed = keys in ([str(first + number) for number in range(count)] for first in (0, 1)) or not atlas.has_table
    if positions is None and is_unnamed and count == len(atlas.ids):
        warnings.append("The columns and the atlas share no names, so columns were joined to regions in order.")
        positions = list(range(count))
    if positions is None or len(set(positions)) < count:
        unknown = [name for name, key in zip(names, keys, strict=True) if key not in by_name]
        raise DataError(
            f"{len(unknown)} of {count} columns are not regions of the atlas ({listing(unknown, 4)}); "
            f"it has {len(atlas.ids)}, named like {listing(atlas.names, 2)}.",
            "Give the atlas that the series were made with, its regions numbered from 1, or none.",
            series.source,
        )
    return atlas.regions(np.array(positions), np.ones(len(atlas.ids)))
