"""Our own files: atomic writes, and the TSV, JSON and HDF5 formats."""

import csv
import io
import json
import math
import os
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import pandas as pd

from bids_app.base.errors import DataError, MissingInputError
from bids_app.base.text import read_json
from bids_app.base.version import FORMAT_VERSION
from bids_app.catalog.schema import COLUMNS

# A spreadsheet runs a cell that starts with one of these. An apostrophe before it keeps it text.
_FORMULA = re.compile(r"'*[=+\-@]")
_CHUNK_ROWS = 50_000
Upgrade = Callable[[pd.DataFrame], pd.DataFrame]


@contextmanager
def durable(path: Path) -> Iterator[IO[bytes]]:
    """A new file that is on the disk when the block ends, so that no later rename outruns its content."""
    try:
        with path.open("w+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Readers see the old file or the whole new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with durable(temporary) as stream:
            yield stream
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as stream:
        stream.write(text.encode())


def to_json(content: Any) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def json_if_intact(path: Path) -> dict[str, Any]:
    """Empty if it is absent or damaged. One that merely cannot be read now raises, since it may decide what is kept."""
    try:
        return read_json(path)
    except DataError:
        return {}
    except MissingInputError:
        if path.is_file():
            raise
        return {}


def sidecar(description: str, columns: Iterable[str] = ()) -> dict[str, Any]:
    content: dict[str, Any] = {"Description": description, "FormatVersion": FORMAT_VERSION}
    for name in columns:
        column = COLUMNS["sem"] if name.endswith("_sem") else COLUMNS.get(name)
        fallback = "The value of this swept key." if "." in name else "An entity of the run, or a key of the test."
        content[name] = {"Description": column.description if column else fallback}
        if column and column.units:
            content[name]["Units"] = column.units
    if "subject" in content:  # pybids would take the key for the participant, and refuse the whole folder
        content["Description"] += f" Column subject: {content.pop('subject')['Description']}"
    return content


def check_format(content: Mapping[str, Any], path: Path) -> None:
    version = content.get("FormatVersion")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise DataError(
            f"The format version is {version}, and this release reads up to {FORMAT_VERSION}.", "Upgrade roiflux.", path
        )


def cell(value: Any) -> str:
    if isinstance(value, str):
        text = re.sub(r"[\t\r\n]", " ", value)
        text = f"'{text}" if _FORMULA.match(text) else text
        return '"' + text.replace('"', '""') + '"' if '"' in text else text
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if value is None or value is pd.NA or not math.isfinite(value):
        return "n/a"
    return str(value) if isinstance(value, int | np.integer) else f"{value:.10g}"


def _cells(column: pd.Series) -> list[str]:
    if column.dtype == object and column.map(type).nunique() > 1:
        return list(map(cell, column))
    # Keys and shares repeat a great deal, so each distinct value is formatted once.
    positions, distinct = pd.factorize(column, use_na_sentinel=False)
    if column.dtype.kind == "f":
        texts = [f"{value:.10g}" if value - value == 0 else "n/a" for value in (distinct + 0.0).tolist()]
    else:
        texts = list(map(cell, distinct.tolist()))
    return np.array(texts, object)[positions].tolist()


def write_tsv(stream: IO[bytes], table: pd.DataFrame, header: bool = True) -> None:
    if header:
        stream.write(("\t".join(map(cell, table.columns)) + "\n").encode())
    for start in range(0, len(table), _CHUNK_ROWS):
        columns = [_cells(column) for _, column in table.iloc[start : start + _CHUNK_ROWS].items()]
        stream.write(("\n".join(map("\t".join, zip(*columns, strict=True))) + "\n").encode())


def read_tsv(path: Path | IO[bytes], text: Iterable[str] = (), columns: Iterable[str] | None = None) -> pd.DataFrame:
    """One of our own tables. `text` names further columns that are not numbers, such as entities."""
    names = {name for name, column in COLUMNS.items() if column.kind == "text"} - {"multiplex", "included"}
    names |= {*text}
    try:
        table = pd.read_csv(
            path,
            sep="\t",
            dtype=dict.fromkeys(names, pd.api.types.pandas_dtype("str")),
            usecols=None if columns is None else set(columns).__contains__,
            na_values=["n/a"],
            keep_default_na=False,
            quoting=csv.QUOTE_MINIMAL,
            skip_blank_lines=False,
        )
    except (FileNotFoundError, ValueError) as error:
        raise DataError(
            f"A stored table is missing or damaged ({error!s:.100}).", "Run it again with --force.", path
        ) from None
    for name in names.intersection(table.columns):
        if escaped := {
            value: value[1:] for value in table[name].dropna().unique() if value[:1] == "'" and _FORMULA.match(value)
        }:
            table[name] = table[name].replace(escaped)
    return table


def read_upgraded(
    path: Path, upgrade: Upgrade, text: Iterable[str] = (), columns: Iterable[str] | None = None
) -> pd.DataFrame:
    """A table of an earlier format. Columns are chosen last, since new ones derive from others."""
    table = upgrade(read_tsv(path, text))
    return table if columns is None else table.loc[:, table.columns.isin([*columns])]


class _Forgiving(io.RawIOBase):
    """Keeps a write error for later. The HDF5 library can crash if it meets one."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream
        self.error: OSError | None = None

    def _try(self, action: str, *arguments: Any) -> Any:
        try:
            return 0 if self.error else getattr(self.stream, action)(*arguments)
        except OSError as error:
            self.error = error
            return 0

    def write(self, data: Any) -> int:
        self._try("write", data)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        return self._try("readinto", buffer)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._try("seek", offset, whence)

    def truncate(self, size: int | None = None) -> int:
        return self._try("truncate", size)


@contextmanager
def hdf5(stream: IO[bytes]) -> Iterator[h5py.File]:
    target = _Forgiving(stream)
    try:
        with h5py.File(target, "w") as file:
            file.attrs["FormatVersion"] = FORMAT_VERSION
            yield file
    finally:
        if target.error:
            raise target.error


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    with ExitStack() as stack:
        try:
            try:
                file = h5py.File(path, "r", locking=False)  # cluster file systems often have no locks
            except OSError:  # HDF5 also refuses a name that this process has open with other flags
                file = h5py.File(stack.enter_context(path.open("rb")), "r")
        except OSError:
            raise DataError("A stored file is missing or damaged.", "Run it again with --force.", path) from None
        yield stack.enter_context(file)
