"""An OUT of format 1, whose dumps may be gone, is migrated by packing its stored replies into pieces.

The old files stay as they are until the one commit that ends the migration, so it can be killed and run again.
"""

import re
from collections.abc import Collection, Iterator
from functools import partial
from typing import NamedTuple

import pyarrow as pa
from msgspec.structs import replace

from cascade_udfs.engine.base import advance
from cascade_udfs.engine.tasks import bundles
from cascade_udfs.errors import CascadesError, Spoilt, counted, listed
from cascade_udfs.readers.options import ROLES
from cascade_udfs.store import format1, holdings, layout, losses, pieces, tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import content_of
from cascade_udfs.store.state import FORMAT_VERSION, File, Piece
from cascade_udfs.upkeep.ingest.packing import Fingerprint, Packer
from cascade_udfs.upkeep.work import Work

_OLD_TABLE_FILE = re.compile(r"report/[^/]*|\w+/(month=[\w-]+/)?part-[^/]*\.parquet")
_INPUTS_PER_TASK = 500


class _OldInput(NamedTuple):
    """Format 1 stored the replies of the input of this number in the folder at this path."""

    number: int
    path: str


class _ConvertedInput(NamedTuple):
    number: int
    rows: int | None  # None if its files are spoilt.
    fingerprint: Fingerprint


class _TaskResult(NamedTuple):
    inputs: list[_ConvertedInput]
    pieces: list[Piece]


class _Identity(NamedTuple):
    """Inputs that agree in these are copies of one file."""

    size: int
    digest: str
    checksum: int


def _convert_input(folder: Folder, packer: Packer, old: _OldInput) -> _ConvertedInput:
    rows = 0

    def read_batches() -> Iterator[pa.RecordBatch]:
        nonlocal rows
        files = tables.parquet_files(folder, old.path)
        for file in files:
            tables.check_old_file(folder, file)
        for replies in tables.scan(folder, files, ROLES):
            rows += len(replies)
            advance(len(replies))
            yield from replies.to_batches()

    try:
        fingerprint = packer.add(old.number, read_batches())
    except Spoilt:
        return _ConvertedInput(old.number, None, Fingerprint())
    return _ConvertedInput(old.number, rows, fingerprint)


def _convert_inputs(folder: Folder, old_inputs: list[_OldInput]) -> _TaskResult:
    """This task takes inputs of format 1. It gives each one's row count and fingerprint, and the pieces it wrote."""
    packer = Packer(folder)
    converted = [_convert_input(folder, packer, old) for old in old_inputs]
    written = packer.finish()
    rows_by_input = pieces.read_back(folder, written)
    for each in converted:
        if each.rows is not None and each.rows != rows_by_input[each.number]:
            raise Spoilt(f"{folder.name} cannot be migrated: the new files lack rows of the old. Nothing has changed")
    return _TaskResult(converted, written)


def _run_conversions(work: Work) -> list[_TaskResult]:
    """Convert every input that is held, in tasks that each fill about one piece."""
    store = work.store

    def weight(old: _OldInput) -> int:
        return store.inputs[old.number].stored + pieces.PIECE_REPLIES // _INPUTS_PER_TASK

    old_inputs = [_OldInput(number, store.old_replies[number]) for number in store.state.held]
    tasks = bundles(old_inputs, weight, pieces.PIECE_REPLIES)
    total_rows = sum(known.stored for known in store.inputs.values())
    with work.progress("migrate", total_rows, "rows"):
        return work.engine.map(partial(_convert_inputs, work.folder), tasks)


def _record_input(work: Work, converted: _ConvertedInput, name: str) -> None:
    """Add to an input's records its fingerprint and its list of unreadable rows."""
    store = work.store
    number = converted.number
    store.inputs[number] = replace(store.inputs[number], checksum=converted.fingerprint.checksum)
    rejects = format1.listed_rejects(store, number)
    if rejects is None:
        work.console.warn(f"the list of unreadable rows of {name} is lost. They are still counted")
        rejects = []
    sample = converted.fingerprint.sample.tobytes()
    store.details[number] = replace(store.details[number], rejects=rejects, sample=sample)


def _convert_replies(work: Work, forgetting: Collection[str]) -> None:
    """Pack the stored replies into pieces, and refuse to go on if any that are wanted are lost."""
    store = work.store
    names = holdings.names_by_input(store)
    lost = []
    for result in _run_conversions(work):
        for piece in result.pieces:
            store.pieces[piece.file.path] = piece
        for converted in result.inputs:
            _record_input(work, converted, names[converted.number][0])
            if converted.rows != store.inputs[converted.number].stored:
                lost.append(converted.number)

    lost_but_wanted = []
    for number in lost:
        name = names[number][0]
        if name not in forgetting:
            lost_but_wanted.append(name)
    if lost_but_wanted:
        raise CascadesError(
            f"{work.folder.name} cannot be migrated: stored rows of {listed(lost_but_wanted)} "
            "are missing or spoilt. Nothing has changed; `cascades status --check` gives the remedy"
        )
    for number in lost:
        losses.mark_as_lost(store, number, rows=1)


def _hold_copies_once(work: Work) -> None:
    """Make the names of copies stand for one input. Format 1 knew an input by its path, so it held each copy."""
    store = work.store
    lost = holdings.lost_inputs(store)
    first_inputs: dict[_Identity, int] = {}
    copies = 0
    for name, entry in sorted(store.names.items()):
        if entry.input is None or entry.input in lost:
            continue
        known = store.inputs[entry.input]
        first = first_inputs.setdefault(_Identity(known.size, known.digest, known.checksum), entry.input)
        store.names[name] = replace(entry, input=first)
        if first != entry.input:
            copies += 1
    holdings.settle(store)
    if copies:
        work.console.note(f"migrate: {counted(copies, 'input')} had the same content as another, and now count once")


def _warn_of_store_files(work: Work) -> None:
    """Warn of inputs that are themselves files of a store."""
    names = [name for name in work.store.names if f"/{layout.PRIVATE}/" in name]
    if names:
        work.console.warn(
            f"files of a store were read as inputs: {listed(names)}. Take them out with `cascades forget`"
        )


def _adopt_half_replaced_tables(store: Store) -> None:
    """List the files of each table that was half replaced, so that they can be replaced."""
    for table in store.half_replaced:
        for path in content_of(store.folder, table):
            if _OLD_TABLE_FILE.fullmatch(path):
                store.published[path] = File(path)


def _adopt_laws(store: Store) -> None:
    """Keep the files of laws that are whole."""
    for batch in store.state.laws:
        for file in tables.parquet_files(store.folder, f"{layout.LAWS}/{batch.id}"):
            rows = tables.readable_rows(store.folder, file)
            if rows:
                batch.files.append(replace(file, rows=rows))


def run(work: Work, forgetting: Collection[str]) -> None:
    """Migrate OUT. An input whose stored rows are lost stops that, unless the user is `forgetting` it."""
    store = work.store
    _convert_replies(work, forgetting)
    _hold_copies_once(work)
    _warn_of_store_files(work)
    _adopt_half_replaced_tables(store)
    _adopt_laws(store)
    store.state.format_version = FORMAT_VERSION
    store.state.unfinished = "migrate"
    store.commit()
    store.clear_leftovers()
