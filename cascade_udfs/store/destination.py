"""The folder of one comparison, or of a study's report. Only the files that its record lists are ever replaced."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import msgspec

from cascade_udfs.errors import CascadesError
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.layout import LOCK, PRIVATE, STAGING, new_path
from cascade_udfs.store.publish import content_of, is_litter
from cascade_udfs.store.record import as_json


class Destination(NamedTuple):
    """One kind of such folder."""

    record: str  # Its file's name.
    writer: str  # What writes it, and
    option: str  # what names the folder, as a message says them.


COMPARISON = Destination(record="compare.json", writer="cascades compare", option="--to")


def _record(facts: dict[str, Any], files: dict[str, list[int]]) -> bytes:
    """`files` has each path's CRC-32, and both while a file is being replaced. The record has its own too."""
    content = {**facts, "written_by_cascades": files}
    return as_json(content | {"crc": zlib.crc32(as_json(content))})


def _listed_files(content: bytes | None) -> dict[str, list[int]] | None:
    """None unless it is a record as it was written."""
    try:
        facts = msgspec.json.decode(content or b"", type=dict[str, Any])
    except msgspec.DecodeError:
        return None
    files, _ = facts.pop("written_by_cascades", {}), facts.pop("crc", None)
    return files if _record(facts, files) == content else None


def _our_files(folder: Folder, kind: Destination) -> dict[str, list[int]]:
    """Raises CascadesError if the folder holds anything else, or if one of them has been edited."""
    paths = set()
    for name, is_folder in folder.entries("").items():
        paths |= content_of(folder, name) if is_folder else set() if is_litter(name) else {name}
    listed = _listed_files(folder.read(kind.record))
    ours, paths = listed or {}, paths if listed is None else paths - {kind.record}
    for path in sorted(
        (path for path in paths if not path.startswith((STAGING, LOCK))), key=lambda p: (p != kind.record, p)
    ):
        if path not in ours or zlib.crc32(folder.read(path) or b"") not in ours[path]:
            cause = "has been changed" if path in ours else f"was not written by `{kind.writer}`"
            raise CascadesError(
                f"{folder.name}/{path} {cause}, and would be lost. Move it elsewhere, or give {kind.option} a new or "
                "empty folder"
            )
    return {path: crcs for path, crcs in ours.items() if path in paths}


@contextmanager
def holding(folder: Folder, kind: Destination) -> Iterator[None]:
    """Lock the folder. Temporary files may be kept in it meanwhile."""
    _our_files(folder, kind)
    is_new, is_locked = not folder.exists(""), False
    try:
        with folder.lock(LOCK):
            is_locked = True
            yield
    finally:
        if is_locked:
            folder.delete("" if is_new and folder.entries("").keys() <= {PRIVATE} else PRIVATE)


def _put(folder: Folder, path: str, content: bytes) -> None:
    folder.write(aside := new_path(STAGING), content)
    folder.rename(aside, path)


def replace_content(folder: Folder, kind: Destination, files: Mapping[str, bytes], facts: dict[str, Any]) -> None:
    """Make the folder hold these files. The record always lists all that is there, so a killed run can be run again."""
    old, new = _our_files(folder, kind), {path: [zlib.crc32(content)] for path, content in files.items()}
    both = {path: [*old.get(path, ()), *new.get(path, ())] for path in old | new}
    _put(folder, kind.record, _record({"outcome": "running"}, both))
    for path in old:
        folder.delete(path)
    for path, content in files.items():
        _put(folder, path, content)
    _put(folder, kind.record, _record({"outcome": "done", **facts}, new))
