"""One file, of any format, to batches of stored rows and a tally."""

import re
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from operator import attrgetter
from posixpath import basename

import pyarrow as pa

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.ancestry import Ancestry
from cascade_udfs.readers.cells.evidence import Evidence, FileEvidence
from cascade_udfs.readers.cells.id_kinds import IdKind, kind_of_ids
from cascade_udfs.readers.cells.names import looks_like_header
from cascade_udfs.readers.cells.no_parent import NoParent
from cascade_udfs.readers.cells.normalise import normalise
from cascade_udfs.readers.cells.numbering import Numbering
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.cells.roots import RootRows
from cascade_udfs.readers.formats import parquet
from cascade_udfs.readers.formats.known import tables_of
from cascade_udfs.readers.formats.source import Progress, Source, Wanted
from cascade_udfs.readers.formats.table import Table
from cascade_udfs.readers.layouts.recognising import is_declared_header, keys_named_by
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.sources.files import WHOLE, InputFile, Part
from cascade_udfs.readers.tally import Tally

RawBatches = Generator[RawBatch, None, None]

_MOST_OPENED = 50
_QUICK_TO_OPEN_BYTES = 1 << 20
_DUMP_NAME = re.compile(r"R[CS]_(v2_)?\d{4}-\d\d|\w+_(comments|submissions)\.zst$")
_HEADER = (
    "a header that names link_id, id and parent_id. If it holds no comments, move it out of the input. "
    "If its columns have other names, give them with --columns link_id=…,id=…,parent_id=…"
)


def tables_in(
    file: InputFile,
    wanted: Wanted,
    options: ReadOptions,
    tally: Tally,
    part: Part = WHOLE,
    progress: Progress = lambda _: None,
) -> Generator[Table, None, None]:
    """The file's tables. Each must be read before the next is asked for."""
    if file.size == 0 and not basename(file.name).startswith("part-"):  # Spark writes empty parts.
        raise Damage("is empty, as a download that never started is. Download it again, or remove it")
    path, constants = None if file.location.root else file.location.path, dict(file.partitions)
    with (
        file.open() as handle,
        Source(handle, file.size, wanted, options, tally, tables_of, path, constants, part, progress) as source,
    ):
        yield from tables_of(source)


def _is_header(named: list[str], cells: list[str]) -> bool:
    return looks_like_header(cells, named) or is_declared_header(cells)


def _raw_batches(file: InputFile, options: ReadOptions, part: Part, progress: Progress, tally: Tally) -> RawBatches:
    wanted = Wanted(_HEADER, partial(_is_header, keys_named_by(options)), lambda table: table.has_comments())
    with closing(tables_in(file, wanted, options, tally, part, progress)) as tables:
        for table in tables:
            yield from table.comments()


def stored_rows(
    batches: RawBatches, again: Callable[[Tally], RawBatches], options: ReadOptions, tally: Tally, is_whole: bool = True
) -> Iterator[pa.RecordBatch]:
    """Raw rows, normalised. Some choices need a look at all rows first, which `again` gives. Damage ends the rows."""

    def every_batch() -> Iterator[RawBatch]:
        with suppress(Damage), closing(again(Tally())) as found:
            yield from found

    evidence = FileEvidence(every_batch)
    return normalised_rows(batches, evidence, options, tally, is_whole)


def normalised_rows(
    batches: RawBatches, evidence: Evidence, options: ReadOptions, tally: Tally, is_whole: bool
) -> Iterator[pa.RecordBatch]:
    """As `stored_rows`, with the choices that some evidence leads to."""

    def date_order() -> str | None:
        return options.date_order or evidence.date_order()

    ancestry = Ancestry(evidence.every_batch, tally)
    no_parent = NoParent(evidence.words, evidence.word_uses, tally)
    root_rows = RootRows(evidence.roots, evidence.every_batch, tally)
    numbering = Numbering(evidence.shared_numbers, tally)
    with closing(batches):
        try:
            for batch in batches:
                linked = ancestry.linked(batch) if len(batch.lines) else batch
                if len(linked.lines):
                    tidied = numbering.marked(no_parent.emptied(root_rows.marked(linked)))
                    yield normalise(tidied, options, tally, date_order)
                tally.check_rejects(options.max_bad_rows, finished=False)
            if is_whole:
                tally.finish(options.max_bad_rows)
        except Damage as damage:
            tally.damage = f"{tally.within}: {damage}" if tally.within else str(damage)


def kind_of_first_ids(batches: RawBatches) -> IdKind:
    """Say what an input's first rows show of its ids. Any fault is left for reading it to tell of."""
    with suppress(Damage, OSError), closing(batches):
        for batch in batches:
            if len(batch.lines):
                return kind_of_ids(batch)
    return IdKind.EITHER


def kinds_of_ids_in(files: Sequence[InputFile], options: ReadOptions) -> Iterator[IdKind]:
    """Say what each of a few files shows of its ids. Which are opened does not depend on their order."""
    for file in files:
        if file.size > _QUICK_TO_OPEN_BYTES and _DUMP_NAME.match(basename(file.name)):
            yield IdKind.REDDIT
    by_size = sorted(files, key=attrgetter("size", "name"))
    for file in by_size[:: len(files) // _MOST_OPENED + 1]:
        yield kind_of_first_ids(_raw_batches(file, options, WHOLE, lambda _: None, Tally()))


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
    Whoever adds up the tallies of several parts must `finish` their sum.
    """
    try:
        tally.digest = file.digest()
        again = partial(_raw_batches, file, options, WHOLE, lambda _: None)
        yield from stored_rows(_raw_batches(file, options, part, progress, tally), again, options, tally, part == WHOLE)
    except (FileNotFoundError, PermissionError) as error:
        cause = "is not there" if isinstance(error, FileNotFoundError) else "may not be read"
        tally.damage = f"{cause} on the machine that was to read it. Every executor needs access to it"
        return
    if file.has_changed():
        tally.damage = "changed while it was being read, so it is still being written. Run again when it is whole"
