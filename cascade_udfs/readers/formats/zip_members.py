"""A zip archive, which is read as a folder is. A member that holds no comments or posts is passed over, with a note."""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from posixpath import basename, dirname
from typing import Any

from cascade_udfs.errors import Damage, Unfit
from cascade_udfs.readers.formats import archives, choosing
from cascade_udfs.readers.formats.source import Source
from cascade_udfs.readers.formats.table import Table
from cascade_udfs.readers.sources.discover import is_data, is_skipped_folder
from cascade_udfs.readers.sources.files import partitions_of


class _Member:
    """A member's content, whose faults are Damage in whichever thread reads it."""

    def __init__(self, handle: Any) -> None:
        self._handle = handle

    def read(self, size: int) -> bytes:
        with archives.translated():
            return self._handle.read(size)

    def seek(self, place: int) -> None:
        with archives.translated():
            self._handle.seek(place)


def _data_members(archive: zipfile.ZipFile, source: Source) -> list[zipfile.ZipInfo]:
    members = sorted((each for each in archive.infolist() if each.file_size), key=lambda each: each.filename)
    named = choosing.named_among([basename(each.filename) for each in members], source, "file")
    corpora = {dirname(each.filename) for each in members if basename(each.filename).startswith("utterances.")}

    def is_wanted(path: str) -> bool:
        if any(map(is_skipped_folder, dirname(path).removeprefix("./").split("/"))):
            return False
        return basename(path) in named if named else is_data(basename(path), dirname(path) in corpora)

    return [each for each in members if is_wanted(each.filename)]


def _tables(source: Source) -> Iterator[Table]:
    if not source.open_member:
        raise Damage("is a zip archive within another. Unpack the outer one, and give the files inside")
    archive, unfit, done, has_read = archives.opened(source), {}, 0, False
    for member in _data_members(archive, source):
        constants = source.constants | dict(partitions_of(member.filename))
        with source.tally.inside(repr(member.filename)), ExitStack() as cleanup:
            with archives.translated():
                handle = _Member(cleanup.enter_context(archive.open(member)))
            changes = {"open_member": None, "path": None, "constants": constants, "cleanup": ExitStack()}
            inner = replace(source, handle=handle, size=member.file_size, progress=lambda _: None, **changes)  # type: ignore[arg-type]
            try:
                for table in source.open_member(cleanup.enter_context(inner)):
                    source.wanted.is_main(table)
                    has_read = True
                    yield table
            except Unfit as why:
                unfit[member.filename] = why
        done += member.compress_size
        source.progress(min(done, source.size))
    if not has_read:
        raise choosing.none_fit(unfit, "file")
    choosing.note_passed_over(unfit, source, "file")


def tables(source: Source) -> Iterator[Table] | None:
    """Those of its members, in order of name."""
    return _tables(source) if archives.is_zip(source) else None
