"""Authors as tools write them, to plain names. A value that is no name makes the author unknown, and costs no row.

Nothing here may put a value in a message.
"""

import ast
import json
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.cells.author_columns import OF_A_PERSON, candidates
from cascade_udfs.readers.cells.names import folded
from cascade_udfs.readers.cells.raw import UNREADABLE, text_of
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.columns import bytes_of

ODD_AUTHORS_NOTE = (
    "has authors that are neither names nor whole ids, such as lists or rounded numbers. They count as unknown. "
    "If another column has the authors, name it with --columns author=NAME"
)
# What `str` makes of a deleted account in PRAW and pandas, what BDFR writes for one, and what is no name anywhere.
_NOBODY = pa.array(["", "None", "nan", "NaN", "<NA>", "DELETED", "N/A", "n/a", "#N/A", "\\N"], pa.binary())
# These are names in a format that has a null of its own.
_WORDS_FOR_NULL = pa.array(["NA", "NULL", "Null", "null"], pa.binary())
_NOTHING = pa.scalar(None, pa.binary())

_PRAW = re.compile(rb"Redditor\(name='(.*)'\)")
_WHOLE_FLOAT = re.compile(rb"(\d{1,15})\.0+")
_ROUNDED = re.compile(rb"\d\.\d*[eE]\+\d+|\d{16,}\.0+")
_NEEDS_A_LOOK = r"^(Redditor\(|\{|\x7f|\d+\.)"
_ITS_SIGNS = (b"(", b"{", b"\x7f", b".")  # No name on Reddit has one, so the dumps are spared the pattern.
_LONGEST_OBJECT = 100_000


def name_in(value: Any) -> str | None:
    """Give the name that a JSON value holds, or UNREADABLE.

    >>> name_in({"id": 7, "name": "ann"}), name_in(7.0), name_in({}), name_in({"name": None})
    ('ann', '7', None, None)
    """
    if isinstance(value, dict) and value:
        by_name = {folded(str(key)): inner for key, inner in value.items()}
        keys = [key for key in OF_A_PERSON if key in by_name]
        if not keys:
            return UNREADABLE
        for key in keys:
            if by_name[key] is not None:
                return text_of(by_name[key])
        return None
    if isinstance(value, dict | list) and not value:
        return None
    return text_of(value)


def author_of(value: dict[str, Any], is_post: bool) -> str | None:
    """Give the author that a JSON object names under the likeliest of its keys."""
    keys = tuple(value)
    places = candidates(keys, is_post)
    if not places:
        return None
    return name_in(value[keys[places[0]]])


def author_column(column: pa.Array) -> pa.Array:
    """Give a column of any type as bytes."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        return column.cast(pa.string()).cast(pa.binary())
    if pa.types.is_floating(kind):
        exact_below = 2.0 ** (np.finfo(kind.to_pandas_dtype()).nmant + 1)
        numbers = column.cast(pa.float64()).fill_null(np.nan).to_numpy()
        is_whole = (np.abs(numbers) < exact_below) & (numbers == np.floor(numbers))
        digits = author_column(pa.array(np.where(is_whole, numbers, 0).astype(np.int64), mask=~is_whole))
        return pc.if_else(is_whole | np.isnan(numbers), digits, UNREADABLE.encode())
    if kind == pa.uuid():
        return pa.array([value and str(value) for value in column.to_pylist()], pa.binary())
    with suppress(pa.ArrowException, ValueError, OverflowError):
        if pa.types.is_struct(kind):
            return pa.array(map(name_in, column.to_pylist()), pa.binary())
        if not pa.types.is_boolean(kind):
            return column.cast(pa.binary())
    return pc.if_else(column.is_valid(), UNREADABLE.encode(), _NOTHING)


def without_words_for_null(column: pa.Array) -> pa.Array:
    """Give the authors of a format such as CSV, in which R and databases write a word for a missing value."""
    return pc.if_else(pc.is_in(column, _WORDS_FOR_NULL), _NOTHING, column)


def _name_in_text(cell: bytes) -> str | None:
    """A table's cell may hold an object as JSON, or as Python prints it."""
    if len(cell) <= _LONGEST_OBJECT:
        for parse in (json.loads, ast.literal_eval):
            try:
                with warnings.catch_warnings(action="ignore"):
                    return name_in(parse(cell.decode(errors="replace")))
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                continue
    return UNREADABLE


def _mended(cell: bytes) -> bytes | str | None:
    found = _PRAW.fullmatch(cell) or _WHOLE_FLOAT.fullmatch(cell)
    if found:
        return found[1]
    if _ROUNDED.fullmatch(cell):
        return UNREADABLE
    if cell.startswith(b"{") and b":" in cell:
        return _name_in_text(cell)
    return cell


def _may_need_a_look(column: pa.Array) -> bool:
    text = bytes_of(column)[0].tobytes()
    return any(sign in text for sign in _ITS_SIGNS)


def plain_names(column: pa.Array, tally: Tally) -> pa.Array:
    """Give each author as bytes, or null."""
    column = column.cast(pa.binary())
    if _may_need_a_look(column):
        is_odd = pc.match_substring_regex(column, _NEEDS_A_LOOK).fill_null(False)
        odd = column.filter(is_odd).dictionary_encode()
        mended = pa.array(map(_mended, odd.dictionary.to_pylist()), pa.binary())
        is_unreadable = pc.equal(mended, UNREADABLE.encode())
        if pc.any(is_unreadable).as_py():
            tally.note(ODD_AUTHORS_NOTE)
        column = pc.replace_with_mask(column, is_odd, pc.if_else(is_unreadable, _NOTHING, mended).take(odd.indices))
    is_nobody = pc.is_in(column, _NOBODY)
    if pc.any(is_nobody).as_py():
        return pc.if_else(is_nobody, _NOTHING, column)
    return column
