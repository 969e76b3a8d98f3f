"""A whole table in one JSON object, as pandas writes it by default, with orient="split" or from to_dict("list").

No row is complete before the last column, so the object is held whole. Its rows are then read as JSON lines are.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from cascade_udfs.errors import Damage, Unfit
from cascade_udfs.readers import conversions
from cascade_udfs.readers.cells.names import role_of
from cascade_udfs.readers.formats.json.array import _element_end
from cascade_udfs.readers.formats.json.lines import PADDING, Block
from cascade_udfs.readers.formats.json.shapes import is_meaningful
from cascade_udfs.readers.formats.json.table import JsonTable
from cascade_udfs.readers.formats.source import Source
from cascade_udfs.readers.formats.table import SAMPLE_ROWS, Table
from cascade_udfs.readers.options import MAX_JSON_TABLE_BYTES
from cascade_udfs.readers.stream import corrupt

_STRING = rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
# A member that holds an object or a list, up to the first byte of its first cell.
_MEMBER = re.compile(
    rb"\s*+[{,]\s*+(?P<name>%s)\s*+:\s*+(?P<opening>\{\s*+(?P<label>%s)\s*+:|\[)\s*+(?P<cell>.)" % (_STRING, _STRING),
    re.DOTALL,
)
_END = re.compile(rb"\s*+\}")
_BARE_ROWS = re.compile(rb'\s*+\[\s*+\[\s*+(?:["\d-]|null)')
_OF_SPLIT = {"columns", "index", "data", "index_names", "column_names"}
_LOOK_AHEAD = 1 << 16
_MOST_COLUMNS = 2000  # An object with more members has one for each row.
_BLOCK_ROWS = 5000


class _Outline(NamedTuple):
    """An object whose members all have the form of columns."""

    members: dict[str, memoryview]
    size: int  # Past MAX_JSON_TABLE_BYTES, the members are only the first.

    @property
    def is_split(self) -> bool:
        return {"columns", "data"} <= self.members.keys() <= _OF_SPLIT


def _parsed(text: bytes | memoryview) -> Any:
    try:
        return msgspec.json.decode(text)
    except (ValueError, RecursionError):
        pass  # Python's parser also takes NaN, lone surrogates and control characters.
    try:
        return json.loads(bytes(text).decode(errors="replace"), strict=False)
    except (ValueError, RecursionError) as error:
        raise corrupt("JSON", f"a column of its table cannot be read: {str(error).partition(':')[0]}") from None


def _may_start_table(first: re.Match[bytes]) -> bool:
    """Tell a column from a row, or from a collection of comments, before much of it is held."""
    if first["label"] == b'"0"':
        return True
    if first["label"] and is_meaningful(first["label"].decode(errors="replace")):
        return False
    return first["cell"] not in b"{]"


def _outline(source: Source) -> _Outline | None:
    """Find the members of the next object, without using it up. Give None as soon as one is no column."""
    text = source.text.peek(_LOOK_AHEAD)
    first = _MEMBER.match(text)
    if not first or not text.lstrip().startswith(b"{") or not _may_start_table(first):
        return None
    bounds: dict[str, slice] = {}
    place = 0
    while not (closing := _END.match(text, place)):
        member = _MEMBER.match(text, place)
        end = -1
        if member:
            if member["label"] != first["label"] or len(bounds) > _MOST_COLUMNS:
                return None
            end = _element_end(np.frombuffer(text, np.uint8), member.start("opening"))
            bounds[member["name"][1:-1].decode(errors="replace")] = slice(member.start("opening"), end)
        elif len(text) - place >= _LOOK_AHEAD:
            return None
        if end >= 0:
            place = end
            continue
        if len(text) > MAX_JSON_TABLE_BYTES:
            break
        longer = source.text.peek(min(4 * len(text), MAX_JSON_TABLE_BYTES + 1))
        if len(longer) == len(text):
            return None
        text = longer
    members = {}
    for name, bound in bounds.items():
        members[_parsed(f'"{name}"'.encode())] = memoryview(text)[bound]
    return _Outline(members, closing.end() if closing else len(text))


def _is_table(outline: _Outline, source: Source) -> bool:
    names = list(outline.members)
    has_a_role = any(map(role_of, names)) or bool(source.options.columns)
    return outline.is_split or (has_a_role and source.wanted.is_header(names))


def _uneven() -> Damage:
    return Damage("holds a table whose columns do not have the same rows. Save it again, with one object per comment")


def _split_columns(outline: _Outline) -> tuple[list[Any], dict[str, list[Any]]]:
    names = _parsed(outline.members["columns"])
    rows = _parsed(outline.members["data"])
    if not isinstance(rows, list) or any(not isinstance(row, list) or len(row) != len(names) for row in rows):
        raise _uneven()
    columns: dict[str, list[Any]] = {}
    for place, name in enumerate(map(str, names)):
        cells = [row[place] for row in rows]
        if columns.setdefault(name, cells) != cells:
            columns[f"{name}.{place}"] = cells
            if role_of(name):
                raise Damage(f"has two columns named {name!r}, which differ. Save it again with only one")
    return list(_parsed(outline.members.get("index", b"[]"))), columns


def _plain_columns(outline: _Outline) -> tuple[list[Any], dict[str, list[Any]]]:
    labels: list[Any] = []
    columns = {}
    for name, text in outline.members.items():
        cells = _parsed(text)
        if isinstance(cells, dict):
            labels = labels or list(cells)
            if len(cells) != len(labels) or not all(map(cells.__contains__, labels)):
                raise _uneven()
            cells = [cells[label] for label in labels]
        columns[name] = cells
    return labels, columns


def _name_of_index(labels: list[Any], columns: dict[str, list[Any]]) -> str:
    """pandas does not save the index's name. It is `id` if parents point to it, as row numbers might by chance."""
    if "id" in map(role_of, columns):
        return "index"
    ids = {str(label).removeprefix("t1_") for label in labels if not str(label).isdigit()}
    for name, cells in columns.items():
        if role_of(name) == "parent_id" and any(str(cell).removeprefix("t1_") in ids for cell in cells):
            return "id"
    return "index"


def _columns(outline: _Outline) -> dict[str, list[Any]]:
    labels, columns = _split_columns(outline) if outline.is_split else _plain_columns(outline)
    if labels:
        columns.setdefault(_name_of_index(labels, columns), labels)
    if len(set(map(len, columns.values()))) > 1:
        raise _uneven()
    for cells in columns.values():
        if float in map(type, cells[:SAMPLE_ROWS]):
            _restore_integers(cells)
    return columns


def _restore_integers(cells: list[Any]) -> None:
    """Beside a null, pandas turns integers into floats. Those that may have lost digits stay so, and are rejected."""
    for place, cell in enumerate(cells):
        if type(cell) is float and cell.is_integer() and abs(cell) < 2**53:
            cells[place] = int(cell)


def _blocks(columns: dict[str, list[Any]]) -> Iterator[Block]:
    count = max(map(len, columns.values()), default=0)
    for start in range(0, count, _BLOCK_ROWS):
        slices = [cells[start : start + _BLOCK_ROWS] for cells in columns.values()]
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*slices, strict=True)]
        try:
            text = msgspec.json.Encoder().encode_lines(rows)
        except UnicodeError:  # A lone surrogate.
            text = "".join(json.dumps(row) + "\n" for row in rows).encode()
        yield Block(text, np.arange(len(rows)) + start + 1)


def _has_more(source: Source) -> bool:
    while head := source.text.peek(_LOOK_AHEAD):
        rest = head.lstrip(PADDING)
        source.text.read(len(head) - len(rest))
        if rest:
            return True
    return False


def _tables(outline: _Outline | None, source: Source) -> Iterator[Table]:
    """A script that appends to its file leaves several tables, one after another."""
    while outline and _is_table(outline, source):
        if outline.size > MAX_JSON_TABLE_BYTES:
            command = conversions.SPLIT_JSON if outline.is_split else conversions.COLUMN_JSON
            raise Damage(
                f"holds a table in one JSON object, past the limit of {MAX_JSON_TABLE_BYTES >> 20} MiB. "
                + conversions.advice(command)
            )
        yield JsonTable(_blocks(_columns(outline)), source.options, source.tally, source.constants)
        source.text.read(outline.size)
        if not _has_more(source):
            return
        outline = _outline(source)
    raise corrupt("JSON", "what follows its table is not another whole table")


def tables(source: Source) -> Iterator[Table] | None:
    """Give the tables of a text that starts with such an object. A row's `line` is its number, from 1."""
    if _BARE_ROWS.match(source.text.peek(_LOOK_AHEAD)):
        raise Unfit(
            'holds rows as JSON lists with no column names, as pandas writes with orient="values". '
            'Save the table again with its names, as in to_json(orient="records", lines=True)'
        )
    outline = _outline(source)
    if outline and _is_table(outline, source):
        return _tables(outline, source)
    return None
