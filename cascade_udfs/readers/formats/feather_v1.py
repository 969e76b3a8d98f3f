"""The columns of a Feather file of version 1.

pyarrow has deprecated its reader of these, which also follows the footer's offsets without checking them.
The footer is a FlatBuffer, whose fields are numbered as in Arrow's `feather.fbs`.
"""

import struct
from typing import Any

import pyarrow as pa

_TYPES = {
    0: pa.bool_(),
    1: pa.int8(),
    2: pa.int16(),
    3: pa.int32(),
    4: pa.int64(),
    5: pa.uint8(),
    6: pa.uint16(),
    7: pa.uint32(),
    8: pa.uint64(),
    9: pa.float32(),
    10: pa.float64(),
    11: pa.binary(),  # Text, which need not be sound UTF-8.
    12: pa.binary(),
    17: pa.large_binary(),
    18: pa.large_binary(),
}
_OFFSET_BYTES = {pa.binary(): 4, pa.large_binary(): 8}
_CATEGORY, _TIMESTAMP, _DATE = 1, 2, 3
_TIME_UNITS = ("s", "ms", "us", "ns")
_TAIL_BYTES = 8  # The footer's length, and the magic.


class _Record:
    """A table of a FlatBuffer. An offset that leads outside the footer raises struct.error."""

    def __init__(self, footer: bytes, pointer: int) -> None:
        self._footer = footer
        self._start = self._follow(pointer)

    def _read(self, code: str, place: int) -> int:
        return struct.unpack_from("<" + code, self._footer, place)[0]

    def _follow(self, pointer: int) -> int:
        return pointer + self._read("I", pointer)

    def _place(self, field: int) -> int | None:
        slots = self._start - self._read("i", self._start)
        slot = 4 + 2 * field
        if slot >= self._read("H", slots):
            return None
        offset = self._read("H", slots + slot)
        if not offset:
            return None
        return self._start + offset

    def _required(self, field: int) -> int:
        place = self._place(field)
        if place is None:
            raise ValueError("its footer lacks a field")
        return place

    def number(self, field: int, code: str) -> int:
        place = self._place(field)
        if place is None:
            return 0
        return self._read(code, place)

    def text(self, field: int) -> str:
        start = self._follow(self._required(field))
        return self._footer[start + 4 : start + 4 + self._read("I", start)].decode(errors="replace")

    def record(self, field: int) -> "_Record":
        return _Record(self._footer, self._required(field))

    def records(self, field: int) -> list["_Record"]:
        start = self._follow(self._required(field))
        return [_Record(self._footer, start + 4 + 4 * item) for item in range(self._read("I", start))]


class Version1:
    """An open file, of which a column is read when it is asked for."""

    def __init__(self, handle: Any, size: int) -> None:
        self._handle, self._size = handle, size
        (length,) = struct.unpack("<I", self._bytes(size - _TAIL_BYTES, 4))
        table = _Record(self._bytes(size - _TAIL_BYTES - length, length), 0)
        self.rows = table.number(1, "q")
        self._columns = table.records(2)
        self._is_padded = table.number(3, "i") >= 2
        self.schema = pa.schema([(column.text(0), self._type_of(column)) for column in self._columns])

    def _bytes(self, start: int, length: int) -> bytes:
        if not 0 <= start <= start + length <= self._size:
            raise ValueError("its footer points outside it")
        return self._handle.read_at(length, start)

    @staticmethod
    def _type_of(column: _Record) -> pa.DataType:
        meaning = column.number(2, "B")
        if meaning == _CATEGORY:
            return _TYPES[column.record(3).record(0).number(0, "B")]
        if meaning == _TIMESTAMP:
            return pa.timestamp(_TIME_UNITS[column.record(3).number(0, "B")])
        if meaning == _DATE:
            return pa.date32()
        return _TYPES[column.record(1).number(0, "B")]

    def _array(self, stored: _Record, kind: pa.DataType | None = None) -> pa.Array:
        """Read the bitmap of nulls, the offsets of texts and the values, which lie one after another."""
        kind = kind or _TYPES[stored.number(0, "B")]
        length = stored.number(3, "q")
        data = pa.py_buffer(self._bytes(stored.number(2, "q"), stored.number(5, "q")))
        if not 0 <= length <= 8 * data.size:
            raise ValueError("a column is shorter than its footer says")
        buffers: list[pa.Buffer | None] = []
        sizes = []
        if stored.number(4, "q"):
            sizes.append((length + 7) // 8)
        else:
            buffers.append(None)
        if kind in _OFFSET_BYTES:
            sizes.append((length + 1) * _OFFSET_BYTES[kind])
        for size in sizes:
            buffers.append(data[:size])
            padding = -size % 8 if self._is_padded else 0
            data = data[size + padding :]
        array = pa.Array.from_buffers(kind, length, [*buffers, data])
        array.validate(full=True)
        return array

    def column(self, place: int) -> pa.Array:
        """Read all rows of one column."""
        column = self._columns[place]
        if column.number(2, "B") == _CATEGORY:
            levels = self._array(column.record(3).record(0))
            values = levels.take(self._array(column.record(1)))
        else:
            values = self._array(column.record(1), self.schema.types[place])
        if len(values) != self.rows:
            raise ValueError(f"a column has {len(values):,} rows, where its footer says {self.rows:,}")
        return values
