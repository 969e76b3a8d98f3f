"""Excel workbooks, read by openpyxl a row at a time."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import CascadesError, Unfit
from cascade_udfs.readers.cells.raw import BATCH_ROWS
from cascade_udfs.readers.formats import archives
from cascade_udfs.readers.formats.choosing import chosen
from cascade_udfs.readers.formats.delimited import TITLE_LINES
from cascade_udfs.readers.formats.source import Source
from cascade_udfs.readers.formats.table import SAMPLE_ROWS, Cells, Table, cell_bytes
from cascade_udfs.readers.stream import corrupt

_MOST_ROWS = 1 << 20  # Excel's own limit.

_Row = tuple[int, tuple[Any, ...]]


@contextmanager
def _translated() -> Iterator[None]:
    """openpyxl has no error of its own for a broken file, and raises whatever its parsers do."""
    try:
        with archives.translated(), warnings.catch_warnings(action="ignore"):
            yield
    except (CascadesError, MemoryError):
        raise
    except Exception as error:
        if getattr(error, "errno", None):
            raise
        cause = str(error)
        if isinstance(error, ValueError):  # It may go on to quote a cell.
            cause = cause.partition(":")[0]
        raise corrupt("xlsx", f"{type(error).__name__}: {cause}".splitlines()[0][:120]) from None


def _bytes(cell: Any) -> bytes | None:
    """What Excel has made of an id such as 1e5 or mar1 is written as Excel shows it, and is then known for that."""
    value = cell.value
    if type(value) in (int, float) and "E+" in cell.number_format:
        return b"%.2E" % value
    if type(value) is int and abs(value) >= 10**15:  # Excel keeps 15 digits.
        return b"%.14E" % value
    if isinstance(value, date) and cell.number_format in ("d-mmm", "mmm-yy"):
        return f"{value:%d-%b}".encode()
    return cell_bytes(value)


def _filled_rows(sheet: Any) -> Iterator[_Row]:
    sheet.reset_dimensions()  # Some writers declare too few rows.
    rows = enumerate(sheet.iter_rows(), 1)
    while True:
        with _translated():
            some = list(islice(rows, SAMPLE_ROWS))
        if not some:
            return
        if some[-1][0] > _MOST_ROWS:
            raise corrupt("xlsx", f"a sheet has more than {_MOST_ROWS:,} rows")
        yield from ((line, row) for line, row in some if any(str(cell.value or "").strip() for cell in row))


def _texts(row: tuple[Any, ...]) -> list[str]:
    with _translated():
        return [(_bytes(cell) or b"").decode() for cell in row]


class _Sheet(Table):
    def __init__(self, header: list[str], rows: Iterator[_Row], source: Source) -> None:
        super().__init__(header, source.options, source.tally, source.constants)
        first = list(islice(rows, SAMPLE_ROWS))
        self._rows, self._first = chain(first, rows), [_texts(row) for _, row in first]

    def sample(self, place: int) -> list[str]:
        return [row[place] if place < len(row) else "" for row in self._first]

    def read(self, places: list[int]) -> Iterator[Cells]:
        def wanted(row: tuple[Any, ...]) -> list[bytes | None]:
            return [_bytes(row[place]) if place < len(row) else None for place in places]

        def repeats_the_header(cells: list[bytes | None]) -> bool:
            for place, cell in zip(places, cells, strict=True):
                if place not in self.author_places and cell != self.names[place].encode():
                    return False
            return True

        found = ((line, cells) for line, row in self._rows if not repeats_the_header(cells := wanted(row)))
        while True:
            with _translated():
                some = list(islice(found, BATCH_ROWS))
            if not some:
                return
            lines, rows = zip(*some, strict=True)
            yield Cells([pa.array(column, pa.binary()) for column in zip(*rows, strict=True)], np.array(lines))


def _table(sheet: Any, source: Source) -> Table | Unfit | None:
    rows, is_empty = _filled_rows(sheet), True
    for _, row in islice(rows, TITLE_LINES):
        if source.wanted.is_header(cells := _texts(row)):
            return _Sheet(cells, rows, source)
        is_empty = False
    return None if is_empty else Unfit(f"has no row with {source.wanted.header}")


def _tables(source: Source) -> Iterator[Table]:
    from openpyxl import load_workbook  # Its import takes longer than reading most other files.

    with _translated():
        book = load_workbook(source.seekable(), read_only=True, data_only=True, keep_links=False)
        source.cleanup.enter_context(closing(book))
    found = {sheet.title: _table(sheet, source) for sheet in book.worksheets}
    yield from chosen({name: table for name, table in found.items() if table}, source, "sheet")


def tables(source: Source) -> Iterator[Table] | None:
    """A row's `line` is its number in its sheet."""
    if not archives.is_zip(source):
        return None
    names = archives.opened(source).namelist()
    if "mimetype" in names and "content.xml" in names:
        raise Unfit("this is an OpenDocument spreadsheet. Save it as xlsx or CSV, with the ids as text")
    return _tables(source) if "[Content_Types].xml" in names else None
