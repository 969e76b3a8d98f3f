"""The driver divides input files among tasks, and joins what the tasks give into whole files again."""

import math
from collections import defaultdict
from collections.abc import Generator
from contextlib import closing
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from cascade_udfs.engine.tasks import WIDTH, even_bundles, task_count
from cascade_udfs.errors import Damage
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.read import can_be_split
from cascade_udfs.readers.sources.files import WHOLE, InputFile, Part
from cascade_udfs.readers.tally import Tally
from cascade_udfs.store.state import Piece
from cascade_udfs.upkeep.ingest import udfs
from cascade_udfs.upkeep.ingest.packing import Fingerprint
from cascade_udfs.upkeep.ingest.udfs import Share, ShareResult, TaskResult
from cascade_udfs.upkeep.work import Work

_BYTES_PER_OPENING = 100_000  # Opening a file takes as long as reading so much of one.


class Reading(NamedTuple):
    """This is what came of reading a file as the input of this number."""

    number: int
    file: InputFile
    tally: Tally
    fingerprint: Fingerprint


class FinishedFiles(NamedTuple):
    """These files have been read to their ends, and these pieces hold their rows."""

    readings: list[Reading]
    pieces: list[Piece]


def _cost(share: Share) -> int:
    return share.size + _BYTES_PER_OPENING


def _shares_of_large_file(number: int, file: InputFile, width: int) -> list[Share]:
    if not can_be_split(file):
        return [Share(number, file)]
    parts = task_count(file.size, udfs.SMALL_BYTES, udfs._TASK_BYTES, width)
    return [Share(number, file, Part(place, parts)) for place in range(parts)]


def _tasks(files_by_number: dict[int, InputFile], width: int) -> list[list[Share]]:
    """Give each task's shares.

    Large files come first, so that none is left to run alone at the end. Small ones stay in order of name.
    """
    large: list[Share] = []
    small: list[Share] = []
    for number, file in files_by_number.items():
        if file.size < udfs.SMALL_BYTES:
            small.append(Share(number, file))
        else:
            large += _shares_of_large_file(number, file, width)

    large.sort(key=lambda share: (-share.size, share.number))
    large_tasks = [[share] for share in large]

    least_bytes = math.ceil(udfs.SMALL_BYTES / 8)
    small_task_count = task_count(sum(map(_cost, small)), least_bytes, udfs._TASK_BYTES, width)
    return large_tasks + even_bundles(small, _cost, small_task_count)


def _whole_files(files_by_number: dict[int, InputFile], result: TaskResult) -> FinishedFiles:
    """Give the files of a task that read each one whole."""
    readings = []
    for share in result.shares:
        readings.append(Reading(share.number, files_by_number[share.number], share.tally, share.fingerprint))
    return FinishedFiles(readings, result.pieces)


def _join_parts(file: InputFile, results: list[TaskResult], options: ReadOptions) -> FinishedFiles:
    """Give one file from the tasks that read its parts. Each part of a damaged one has the rows before its damage."""
    parts: list[ShareResult] = []
    pieces: list[Piece] = []
    for result in results:
        parts += result.shares
        pieces += result.pieces

    first, *later_parts = sorted(parts, key=attrgetter("part"))
    reading = Reading(first.number, file, first.tally, first.fingerprint)
    for part in later_parts:
        reading.tally.add(part.tally)
        reading.fingerprint.add(part.fingerprint)

    if not reading.tally.damage:
        try:
            reading.tally.finish(options.max_bad_rows)
        except Damage as damage:
            reading.tally.damage = str(damage)
    return FinishedFiles([reading], pieces)


def read_files(
    work: Work, files_by_number: dict[int, InputFile], options: ReadOptions, stop_at_damage: bool, readers: int | None
) -> Generator[FinishedFiles, None, None]:
    """Yield whole files as they are done. Closing the generator cancels the rest."""
    readers = readers or work.engine.readers
    # No more than `readers` tasks run at once, so a wider spread would only add the fixed time of more tasks.
    tasks = _tasks(files_by_number, min(readers, WIDTH))
    read_shares = partial(udfs.read_shares, work.folder, options, stop_at_damage)
    total_bytes = sum(file.size for file in files_by_number.values())

    parts_by_number: defaultdict[int, list[TaskResult]] = defaultdict(list)
    with work.progress("ingest", total_bytes, "B"), closing(work.engine.each(read_shares, tasks, readers)) as results:
        for result in results:
            share = result.shares[0]  # A task has either whole files or a single part.
            if share.part == WHOLE:
                yield _whole_files(files_by_number, result)
                continue
            parts = parts_by_number[share.number]
            parts.append(result)
            if len(parts) == share.part.of:
                yield _join_parts(files_by_number[share.number], parts, options)
