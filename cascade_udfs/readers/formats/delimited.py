"""CSV and TSV, as programs and spreadsheets write them."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.authors import without_words_for_null
from cascade_udfs.readers.cells.names import folded, is_title
from cascade_udfs.readers.cells.raw import BATCH_ROWS
from cascade_udfs.readers.formats import csv_scan
from cascade_udfs.readers.formats.csv_scan import Dialect, Records, scan
from cascade_udfs.readers.formats.csv_shift import Shapes
from cascade_udfs.readers.formats.source import Source, Wanted
from cascade_udfs.readers.formats.table import HOLDS_COMMENTS, SAMPLE_ROWS, Cells, Table
from cascade_udfs.readers.options import HOLE_BYTES, MAX_LINE_BYTES
from cascade_udfs.readers.stream import ByteStream, Remainder, cut_short, too_long, zero_filled
from cascade_udfs.trees.compiled import Flags

HEAD_BYTES = 1 << 20
TITLE_LINES = 50
_HOLE = bytes(HOLE_BYTES)


class Header(NamedTuple):
    """The row of names, and where the rows after it start."""

    names: list[str]
    dialect: Dialect
    end: int
    next_line: int


def _cells(line: bytes, delimiter: str) -> list[str]:
    try:
        text = line.decode()
    except UnicodeDecodeError:
        text = line.decode("cp1252", errors="replace")
    try:
        return next(csv.reader([text.strip("\0\r\n\ufeff")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _quoting(rows: bytes, plain: Dialect, width: int) -> Dialect:
    """Doubled quotes (the standard), backslashes in or without quotes, or no quoting: whichever fits the rows."""
    whole = len(rows) < HEAD_BYTES // 2

    def faults(dialect: Dialect) -> int:
        records = scan(rows, whole, 1, dialect, [])
        odd = (records.cells != width) | (records.flags & (csv_scan.SLOPPY | csv_scan.RUNAWAY) > 0)
        unread = whole and records.bounds[-1] < len(rows) and len(odd) < BATCH_ROWS
        return int(np.count_nonzero(odd & (records.flags & csv_scan.FILLED > 0))) + bool(unread)

    candidates = [plain, plain._replace(escape=ord("\\"))]
    if plain.delimiter == ord("\t"):
        candidates.append(plain._replace(quote=csv_scan.NONE))
    delimiter = bytes([plain.delimiter])
    if b"\\" + delimiter in rows and not re.search(rb'(?<!\\)%s"' % re.escape(delimiter), rows):
        candidates.append(plain._replace(quote=csv_scan.NONE, escape=ord("\\")))
    return min(candidates, key=faults)


def _has_row_names(rows: bytes, dialect: Dialect, width: int) -> bool:
    """Whether each row starts with a number that has no cell in the header, as R writes its tables."""
    records = scan(rows, len(rows) < HEAD_BYTES // 2, 1, dialect, [0, width])
    filled = records.flags & csv_scan.FILLED > 0
    first, last = (column.filter(filled).to_pylist() for column in records.columns)
    return bool((records.cells[filled] == width + 1).all()) and all(map(bytes.isdigit, first)) and any(last)


def _find_header(head: bytes, wanted: Wanted) -> Header | None:
    """The first line that names columns, below any title, with the dialect of the file."""
    lines = islice(re.finditer(rb"([^\r\n]*)(\r*\n|\r|$)", head), TITLE_LINES)
    for number, line in enumerate(lines, 1):
        splits = [(_cells(line[1], delimiter), delimiter) for delimiter in ",;\t|"]
        headers = [split for split in splits if wanted.is_header(split[0])]
        if headers and not line[1].lstrip().startswith(b'{"'):
            names, delimiter = max(headers, key=lambda split: len(split[0]))
            plain = Dialect(ord(delimiter), ord("\r" if line[2] == b"\r" else "\n"))
            rows = head[line.end() :]
            if _has_row_names(rows, _quoting(rows, plain, len(names) + 1), len(names)):
                names = ["", *names]
            return Header(names, _quoting(rows, plain, len(names)), line.end(), number + 1)
    return None


def _record_batches(stream: ByteStream, header: Header, wanted: list[int]) -> Iterator[tuple[bytes, Records]]:
    """Records, with the text that their bounds refer to."""
    texts, line = Remainder(stream), header.next_line
    for text in texts:
        text, hole, _ = text.partition(_HOLE) if b"\0" in text else (text, b"", b"")
        while len((records := scan(text, False, line, header.dialect, wanted)).lines):
            yield text, records
            text, line = text[records.bounds[-1] :], records.next_line
        if hole:
            raise zero_filled(f"after line {line:,}")
        if len(text) > MAX_LINE_BYTES:
            raise too_long(line)
        texts.rest = text
    if texts.rest:  # The last row, with no newline after it.
        records = scan(texts.rest, True, line, header.dialect, wanted)
        if len(records.lines):
            yield texts.rest, records
        if records.bounds[-1] < len(texts.rest):
            raise cut_short(f"inside quotes that open in the row on line {records.next_line:,}")


def _repeated_headers(text: bytes, records: Records, header: Header, wanted: Wanted) -> Flags:
    """Which records are the header again, as where files were joined. A different header is refused."""
    repeats = np.zeros(len(records.lines), np.bool_)
    names = [folded(name) for name in header.names]
    # Nearly every id has a digit and few names do, which leaves few records to look at closely.
    suspect = ~pc.match_substring_regex(records.columns[0], "[0-9]").to_numpy(zero_copy_only=False)
    suspect |= pc.is_in(records.columns[0], pa.array([n.encode() for n in header.names])).to_numpy(False)
    delimiter = chr(header.dialect.delimiter)
    for record in np.flatnonzero(suspect & (records.flags & csv_scan.FILLED > 0)):
        cells = _cells(text[records.bounds[record] : records.bounds[record + 1]], delimiter)
        if list(map(folded, cells)) == names:
            repeats[record] = True
        elif wanted.is_header(cells) and not any(map(str.isdigit, "".join(cells))):
            raise Damage(
                f"has a second header, with other columns, on line {records.lines[record]:,}. "
                "Give the files that were joined one by one"
            )
    return repeats


class _Delimited(Table):
    has_nulls = False

    def __init__(self, header: Header, source: Source) -> None:
        super().__init__(header.names, source.options, source.tally, source.constants)
        self._header, self._wanted, self._stream = header, source.wanted, source.text
        self._stream.read(header.end)
        self._shapes: Shapes | None = None

    def _head(self) -> bytes:
        try:
            return self._stream.peek(HEAD_BYTES)
        except Damage:  # Reading will meet it again.
            return b""

    def sample(self, place: int) -> list[str]:
        head = self._head()
        records = scan(head, len(head) < HEAD_BYTES, 1, self._header.dialect, [place])
        cells = records.columns[0].filter(records.flags & csv_scan.FILLED > 0)[: 5 * SAMPLE_ROWS]
        return [cell.decode(errors="replace") for cell in cells.to_pylist()]

    def may_hold_lists(self) -> Sequence[int]:
        head = self._head()
        return range(len(self.names)) if b"[{" in head and HOLDS_COMMENTS.search(head.decode("latin-1")) else ()

    def _shifted(self, text: bytes, records: Records, rows: Flags, places: list[int]) -> Flags:
        """Which records may have a delimiter within a cell, that has moved a wanted cell to a later place."""
        width, shifted = len(self.names), np.zeros(len(rows), np.bool_)
        overlong = np.flatnonzero(rows & (records.cells > width))

        def cells(record: np.integer) -> list[str]:
            return _cells(
                text[records.bounds[record] : records.bounds[record + 1]], chr(self._header.dialect.delimiter)
            )

        if len(overlong) and not self._shapes:
            sound = np.flatnonzero(rows & (records.cells == width))
            split = [row for row in map(cells, sound[:: len(sound) // SAMPLE_ROWS + 1]) if len(row) == width]
            self._shapes = Shapes(split) if split else None
        for record in overlong if self._shapes else ():
            row = cells(record)
            shifted[record] = len(row) > width and self._shapes.may_be_shifted(row, places)  # type: ignore[union-attr]
        return shifted

    def _columns(self, text: bytes, records: Records, rows: Flags, places: list[int]) -> list[pa.Array]:
        """Give the cells of some records. An author that may have been moved, by a stray delimiter, is unknown."""
        columns = []
        for place, column in zip(places, records.columns, strict=True):
            if place in self.author_places:
                is_shifted = self._shifted(text, records, rows, [place])
                column = without_words_for_null(pc.if_else(is_shifted, b"", column))
            columns.append(column.filter(rows))
        return columns

    def read(self, places: list[int]) -> Iterator[Cells]:
        header, width = self._header, len(self.names)
        needed = [place for place in places if not is_title(self.names[place]) and place not in self.author_places]
        for text, records in _record_batches(self._stream, header, places):
            rows = (records.flags & csv_scan.FILLED > 0) & ~_repeated_headers(text, records, header, self._wanted)
            ends_early = rows[-1] and records.flags[-1] & csv_scan.UNENDED and records.cells[-1] < width
            rows[-1] &= not ends_early
            faults = {
                "a quote that is not closed": records.flags & csv_scan.RUNAWAY > 0,
                "a stray quote": (records.flags & csv_scan.SLOPPY > 0) & (records.cells != width),
                "too few cells": records.cells <= max(needed, default=0),
                "too many cells": self._shifted(text, records, rows, needed),
            }
            for reason, bad in faults.items():
                if (bad := bad & rows).any():
                    self.tally.reject(records.lines[bad], reason)
                    rows &= ~bad
            yield Cells(self._columns(text, records, rows, places), records.lines[rows], records.cells[rows] > width)
            if ends_early:
                raise cut_short(f"inside line {records.lines[-1]:,}")


def tables(source: Source) -> Iterator[Table] | None:
    """For a text with a header in its first lines."""
    header = _find_header(source.text.peek(HEAD_BYTES), source.wanted)
    return iter([_Delimited(header, source)]) if header else None
