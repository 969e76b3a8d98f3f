"""Ids as people write them: Reddit's, in base 36, or opaque labels."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.options import MAX_LABEL_BYTES
from cascade_udfs.trees.columns import bytes_of
from cascade_udfs.trees.compiled import Bytes, Flags, Ints, compiled

# The kinds of id. Those from MISSING on have no value.
BARE, COMMENT, POST, MISSING, MANGLED, INVALID = range(6)

_ZERO, _NINE, _A, _Z, _T, _ONE, _THREE, _UNDERSCORE = b"09azt13_"
_PADDING = " \t\r\n\0\xa0\u200b\u202f\u3000\ufeff"
# How programs write "no value". The lower-case ones are also Reddit ids, and are dealt with apart.
NO_VALUE = ("", "NULL", "Null", "NaN", "None", "NA", "N/A", "n/a", "#N/A", "<NA>", "\\N", "NaT")
LOWER_CASE_NO_VALUE = ("null", "nan", "none")
ANY_NO_VALUE = NO_VALUE + LOWER_CASE_NO_VALUE
# A number in exponent form, or with more digits than a double keeps, and what Excel makes of "mar1" or "true".
_MANGLED = r"\d([.,]\d*)?[eE][+-]\d+|\d[.,]\d+[eE]\d+|\d{16,}\.0+"
_AS_DATE = r"\d\d?-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d\d|TRUE|FALSE|\d+E\d+"


class RedditIds(NamedTuple):
    """A column of ids."""

    kind: Ints
    value: Ints
    length: Ints  # Without the prefix.
    decimal: Ints  # The value in base ten of a bare id that has only digits, else -1.


@compiled
def _parse(data: Bytes, offsets: Ints, ids: RedditIds) -> None:
    for row in range(len(offsets) - 1):
        start, end = offsets[row], offsets[row + 1]
        kind = BARE if end > start else MISSING
        if end - start > 3 and data[start] == _T and data[start + 2] == _UNDERSCORE:
            kind = COMMENT if data[start + 1] == _ONE else POST if data[start + 1] == _THREE else INVALID
            start += 3
        value, decimal = 0, 0 if kind == BARE and end - start < 19 else -1
        for place in range(start, end):
            byte = data[place]
            if _ZERO <= byte <= _NINE:
                digit = byte - _ZERO
                decimal = decimal * 10 + digit if decimal >= 0 else -1
            elif _A <= byte <= _Z:
                digit, decimal = byte - _A + 10, -1
            else:
                kind, decimal = INVALID, -1
                break
            if value > (2**63 - 1 - digit) // 36:
                kind = INVALID
            value = value * 36 + digit
        ids.kind[row], ids.value[row], ids.length[row], ids.decimal[row] = kind, value, end - start, decimal


def _parsed(column: pa.Array) -> RedditIds:
    ids = RedditIds(*np.empty((4, len(column)), np.int64))
    _parse(*bytes_of(column), ids)
    return ids


def unwrapped(cell: bytes) -> str:
    """A cell without padding, or the marks that keep a spreadsheet from taking it for a number."""
    text = cell.decode(errors="replace").strip(_PADDING + "\ufffd" * (b"\xa0" in cell))
    return re.sub(r"""^'(.*?)'?$|^="(.*)"$""", lambda found: found[1] or found[2] or "", text)


def parse_reddit_ids(column: pa.Array) -> RedditIds:
    """Read ids with or without their prefix.

    >>> parse_reddit_ids(pa.array(["t1_z", " 10 ", "1.00E+05"])).kind.tolist() == [COMMENT, BARE, MANGLED]
    True
    """
    ids = _parsed(column)
    odd = np.flatnonzero(ids.kind == INVALID)
    if len(odd):
        texts = [unwrapped(cell) for cell in column.take(odd).cast(pa.binary()).to_pylist()]
        # pandas writes a column of integers as floats if it has a gap.
        tidy = ["" if text in NO_VALUE else re.sub(r"^(\d{1,15})\.0+$", r"\1", text) for text in texts]
        for whole, part in zip(ids, _parsed(pa.array(tidy, pa.string())), strict=True):
            whole[odd] = part
        ids.kind[odd[[bool(re.fullmatch(f"{_MANGLED}|{_AS_DATE}", text)) for text in texts]]] = MANGLED
    return ids


def _flags(column: pa.Array) -> Flags:
    return column.fill_null(False).to_numpy(zero_copy_only=False)


def parse_labels(column: pa.Array, no_value: tuple[str, ...]) -> tuple[Ints, pa.Array]:
    """The kind of each opaque id, and the id without padding."""
    labels = pc.utf8_trim(column, _PADDING)
    kind = np.full(len(labels), BARE)
    if pc.any(pc.match_substring_regex(labels, r"[.,+\x7f\x{fffd}-]")).as_py():
        labels = pc.replace_substring_regex(labels, r"^(\d{1,15})\.0$", r"\1")
        kind[_flags(pc.match_substring_regex(labels, f"^({_MANGLED})$"))] = MANGLED
        kind[_flags(pc.match_substring_regex(labels, r"[\x7f\x{fffd}]"))] = INVALID
    kind[_flags(pc.greater(pc.binary_length(labels), MAX_LABEL_BYTES))] = INVALID
    kind[_flags(pc.or_(labels.is_null(), pc.is_in(labels, pa.array(no_value))))] = MISSING
    return kind, labels
