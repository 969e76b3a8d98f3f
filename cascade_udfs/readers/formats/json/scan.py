"""Checking JSON lines, and copying out a few values of each, without a Python object or the GIL.

It takes only what is plain: one valid object on a line, with no escape in its own keys and no comment
nested in it. Every other line is left to a full parser. msgspec alone takes over twice as long as decompression
does, and holds the GIL.

Most members of a dump's row, such as `"likes":null,`, are the same bytes as in the row before. One that repeats a
member which was checked already is only compared with it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cascade_udfs.readers.formats.byte_search import byte_at, find_byte, repeats
from cascade_udfs.trees.columns import column_of
from cascade_udfs.trees.compiled import Bytes, Ints, compiled, compiled_loop

# The kinds of value. TEXT is ASCII without escapes. INTEGER and DECIMAL have no sign and no exponent.
MISSING, NULL, TEXT, INTEGER, DECIMAL, OTHER = KINDS = range(6)

_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN, _END, _OPEN_LIST, _END_LIST = b'"\\,:{}[]'
_SPACE, _TAB, _RETURN, _NEWLINE, _ZERO, _NINE, _POINT, _PLUS, _MINUS = b" \t\r\n09.+-"
_A, _E, _F, _N, _T, _U = b"aefntu"
_NULL, _TRUE, _FALSE, _ESCAPES = (tuple(word) for word in (b"null", b"true", b"false", b'"\\/bfnrt'))
_LOWER_CASE = 32  # As a bit.
_LONGEST_DECIMAL = 16  # Up to here, a double has the same whole part as its digits.
# A nested object with one of these keys may be a comment. The later ones count only where it is an item of a list.
_OF_COMMENTS = ("body", "parent_id", "parentId", "comment_id", "comment_body", "comment_text")
_OF_LISTED_COMMENTS = ("text", "content", "comment", "message", "Body", "Text", "Comment")
_OF_REPLIES = ("replies", "comments", "children")  # These count in any object, if they hold objects.
_REPLIES_END = len(_OF_REPLIES)
_COMMENTS_END = _REPLIES_END + len(_OF_COMMENTS)
_REFUSED = -1  # In place of where something ends.
_SLOT_BITS = 10

# Every text ends with a newline, at which each of the loops below stops.


class Scanned(NamedTuple):
    """The lines that were taken."""

    places: Ints  # Among the text's lines, from 0.
    kinds: NDArray[np.int8]  # A row per line, and a column per key.
    cells: pa.Array  # The values as written, in the order of `kinds.ravel()`. Empty for MISSING, NULL and OTHER.
    signatures: Ints  # A hash of each one's set of keys.
    bounds: Ints  # Where each of the text's lines starts, and where the last one ends.


@compiled_loop
def _after_space(text: Bytes, place: int) -> int:
    while byte_at(text, place) <= _SPACE and byte_at(text, place) in (_SPACE, _TAB, _RETURN):
        place += 1
    return place


@compiled_loop
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@compiled_loop
def _after_string(text: Bytes, place: int) -> tuple[int, bool]:
    """The end of the string that opens at `place`, and whether it has an escape."""
    is_escaped = False
    while True:
        place = find_byte(text, place + 1, (_QUOTE, _BACKSLASH), _SPACE)
        byte = byte_at(text, place)
        if byte != _BACKSLASH:
            return place + 1 if byte == _QUOTE else _REFUSED, is_escaped
        place, is_escaped = place + 1, True
        if byte_at(text, place) == _U:
            for _ in range(4):
                place += 1
                if not (_is_digit(byte_at(text, place)) or _A <= byte_at(text, place) | _LOWER_CASE <= _F):
                    return _REFUSED, is_escaped
        elif byte_at(text, place) not in _ESCAPES:
            return _REFUSED, is_escaped


@compiled_loop
def _after_word(text: Bytes, place: int, word: tuple[int, ...]) -> int:
    for index in range(len(word)):
        if byte_at(text, place + index) != word[index]:
            return _REFUSED
    return place + len(word)


@compiled_loop
def _after_digits(text: Bytes, start: int) -> int:
    place = start
    while _is_digit(byte_at(text, place)):
        place += 1
    return place if place > start else _REFUSED


@compiled_loop
def _after_number(text: Bytes, start: int) -> tuple[int, int]:
    """Its end, and its kind."""
    is_negative = byte_at(text, start) == _MINUS
    place, kind = start + is_negative, INTEGER
    place = place + 1 if byte_at(text, place) == _ZERO else _after_digits(text, place)
    if place != _REFUSED and byte_at(text, place) == _POINT:
        place = _after_digits(text, place + 1)
        kind = DECIMAL if place - start <= _LONGEST_DECIMAL else OTHER
    if place != _REFUSED and byte_at(text, place) | _LOWER_CASE == _E:
        place, kind = _after_digits(text, place + 1 + (byte_at(text, place + 1) in (_PLUS, _MINUS))), OTHER
    return place, OTHER if is_negative else kind


@compiled_loop
def _after_scalar(text: Bytes, place: int) -> tuple[int, int]:
    """The end and the kind of a value that is no object and no list."""
    byte = byte_at(text, place)
    if byte == _QUOTE:
        place, is_escaped = _after_string(text, place)
        return place, OTHER if is_escaped else TEXT
    if byte == _N:
        return _after_word(text, place, _NULL), NULL
    if byte == _F:
        return _after_word(text, place, _FALSE), OTHER
    if byte == _T:
        return _after_word(text, place, _TRUE), OTHER
    return _after_number(text, place)


class _Keys(NamedTuple):
    spelled: Bytes
    offsets: Ints
    hints: Bytes  # By `_hint`: whether any key has it.


@compiled_loop
def _hint(length: int, first_byte: int) -> int:
    return (length & 31) << 8 | first_byte


@compiled_loop
def _key_at(text: Bytes, start: int, end: int, keys: _Keys) -> int:
    """Which of the keys is spelled there, or -1."""
    if byte_at(keys.hints, _hint(end - start, byte_at(text, start))):
        for key in range(len(keys.offsets) - 1):
            place, other = start, keys.offsets[key]
            if keys.offsets[key + 1] - other == end - start:
                while place < end and byte_at(text, place) == byte_at(keys.spelled, other):
                    place, other = place + 1, other + 1
                if place == end:
                    return key
    return -1


@compiled_loop
def _may_be_a_comment(text: Bytes, place: int, sign: int, nesting: int) -> bool:
    """`sign` is the number of a watched key, whose value is at `place`."""
    if sign >= _REPLIES_END:
        return nesting != 0b11 and (sign < _COMMENTS_END or not nesting & 0b10)
    place = _after_space(text, place)
    if byte_at(text, place) == _OPEN_LIST:
        place = _after_space(text, place + 1)
    return byte_at(text, place) == _OPEN


class _Checked(NamedTuple):
    """Members of outermost objects that are valid and not wanted, each at the `_slot` of the key before it."""

    starts: Ints
    lengths: Ints  # With the comma after it. 0 in an empty slot.
    spellings: Ints  # Of its own key.


@compiled_loop
def _slot(spelling: int) -> np.uint64:
    return np.uint64(spelling) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - _SLOT_BITS)


@compiled_loop
def _remember(checked: _Checked, before: int, start: int, end: int, spelling: int) -> None:
    slot = _slot(before)
    checked.starts[slot], checked.lengths[slot], checked.spellings[slot] = start, end - start, spelling


@compiled_loop
def _after_repeats(text: Bytes, place: int, spelling: int, checked: _Checked) -> tuple[int, int, int]:
    """Pass over checked members. Give their end, the last key's spelling, and their part of the signature."""
    signature = 0
    while True:
        slot = _slot(spelling)
        length = checked.lengths[slot]
        if length == 0 or not repeats(text, place, checked.starts[slot], length):
            return place, spelling, signature
        place += length
        spelling = checked.spellings[slot]
        signature += spelling * spelling


@compiled_loop
def _line_end(text: Bytes, place: int, keys: _Keys, watched: _Keys, checked: _Checked, found: Ints) -> int:
    """Follow the object on a line, and put the kind, start and end of each key's last value in `found`.

    The last row of `found` gathers the line's signature.
    """
    nesting, key = 1, -1  # A leading 1, then a bit for each open bracket: 1 for an object, 0 for a list.
    before = spelling = 0  # Of the last two outermost keys.
    member = -1  # Where the last outermost member starts, unless it is wanted.
    if byte_at(text, _after_space(text, place)) != _OPEN:
        return _REFUSED
    while True:
        start = _after_space(text, place)
        byte, opens = byte_at(text, start), False
        if byte in (_OPEN, _OPEN_LIST):
            place, kind = _after_space(text, start + 1), OTHER
            opens = byte_at(text, place) != (_END if byte == _OPEN else _END_LIST)
            nesting, place = (2 * nesting + (byte == _OPEN), place) if opens else (nesting, place + 1)
        else:
            place, kind = _after_scalar(text, start)
        if place == _REFUSED or nesting >> 61:
            return _REFUSED
        if key >= 0:
            found[key, 0], found[key, 1], found[key, 2] = kind, start, place

        while not opens:  # Any closing brackets, and then a comma or the line's end.
            place = _after_space(text, place) + 1
            byte = byte_at(text, place - 1)
            if nesting == 1:
                return place if byte == _NEWLINE else _REFUSED
            if byte == _COMMA:
                break
            if byte != (_END if nesting & 1 else _END_LIST):
                return _REFUSED
            nesting >>= 1

        key = -1
        is_outermost = nesting == 0b11
        if is_outermost:
            if member >= 0:
                _remember(checked, before, member, place, spelling)
            place, before, signature = _after_repeats(text, place, spelling, checked)
            found[len(found) - 1, 0] += signature
        if nesting & 1:
            opening, start = place, _after_space(text, place)
            if byte_at(text, start) != _QUOTE:
                return _REFUSED
            place, is_escaped = _after_string(text, start)
            if place == _REFUSED or (is_escaped and is_outermost):
                return _REFUSED
            if is_outermost:
                key = _key_at(text, start + 1, place - 1, keys)
                member = opening if key < 0 else -1
                spelling = (place - start) << 16 | byte_at(text, start + 1) << 8 | byte_at(text, place - 2)
                found[len(found) - 1, 0] += spelling * spelling
            sign = _key_at(text, start + 1, place - 1, watched)
            place = _after_space(text, place) + 1
            if byte_at(text, place - 1) != _COLON or (sign >= 0 and _may_be_a_comment(text, place, sign, nesting)):
                return _REFUSED


@compiled_loop
def _copy_value(text: Bytes, kind: int, start: int, end: int, data: Bytes, written: int) -> tuple[int, int]:
    """Returns its kind, which is OTHER if it proves not to be ASCII, and how much of `data` is now written."""
    if kind not in (TEXT, INTEGER, DECIMAL):
        return kind, written
    start, end, all_bits = start + (kind == TEXT), end - (kind == TEXT), 0
    for index in range(end - start):
        data[np.uint64(written + index)] = byte = byte_at(text, start + index)
        all_bits |= byte
    return (OTHER, written) if all_bits >> 7 else (kind, written + end - start)


@compiled
def _scan(
    text: Bytes, keys: _Keys, watched: _Keys, lines: int
) -> tuple[Ints, NDArray[np.int8], Bytes, Ints, Ints, Ints]:
    width = len(keys.offsets) - 1
    places, bounds, found = np.empty(lines, np.int64), np.zeros(lines + 1, np.int64), np.empty((width + 1, 3), np.int64)
    kinds, offsets = np.empty((lines, width), np.int8), np.empty(lines * width + 1, np.int64)
    data, signatures = np.empty(len(text), np.uint8), np.empty(lines, np.int64)
    slots = np.zeros((3, 1 << _SLOT_BITS), np.int64)
    checked = _Checked(slots[0], slots[1], slots[2])
    taken = written = offsets[0] = 0
    for line in range(lines):
        if bounds[line] == len(text):
            raise ValueError("fewer lines than were counted")
        for key in range(width + 1):
            found[key, 0] = MISSING
        end = _line_end(text, bounds[line], keys, watched, checked, found)
        if end == _REFUSED:
            end = find_byte(text, bounds[line], (_NEWLINE,), 0) + 1
        else:
            for key in range(width):
                kinds[taken, key], written = _copy_value(
                    text, found[key, 0], found[key, 1], found[key, 2], data, written
                )
                offsets[taken * width + key + 1] = written
            places[taken], signatures[taken] = line, found[width, 0]
            taken += 1
        bounds[line + 1] = end
    if bounds[lines] != len(text):
        raise ValueError("more lines than were counted")
    return (
        places[:taken],
        kinds[:taken],
        data[:written].copy(),
        offsets[: taken * width + 1],
        signatures[:taken],
        bounds,
    )


@compiled
def count_lines(text: Bytes) -> int:
    """The newlines in a text."""
    count, place = 0, find_byte(text, 0, (_NEWLINE,), 0)
    while place < len(text):
        count, place = count + 1, find_byte(text, place + 1, (_NEWLINE,), 0)
    return count


def _keys_of(keys: Sequence[str]) -> _Keys:
    spelled = [key.encode(errors="surrogatepass") for key in keys]
    hints = np.zeros(32 << 8, np.uint8)
    hints[[_hint(len(key), (key + b'"')[0]) for key in spelled]] = 1
    return _Keys(np.frombuffer(b"".join(spelled), np.uint8), np.cumsum([0, *map(len, spelled)]), hints)


class Scanner:
    """Finds the values of some keys, in the outermost object of each line.

    >>> Scanner(["id", "n"]).scan(b'{"x": {"id": "a"}, "id": "b", "n": 1}\\n{broken\\n', 2).cells.to_pylist()
    ['b', '1']
    """

    def __init__(self, keys: Sequence[str]) -> None:
        self._keys, self._watched = _keys_of(keys), _keys_of(_OF_REPLIES + _OF_COMMENTS + _OF_LISTED_COMMENTS)

    def scan(self, text: bytes | memoryview, lines: int) -> Scanned:
        """`lines` is how many the text has. The last may lack its newline."""
        if text[-1:] != b"\n":
            text = bytes(text) + b"\n"
        array = np.frombuffer(memoryview(text).toreadonly(), np.uint8)
        places, kinds, data, offsets, signatures, bounds = _scan(array, self._keys, self._watched, lines)
        return Scanned(places, kinds, column_of(data, offsets, pa.string()), signatures, bounds)
