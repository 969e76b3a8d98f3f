"""What travels between UDFs. A row costs the JVM as much as a block of thousands, so rows travel in blocks.

Between two UDFs, a DataFrame has the columns of `Block`. Each block is of one *kind*, which declares what it holds,
and is addressed to one *part*. A shuffle brings a part's blocks together, and the next UDF is called once for it.
"""

import math
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, pairwise
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Value = TypeVar("Value")
_Udf = TypeVar("_Udf", bound=Callable[..., Any])

_BLOCK_BYTES = 4 << 20  # Before compression. Spark holds several copies of a row while it shuffles it.


class Block(NamedTuple):
    """One row of a DataFrame between two UDFs."""

    kind: str
    part: int
    data: bytes


BLOCK_COLUMNS = "kind string, part long, data binary"


class Kind(ABC, Generic[Value]):
    """A kind of block."""

    def __init__(self, name: str) -> None:
        self.name = name

    @abstractmethod
    def read(self, data: bytes) -> Value:
        """Give what one block holds."""


class Rows(Kind[pa.Table]):
    """Blocks that hold rows with the declared columns, in Arrow's stream format."""

    def __init__(self, name: str, columns: Sequence[str]) -> None:
        super().__init__(name)
        self.columns = list(columns)

    def blocks(self, rows: pa.Table | Mapping[str, Any], part: int) -> Iterator[Block]:
        """Address rows to one part. No rows make no block."""
        table = pa.table(rows).select(self.columns)
        if not len(table):
            return
        block_count = math.ceil(max(table.nbytes, 1) / _BLOCK_BYTES)
        rows_per_block = math.ceil(len(table) / block_count)
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        for start in range(0, len(table), rows_per_block):
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
                writer.write_table(table.slice(start, rows_per_block))
            yield Block(self.name, part, sink.getvalue().to_pybytes())

    def scatter(self, rows: pa.Table | Mapping[str, Any], part_of_row: NDArray[np.int64]) -> Iterator[Block]:
        """Address each row to a part of its own."""
        table = pa.table(rows).select(self.columns)
        counts = np.bincount(part_of_row)
        if len(counts) <= 2**16:
            part_of_row = part_of_row.astype(np.uint16)  # numpy sorts these by radix.
        order = np.argsort(part_of_row, kind="stable")
        bounds = np.append(0, np.cumsum(counts))
        for part, (start, end) in enumerate(pairwise(bounds)):
            if end > start:
                yield from self.blocks(table.take(order[start:end]), part)

    def read(self, data: bytes, columns: Sequence[str] = ()) -> pa.Table:
        """Give one block's rows. If some columns are named, the others are not even decompressed."""
        places = [self.columns.index(name) for name in columns]
        options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=places)
        return pa.ipc.open_stream(data, options=options).read_all()


class Record(Kind[Value]):
    """Blocks that each hold one Python value."""

    def block(self, value: Value, part: int = 0) -> Block:
        """Address a value to a part."""
        return Block(self.name, part, pickle.dumps(value, pickle.HIGHEST_PROTOCOL))

    def read(self, data: bytes) -> Value:
        return pickle.loads(data)


class Collected:
    """Blocks on the driver."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.blocks = sorted(blocks, key=attrgetter("part"))

    def values(self, kind: Kind[Value]) -> list[Value]:
        """Give what the blocks of one kind hold, in order of part."""
        return [kind.read(block.data) for block in self.blocks if block.kind == kind.name]


class Part:
    """The blocks of one part, in no fixed order. They are read as they arrive, so a part need not fit in memory."""

    def __init__(self, number: int, blocks: Iterator[Block]) -> None:
        self.number = number
        self._unread = blocks
        self._set_aside: list[Block] = []

    def blocks(self, kind: Kind[Any]) -> Iterator[Block]:
        """Give the part's blocks of one kind. Read them to their end before asking for another kind."""
        earlier, self._set_aside = self._set_aside, []
        for block in chain(earlier, self._unread):
            if block.kind == kind.name and block.part == self.number:
                yield block
            else:
                self._set_aside.append(block)

    def take(self, kind: Kind[Value]) -> Iterator[Value]:
        """As `blocks`, but give what they hold."""
        for block in self.blocks(kind):
            yield kind.read(block.data)

    def columns(self, kind: Rows) -> dict[str, NDArray[Any]]:
        """Give the part's rows of one kind, which hold only numbers, as arrays. With no rows there are no arrays."""
        tables = list(self.take(kind))
        if not tables:
            return {}
        rows = pa.concat_tables(tables)
        return {name: rows[name].to_numpy() for name in rows.column_names}

    def rest(self) -> list[Block]:
        """Give the blocks that were not taken."""
        return [*self._set_aside, *self._unread]


def takes(*kinds: Kind[Any]) -> Callable[[_Udf], _Udf]:
    """Declare the kinds of block that a UDF reads. Blocks of other kinds pass it by, to a later stage or the end."""

    def declare(udf: _Udf) -> _Udf:
        udf.takes = frozenset(kind.name for kind in kinds)  # type: ignore[attr-defined]
        return udf

    return declare


def each_part(
    udf: Callable[[Part], Iterable[Block]], taken: frozenset[str], partition: Iterable[Block]
) -> Iterator[Block]:
    """Call a UDF once for each part that has blocks of the taken kinds in a partition, and pass the others on."""
    waiting = iter(partition)
    while True:
        block = next(waiting, None)
        if block is None:
            return
        if block.kind not in taken:
            yield block
            continue
        part = Part(block.part, chain([block], waiting))
        yield from udf(part)
        rest = part.rest()
        for other in rest:
            if other.kind in taken and other.part == part.number:
                raise AssertionError(f"a UDF left a block of {other.kind} unread")
        waiting = iter(rest)
