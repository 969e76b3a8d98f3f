"""Ids as people write them: Reddit's, in base 36, or opaque labels."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.options import MAX_LABEL_BYTES
from cascade_udfs.trees.columns import bytes_of
from cascade_udfs.trees.compiled import Bytes, Flags, Ints, compiled, compiled_loop

# The kinds of id. Those from MISSING on have no value.
BARE, COMMENT, POST, MISSING, MANGLED, INVALID = range(6)

_T, _ONE, _THREE, _UNDERSCORE = b"t13_"
_DIGITS = np.array([b"0123456789abcdefghijklmnopqrstuvwxyz".find(byte) % 37 for byte in range(256)])  # 36 for none.
_SAFE_LENGTH = 12  # So many digits always fit in 63 bits.
PADDING = " \t\r\n\0\xa0\u200b\u202f\u3000\ufeff"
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


@compiled_loop
def _overflows(data: Bytes, start: int, end: int) -> bool:
    value = 0
    for place in range(start, end):
        if value > (2**63 - 1 - _DIGITS[data[place]]) // 36:
            return True
        value = value * 36 + _DIGITS[data[place]]
    return False


@compiled
def _parse(data: Bytes, offsets: Ints, ids: RedditIds) -> None:
    for row in range(len(offsets) - 1):
        start, end = offsets[row], offsets[row + 1]
        kind = BARE if end > start else MISSING
        if end - start > 3 and data[start] == _T and data[start + 2] == _UNDERSCORE:
            kind = COMMENT if data[start + 1] == _ONE else POST if data[start + 1] == _THREE else INVALID
            start += 3
        value = decimal = largest = 0
        for place in range(start, end):  # No branch here: digits and letters come in no order.
            digit = _DIGITS[data[np.uint64(place)]]
            value, decimal, largest = value * 36 + digit, decimal * 10 + digit, max(largest, digit)
        if kind != BARE or largest >= 10 or end - start >= 19:
            decimal = -1
        if largest >= 36 or (end - start > _SAFE_LENGTH and _overflows(data, start, end)):
            kind = INVALID
        ids.kind[row], ids.value[row], ids.length[row], ids.decimal[row] = kind, value, end - start, decimal


def _parsed(column: pa.Array) -> RedditIds:
    ids = RedditIds(*np.empty((4, len(column)), np.int64))
    _parse(*bytes_of(column), ids)
    return ids


def unwrapped(cell: bytes) -> str:
    """A cell without padding, or the marks that keep a spreadsheet from taking it for a number."""
    text = cell.decode(errors="replace").strip(PADDING + "\ufffd" * (b"\xa0" in cell))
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


def bare(column: pa.Array) -> pa.Array:
    """Ids as bytes that can be compared: in lower case, with no padding, prefix or float's `.0`. Null becomes empty."""
    text = column.cast(pa.binary()).fill_null(b"").view(pa.string())  # These two functions never decode it.
    return pc.replace_substring_regex(
        pc.ascii_lower(pc.ascii_trim_whitespace(text)).view(pa.binary()), r"^t[13]_|\.0$", ""
    )


def have_prefixes(column: pa.Array) -> bool:
    """Whether every id that is given has one, as in the dumps, for which this test must cost next to nothing."""
    data, offsets = bytes_of(column)
    lengths = np.diff(offsets)
    starts = offsets[:-1][lengths > 3]
    return np.count_nonzero(lengths) == len(starts) and bool((data[starts + 2] == _UNDERSCORE).all())


def _flags(column: pa.Array) -> Flags:
    return column.fill_null(False).to_numpy(zero_copy_only=False)


def parse_labels(column: pa.Array, no_value: tuple[str, ...]) -> tuple[Ints, pa.Array]:
    """The kind of each opaque id, and the id without padding."""
    labels = pc.utf8_trim(column, PADDING)
    kind = np.full(len(labels), BARE)
    if pc.any(pc.match_substring_regex(labels, r"[.,+\x7f\x{fffd}-]")).as_py():
        labels = pc.replace_substring_regex(labels, r"^(\d{1,15})\.0$", r"\1")
        kind[_flags(pc.match_substring_regex(labels, f"^({_MANGLED})$"))] = MANGLED
        kind[_flags(pc.match_substring_regex(labels, r"[\x7f\x{fffd}]"))] = INVALID
    kind[_flags(pc.greater(pc.binary_length(labels), MAX_LABEL_BYTES))] = INVALID
    kind[_flags(pc.or_(labels.is_null(), pc.is_in(labels, pa.array(no_value))))] = MISSING
    return kind, labels
