"""Atlases and meshes by name, from a TemplateFlow folder that may be partly filled, or shared with other jobs."""

import gzip
import os
import re
import shutil
import tempfile
import uuid
import zlib
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from bids_app.base.errors import MissingInputError, UsageError, suggest
from bids_app.formats.names import BidsFile, by_value

_SET_HOME = "set TEMPLATEFLOW_HOME (under Apptainer, with --env TEMPLATEFLOW_HOME=...)"
_WITH_TABLES = "MNI152NLin6Asym"  # the only template that has Harvard-Oxford's tables


class _NotWritableError(OSError):
    """The download worked, and the folder does not take it."""


def templateflow_home() -> Path:
    from platformdirs import user_cache_dir

    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow"))


@lru_cache(maxsize=16)
def find_atlas(
    name: str, desc: str | None, space: str, needs_image: bool, home: Path
) -> tuple[Path | None, Path | None]:
    """The image and its table. Whole files in `home` are used as they are; the client is asked only for the rest."""
    title = f"{name}-{desc}" if desc else name
    image, table = _present(home, name, desc, space)
    if table and (image or not needs_image):
        return image, table
    try:
        with tempfile.TemporaryDirectory() as scratch:
            _complete(home, Path(scratch), name, desc, space, needs_image and not image)
    except UsageError:
        if not image:
            raise
    except Exception as error:  # the client raises whatever requests, DataLad or the file system do
        if not image:
            raise _absent(f"The atlas {title}", error, home) from None
    return _present(home, name, desc, space)


@lru_cache(maxsize=16)
def find_surface_atlas(name: str, desc: str | None, density: str | None, home: Path) -> tuple[Path | None, Path | None]:
    """The left hemisphere on fsaverage, or for no density nothing, and the table. `desc` is seg, scale and desc."""
    title = f"{name}-{desc}" if desc else name
    variant = re.sub(r"(\d+)Parcels(\w+)Networks", r"\2n\1", desc or "").lower()

    def listed(root: Path, ending: str) -> list[BidsFile]:
        return [*map(BidsFile.parse, sorted(root.glob(f"tpl-fsaverage/tpl-*atlas-*_dseg{ending}")))]

    def fitting(root: Path) -> list[BidsFile]:
        files = listed(root, ".label.gii" if density else ".tsv")
        files = [file for file in files if (file.entities["atlas"], file.entities.get("den")) == (name, density)]
        exact = [file for file in files if _variant(file) == variant]
        return exact or (files if not variant and len(set(map(_variant, files))) == 1 else [])

    if not fitting(home):
        with tempfile.TemporaryDirectory() as scratch:
            try:
                root = _client(home, Path(scratch))[1]
            except Exception as error:  # as for a volume
                raise _absent(f"The atlas {title}", error, home) from None
            if not fitting(root):
                known = (file for file in listed(root, ".label.gii") if density in (None, file.entities.get("den")))
                titles = sorted({f"{file.entities['atlas']}-{_variant(file)}".rstrip("-") for file in known})
                cause = f"TemplateFlow has no atlas {title} on fsaverage{f' at {density}' if density else ''}."
                raise UsageError(cause, suggest(title, titles), home)
        if not fitting(home):
            raise _absent(f"The atlas {title}", _NotWritableError(), home)
    paths = [find_file(file.path.name, home, True) for file in fitting(home)]
    if not density:
        return None, paths[0]
    tables = (file.path for file in listed(home, ".tsv") if file.applies_to(BidsFile.parse(paths[0]).entities))
    return paths[0], next(filter(_is_whole, tables), None)


def _variant(file: BidsFile) -> str:
    return "".join(file.entities.get(key, "") for key in ("seg", "scale", "desc")).lower()


def _absent(what: str, error: Exception | None, home: Path) -> MissingInputError:
    if isinstance(error, _NotWritableError):
        cause = f"{what} is not here, and this folder cannot be written."
        return MissingInputError(cause, f"Give a folder that can: {_SET_HOME}.", home)
    reason = f" and could not be fetched ({type(error).__name__})" if error else ""
    remedy = f"Fetch it where there is a network and {_SET_HOME}, or give it as a path."
    return MissingInputError(f"{what} is not here{reason}.", remedy, home)


def find_file(name: str, home: Path, may_fetch: bool) -> Path:
    """A file of a template, by its whole name."""
    file = BidsFile.parse(home / name.partition("_")[0] / name)
    if _is_whole(file.path):
        return file.path
    if not may_fetch:
        raise _absent(f"TemplateFlow's {name}", None, home)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            _fetch(file, home, Path(scratch))
    except Exception as error:  # as for an atlas
        raise _absent(f"TemplateFlow's {name}", error, home) from None
    return file.path


def _fetch(file: BidsFile, home: Path, scratch: Path) -> None:
    client, root = _client(home, scratch)
    _keep_only(file.entities["tpl"], scratch)
    keys = {"hemi": "hemi", "density": "den", "desc": "desc", "atlas": "atlas", "segmentation": "seg", "scale": "scale"}
    query = {long: file.entities.get(key) for long, key in keys.items()}
    client.get(file.entities["tpl"], **query, suffix=file.suffix, extension=file.extension)
    _take(root / file.path.relative_to(home), root, home)


def _keep_only(template: str, scratch: Path) -> None:
    for other in set(scratch.glob("tpl-*")) - {scratch / f"tpl-{template}"}:
        shutil.rmtree(other)  # the client would take many seconds to index them all


def _listed(root: Path, space: str) -> list[BidsFile]:
    """A cohort has its own atlases, and those of the whole template."""
    template, _, cohort = space.partition("+")
    paths = (path for level in ("", "cohort-*/") for path in sorted(root.glob(f"tpl-{template}/{level}tpl-*_dseg.*")))
    files = (file for file in map(BidsFile.parse, paths) if "atlas" in file.entities)
    return [file for file in files if by_value("cohort", file.entities.get("cohort", cohort)) == cohort]


def _images(root: Path, name: str, desc: str | None, space: str) -> list[BidsFile]:
    files = (file for file in _listed(root, space) if file.is_nifti)
    named = (file for file in files if (file.entities["atlas"], file.entities.get("desc")) == (name, desc))
    return sorted(named, key=lambda file: "cohort" not in file.entities)


def _present(home: Path, name: str, desc: str | None, space: str) -> tuple[Path | None, Path | None]:
    images = _images(home, name, desc, space)
    image = next((file for file in images if _is_whole(file.path)), None)
    # By inheritance, a table with no desc serves all variants of its atlas.
    wanted = (image or images[0]).entities if images else None
    tables = [
        file
        for file in _listed(home, space)
        if file.extension == ".tsv" and _is_whole(file.path)
        if (file.applies_to(wanted) if wanted else (file.entities["atlas"], file.entities.get("desc")) == (name, desc))
    ]
    if wanted and not tables and space.startswith("MNI152"):
        elsewhere = (file for file in _listed(home, _WITH_TABLES) if file.extension == ".tsv" and _is_whole(file.path))
        tables = [file for file in elsewhere if file.applies_to(wanted, ("tpl", "res"))]
    table = max(tables, key=lambda file: len(file.entities), default=None)
    return image.path if image else None, table.path if table else None


def _is_whole(path: Path) -> bool:
    """An empty file stands in for one that is not downloaded, and a download that broke off leaves a part."""
    try:
        if path.suffix == ".gz":
            with gzip.open(path) as stream:
                while stream.read(2**24):
                    pass
        if path.suffix == ".gii":
            return b"</GIFTI>" in path.read_bytes()[-100:]
        return path.stat().st_size > 0
    except (OSError, EOFError, zlib.error):
        return False


def _client(home: Path, scratch: Path) -> tuple[Any, Path]:
    """The client and its folder. It writes files in place, so it works in `scratch`, and they are moved in whole."""
    from templateflow.client import TemplateFlowClient

    is_datalad = (home / ".datalad").is_dir()  # DataLad does its own locking
    root = home if is_datalad else scratch
    client = TemplateFlowClient(root, autoupdate=False, use_datalad=is_datalad)
    client.cache.ensure()
    if not is_datalad:
        with suppress(OSError):  # a folder that cannot be written may still hold all that is needed
            for path in scratch.rglob("*"):
                if path.is_file() and not os.path.lexists(target := home / path.relative_to(scratch)):
                    _put(path, target)
    return client, root


def _take(path: Path, root: Path, home: Path) -> None:
    if not _is_whole(path):
        raise OSError("The download is not whole.")
    if root != home:
        try:
            _put(path, home / path.relative_to(root))
        except OSError as error:
            raise _NotWritableError from error


def _complete(home: Path, scratch: Path, name: str, desc: str | None, space: str, needs_image: bool) -> None:
    client, root = _client(home, scratch)
    images = _images(root, name, desc, space)
    if not images:
        known = [file.entities for folder in (root, home) for file in _listed(folder, space) if file.is_nifti]
        titles = sorted({"-".join(filter(None, (entities["atlas"], entities.get("desc")))) for entities in known})
        title = f"{name}-{desc}" if desc else name
        raise UsageError(
            f"TemplateFlow has no atlas {title} in {space}, nor is that a file.", suggest(title, titles), home
        )
    if needs_image:
        entities = images[0].entities
        query = {"atlas": name, "desc": desc, "suffix": "dseg", "extension": images[0].extension}
        numbers = {
            long: int(entities[key]) for key, long in (("res", "resolution"), ("cohort", "cohort")) if key in entities
        }
        _keep_only(entities["tpl"], scratch)
        client.get(entities["tpl"], **query, **numbers)
        _take(images[0].path, root, home)


def _put(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if not source.stat().st_size:
        target.touch()  # which leaves whatever another job has just put there
        return
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        shutil.copyfile(source, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
