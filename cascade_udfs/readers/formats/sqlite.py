"""SQLite databases, which are only ever opened for reading."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from typing import Any
from urllib.parse import quote

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import Damage, Unfit
from cascade_udfs.readers.cells.raw import BATCH_ROWS
from cascade_udfs.readers.formats.choosing import chosen
from cascade_udfs.readers.formats.source import Source
from cascade_udfs.readers.formats.table import SAMPLE_ROWS, Cells, Table, cell_bytes
from cascade_udfs.readers.stream import corrupt, cut_short

# Views and virtual tables run code or queries of the file's own, which may never end.
_TABLES = r"""select name from sqlite_master where type = 'table' and rootpage > 0
    and name not like 'sqlite\_%' escape '\' order by name"""
_SAMPLE_BYTES = 5000


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, UnicodeError) as error:
        raise corrupt("SQLite", str(error)[:120]) from None


class _Table(Table):
    def __init__(self, connection: sqlite3.Connection, name: str, source: Source) -> None:
        self._connection, self.name = connection, name
        columns = connection.execute(f"select * from {_quoted(name)} limit 0").description
        super().__init__([column[0] for column in columns], source.options, source.tally, source.constants)

    @cached_property
    def _first_rows(self) -> list[list[Any]]:
        with _translated():
            rows = self._connection.execute(f"select * from {_quoted(self.name)} limit {SAMPLE_ROWS}")
            return [[(cell_bytes(value) or b"")[:_SAMPLE_BYTES] for value in row] for row in rows]

    def sample(self, place: int) -> list[str]:
        return [row[place].decode(errors="replace") for row in self._first_rows]

    def read(self, places: list[int]) -> Iterator[Cells]:
        wanted, line = ", ".join(_quoted(self.names[place]) for place in places), 1
        with _translated():
            cursor = self._connection.execute(f"select {wanted} from {_quoted(self.name)} not indexed")
            while rows := cursor.fetchmany(BATCH_ROWS):
                columns = [pa.array(map(cell_bytes, column), pa.binary()) for column in zip(*rows, strict=True)]
                yield Cells(columns, np.arange(line, line + len(rows)))
                line += len(rows)


def _check_whole(path: str) -> None:
    with open(path, "rb") as file:
        header = file.read(100)
    page_bytes, pages = int.from_bytes(header[16:18]), int.from_bytes(header[28:32])
    has_true_count = header[24:28] == header[92:96]
    if len(header) < 100 or (
        has_true_count and os.path.getsize(path) < pages * (page_bytes if page_bytes > 1 else 65536)
    ):
        raise cut_short("before its last page")
    for beside in (f"{os.path.realpath(path)}-{kind}" for kind in ("wal", "journal")):
        if os.path.isfile(beside):
            with open(beside, "rb") as file:
                if any(file.read(8)):
                    raise Damage(
                        f"has changes that are still in {os.path.basename(beside)}, and would be missed. Stop the "
                        "program that writes it. If that file is still there, run: sqlite3 FILE 'pragma quick_check'"
                    )


def _tables(source: Source) -> Iterator[Table]:
    _check_whole(path := source.local_path())
    with _translated():
        # `immutable` keeps SQLite from making its lock files beside the user's.
        connection = sqlite3.connect(f"file:{quote(os.fsencode(path))}?mode=ro&immutable=1", uri=True)
        source.cleanup.enter_context(closing(connection))
        connection.execute("pragma trusted_schema = off")
        connection.text_factory = bytes
        names = [name.decode() for (name,) in connection.execute(_TABLES)]
        found: dict[str, Table | Unfit] = {name: _Table(connection, name, source) for name in names}
    yield from chosen(found, source, "table")


def tables(source: Source) -> Iterator[Table] | None:
    """A row's `line` is its number in its table."""
    return _tables(source) if source.start == b"SQLite format 3\0" else None
