"""Reading files on the executors, which stream them themselves since Spark cannot open a 2 GiB zstd window."""

import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing
from contextvars import copy_context
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from cascade_udfs.engine.base import advance
from cascade_udfs.engine.tasks import WIDTH, even_bundles, task_count
from cascade_udfs.errors import CascadesError, Damage, redacted
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.read import can_be_split, read_file
from cascade_udfs.readers.sources.files import WHOLE, InputFile, Part
from cascade_udfs.readers.tally import Tally
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import Piece
from cascade_udfs.upkeep.ingest.packing import Fingerprint, Packer
from cascade_udfs.upkeep.work import Work

SMALL_BYTES = 16 << 20  # Smaller files share a task, and no part of a Parquet file is smaller.
_TASK_BYTES = 256 << 20  # A killed run loses the tasks that were under way.
_BYTES_PER_OPENING = 100_000  # Opening a file takes as long as reading so much of one.


class _Share(NamedTuple):
    number: int
    file: InputFile
    part: Part = WHOLE

    @property
    def size(self) -> int:
        return self.file.size // self.part.of


class Reading(NamedTuple):
    """What came of reading a file as the input of this number."""

    number: int
    file: InputFile
    tally: Tally
    fingerprint: Fingerprint


class _Done(NamedTuple):
    """It leaves out the file, whose file system may be one that only an executor can unpickle."""

    number: int
    part: Part
    tally: Tally
    fingerprint: Fingerprint


class _Read(NamedTuple):
    shares: list[_Done]
    pieces: list[Piece]


def _batches(share: _Share, options: ReadOptions, tally: Tally) -> Iterator[pa.RecordBatch]:
    told = 0

    def tell(done: int) -> None:
        nonlocal told
        advance(done - told)
        told = done

    context = copy_context()  # A thread of the reader's own calls `tell`.
    try:
        yield from read_file(share.file, options, tally, lambda done: context.copy().run(tell, done), share.part)
    except OSError as error:  # Not damage: the network or the disk may work again, so Spark may retry.
        raise CascadesError(f"{share.file.name}: could not be read ({redacted(str(error))}). Run again") from None
    tell(share.size)


def _read_shares(folder: Folder, options: ReadOptions, stop_at_damage: bool, shares: list[_Share]) -> _Read:
    packer, read = Packer(folder), []
    for share in shares:
        tally = Tally()
        fingerprint = packer.add(share.number, _batches(share, options, tally))
        read.append(_Done(share.number, share.part, tally, fingerprint))
        if tally.damage and stop_at_damage:
            break
    return _Read(read, packer.finish())


def _tasks(numbered: dict[int, InputFile], readers: int) -> list[list[_Share]]:
    """Large files come first, so that none is left to run alone at the end. Small ones stay in order of name."""
    large, small = [], []
    for number, file in numbered.items():
        if file.size < SMALL_BYTES:
            small.append(_Share(number, file))
            continue
        parts = task_count(file.size, SMALL_BYTES, _TASK_BYTES, readers) if can_be_split(file) else 1
        large += [[_Share(number, file, Part(place, parts))] for place in range(parts)]
    large.sort(key=lambda task: (-task[0].size, task[0].number))

    def cost(share: _Share) -> int:
        return share.size + _BYTES_PER_OPENING

    count = task_count(sum(map(cost, small)), math.ceil(SMALL_BYTES / 8), _TASK_BYTES, readers)
    return [*large, *even_bundles(small, cost, count)]


def _joined(file: InputFile, parts: list[_Done], options: ReadOptions) -> Reading:
    """One file from its parts. Of a damaged one, each part has the rows before its own damage."""
    (number, _, tally, fingerprint), *others = sorted(parts, key=lambda each: each.part)
    for _, _, later, its_fingerprint in others:
        tally.add(later)
        fingerprint.add(its_fingerprint.checksum, its_fingerprint.sample)
    if others and not tally.damage:
        try:
            tally.finish(options.max_bad_rows)
        except Damage as damage:
            tally.damage = str(damage)
    return Reading(number, file, tally, fingerprint)


def read_files(
    work: Work, numbered: dict[int, InputFile], options: ReadOptions, stop_at_damage: bool, readers: int | None
) -> Generator[tuple[list[Reading], list[Piece]], None, None]:
    """Whole files as they are done, with the pieces that hold their rows. Closing it cancels the rest."""
    readers = readers or work.engine.readers
    tasks = _tasks(numbered, min(readers, WIDTH))
    task = partial(_read_shares, work.folder, options, stop_at_damage)
    parts_of: defaultdict[int, _Read] = defaultdict(lambda: _Read([], []))
    total = sum(file.size for file in numbered.values())
    with work.progress("ingest", total, "B"), closing(work.engine.each(task, tasks, readers)) as results:
        for read in results:
            share = read.shares[0]
            if share.part == WHOLE:
                yield [_joined(numbered[each.number], [each], options) for each in read.shares], read.pieces
                continue
            gathered = parts_of[share.number]
            gathered.shares.extend(read.shares)
            gathered.pieces.extend(read.pieces)
            if len(gathered.shares) == share.part.of:
                yield [_joined(numbered[share.number], gathered.shares, options)], gathered.pieces
