"""Any JSON as blocks of rows. A row that is too long to be held is streamed, and comes already parsed."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from cascade_udfs.readers.formats.json.array import element_blocks
from cascade_udfs.readers.formats.json.large import Skeleton
from cascade_udfs.readers.formats.json.lines import PADDING, Block, Overflow, line_blocks
from cascade_udfs.readers.stream import too_long


def json_blocks(text: Iterable[bytes], by_line: bool, chosen: Iterable[str]) -> Iterator[Block]:
    """`chosen` has the keys that --columns names."""
    source = chunks = iter(text)
    line, in_array = 1, False
    while True:
        try:
            yield from line_blocks(chunks, line) if by_line else element_blocks(chunks, line, in_array)
            return
        except Overflow as overflow:
            pending, line, in_array = overflow.pending, overflow.line, overflow.in_array
        start = next((part.lstrip(PADDING) for part in pending if part.strip(PADDING)), b"")
        if start[:1] not in (b"{", b"["):
            raise too_long(line)
        chunks = chain((pending.pop(0) for _ in range(len(pending))), source)
        skeleton = Skeleton(chunks, line, chosen)
        for its_line, value in skeleton.values():
            yield Block(b"", np.array([its_line]), value)
        chunks, line = chain([skeleton.rest], chunks), skeleton.line
