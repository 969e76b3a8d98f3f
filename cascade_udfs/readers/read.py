"""One file, of any form, to batches of stored rows and a tally."""

import hashlib
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from functools import cache
from posixpath import basename
from typing import Any

import pyarrow as pa

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.normalise import normalise
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.cells.times import date_order_shown
from cascade_udfs.readers.compressions.layers import decompressed
from cascade_udfs.readers.compressions.text import as_utf8, without_hole_at_end
from cascade_udfs.readers.formats import delimited, parquet
from cascade_udfs.readers.formats.foreign import refuse_foreign
from cascade_udfs.readers.formats.json import array as json_array
from cascade_udfs.readers.formats.json import lines as json_lines
from cascade_udfs.readers.formats.json.rows import read_json
from cascade_udfs.readers.options import MAX_LINE_BYTES, ReadOptions
from cascade_udfs.readers.sources.files import WHOLE, WHOLE_DIGEST_BYTES, InputFile, Part
from cascade_udfs.readers.stream import CHUNK_BYTES, ByteStream, read_ahead, too_long, zero_filled
from cascade_udfs.readers.tally import Tally

Progress = Callable[[int], None]


def _chunks(handle: Any, tally: Tally, progress: Progress) -> Iterator[bytes]:
    done, digest = 0, hashlib.sha256()
    while chunk := handle.read(CHUNK_BYTES):
        done += len(chunk)
        digest.update(chunk)
        progress(done)
        yield chunk
    tally.sha256 = digest.hexdigest() if done > WHOLE_DIGEST_BYTES else ""


def _text_batches(
    text: ByteStream, constants: dict[str, str], options: ReadOptions, tally: Tally
) -> Iterator[RawBatch]:
    head = text.peek(delimited.HEAD_BYTES)
    first = head.lstrip(json_lines.PADDING)[:1]
    is_json = first in (b"{", b"") or re.match(rb"\[\s*([]{]|$)", head.lstrip(json_lines.PADDING))
    if not is_json and (header := delimited.find_header(head, options.columns)):
        yield from delimited.read_delimited(text, header, constants, options, tally)
    elif is_json or first == b"[" or b'\n{"' in head:  # The last: JSON lines of which the first is broken.
        by_line = first not in (b"{", b"[") or json_lines.is_line_by_line(head)
        blocks = json_lines.line_blocks(text) if by_line else json_array.element_blocks(text)
        yield from read_json(blocks, constants, options, tally)
    else:
        start = text.peek(MAX_LINE_BYTES + 1) if b"\n" not in head else head
        if len(start) > MAX_LINE_BYTES and b"\n" not in start:
            raise too_long(1)
        raise Damage(
            "this is not JSON, Parquet, or CSV with a header that names link_id, id and parent_id. "
            "Move it out of the input, or name its columns with --columns link_id=…,id=…,parent_id=…"
        )


def _raw_batches(
    file: InputFile, part: Part, options: ReadOptions, tally: Tally, progress: Progress
) -> Generator[RawBatch, None, None]:
    if file.size == 0 and not basename(file.name).startswith("part-"):  # Spark writes empty parts.
        raise Damage("is empty, as a download that never started is. Download it again, or remove it")
    constants = dict(file.partitions)
    with file.open() as handle:
        start = handle.read(16)
        handle.seek(0)
        if start.startswith(parquet.MAGIC):
            yield from parquet.read_parquet(handle, part, constants, options, tally, progress)
            return
        raw = ByteStream(_chunks(handle, tally, progress))
        if file.size and not any(start) and not raw.peek(CHUNK_BYTES).strip(b"\0"):
            raise zero_filled("at its start")
        with closing(decompressed(raw)) as content:
            refuse_foreign(content.peek(4096))
            text = as_utf8(content, options.encoding)
            with closing(read_ahead(without_hole_at_end(text) if content is raw else text)) as chunks:
                yield from _text_batches(ByteStream(chunks), constants, options, tally)


def _find_date_order(file: InputFile, options: ReadOptions) -> str | None:
    """Look through the file, in a pass of its own, for a date that shows whether its days come first."""
    with suppress(Damage), closing(_raw_batches(file, WHOLE, options, Tally(), lambda _: None)) as batches:
        for batch in batches:
            column = batch.columns.get("created_utc")
            if column is not None and column.type in (pa.string(), pa.binary()):
                cells = column.cast(pa.binary()).drop_null().unique().to_pylist()
                if order := date_order_shown(cells):
                    return order
    return None


def can_be_split(file: InputFile) -> bool:
    """Whether parts of the file can be read apart."""
    with suppress(OSError), file.open() as handle:
        return handle.read(4) == parquet.MAGIC
    return False


def read_file(
    file: InputFile, options: ReadOptions, tally: Tally, progress: Progress = lambda _: None, part: Part = WHOLE
) -> Iterator[pa.RecordBatch]:
    """The file's rows, in bounded memory. `progress` is told how many of its bytes have been read.

    Damage ends the rows and is left in the tally, not raised: reading the file again would not mend it.
    Whoever adds up the tallies of several parts must check their share of rejects.
    """

    @cache
    def date_order() -> str | None:
        return options.date_order or _find_date_order(file, options)

    try:
        tally.digest = file.digest()
        with closing(_raw_batches(file, part, options, tally, progress)) as batches:
            for batch in batches:
                if len(batch.lines):
                    yield normalise(batch, options, tally, date_order)
                tally.check_rejects(options.max_bad_rows, finished=False)
        tally.check_rejects(options.max_bad_rows, finished=part == WHOLE)
    except Damage as damage:
        tally.damage = str(damage)
    except (FileNotFoundError, PermissionError) as error:
        cause = "is not there" if isinstance(error, FileNotFoundError) else "may not be read"
        tally.damage = f"{cause} on the machine that was to read it. Every executor needs access to it"
        return
    if file.has_changed():
        tally.damage = "changed while it was being read, so it is still being written. Run again when it is whole"
