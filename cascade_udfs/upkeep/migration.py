"""Migrating an OUT of format 1, whose dumps may be gone, by packing its stored replies into pieces.

The old files stay as they are until the one commit that ends the migration, so it can be killed and run again.
"""

import re
from collections.abc import Collection, Iterator
from functools import partial

import pyarrow as pa
from msgspec.structs import replace

from cascade_udfs.engine.base import advance
from cascade_udfs.engine.tasks import bundles
from cascade_udfs.errors import CascadesError, Spoilt, counted, listed
from cascade_udfs.readers.options import ROLES
from cascade_udfs.store import format1, holdings, layout, pieces, tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import content_of
from cascade_udfs.store.state import FORMAT_VERSION, File, Piece
from cascade_udfs.upkeep.ingest.packing import Fingerprint, Packer
from cascade_udfs.upkeep.work import Work

_OLD_TABLE_FILE = re.compile(r"report/[^/]*|\w+/(month=[\w-]+/)?part-[^/]*\.parquet")
_INPUTS_PER_TASK = 500

_Converted = dict[int, tuple[int, Fingerprint]]  # For each input, the rows that were found.


def _convert(folder: Folder, old: list[tuple[int, str]]) -> tuple[_Converted, list[Piece]]:
    packer, converted = Packer(folder), {}
    for number, path in old:
        rows = 0

        def batches(path: str = path) -> Iterator[pa.RecordBatch]:
            nonlocal rows
            for found in tables.scan(folder, tables.parquet_files(folder, path), ROLES):
                rows += len(found)
                advance(len(found))
                yield from found.to_batches()

        try:
            fingerprint = packer.add(number, batches())
        except Spoilt:
            rows, fingerprint = -1, Fingerprint()
        converted[number] = rows, fingerprint
    return converted, packer.finish()


def _convert_replies(work: Work, forgetting: Collection[str]) -> None:
    store, names = work.store, holdings.names_by_input(work.store)

    def weight(old: tuple[int, str]) -> int:
        return store.inputs[old[0]].stored + pieces.PIECE_REPLIES // _INPUTS_PER_TASK

    tasks = bundles(((number, store.old_replies[number]) for number in store.state.held), weight, pieces.PIECE_REPLIES)
    with work.progress("migrate", sum(known.stored for known in store.inputs.values()), "rows"):
        results = work.engine.map(partial(_convert, work.folder), tasks)
    lost = []
    for converted, written in results:
        store.pieces.update({piece.file.path: piece for piece in written})
        for number, (rows, fingerprint) in converted.items():
            store.inputs[number] = replace(store.inputs[number], checksum=fingerprint.checksum)
            rejects = format1.listed_rejects(store, number)
            if rejects is None:
                work.console.warn(f"the list of unreadable rows of {names[number][0]} is lost. They are still counted")
            store.details[number] = replace(
                store.details[number], rejects=rejects or [], sample=fingerprint.sample.tobytes()
            )
            lost += [number] * (rows != store.inputs[number].stored)
    if wanted := [names[number][0] for number in lost if names[number][0] not in forgetting]:
        raise CascadesError(
            f"{work.folder.name} cannot be migrated: stored rows of {listed(wanted)} "
            "are missing or spoilt. Nothing has changed; `cascades status --check` gives the remedy"
        )
    for number in lost:  # A piece that is not there marks the loss.
        path = layout.new_path(layout.REPLIES, ".parquet")
        store.pieces[path] = Piece(File(path, 0, 0), Numbers([number]), 1, [0] * pieces.FENCES)


def _hold_copies_once(work: Work) -> None:
    """Format 1 knew an input by its path, so it held a copy of a file as a second input."""
    store, first_of, copies = work.store, {}, 0  # type: ignore[var-annotated]
    lost = holdings.lost_inputs(store)
    for name, found in sorted(store.names.items()):
        if found.input is not None and found.input not in lost:
            known = store.inputs[found.input]
            first = first_of.setdefault((known.size, known.digest, known.checksum), found.input)
            store.names[name] = replace(found, input=first)
            copies += first != found.input
    holdings.settle(store)
    if copies:
        work.console.note(f"migrate: {counted(copies, 'input')} had the same content as another, and now count once")
    if own := [name for name in store.names if f"/{layout.PRIVATE}/" in name]:
        work.console.warn(f"files of a store were read as inputs: {listed(own)}. Take them out with `cascades forget`")


def _adopt_files(store: Store) -> None:
    """Laws are kept if they are whole. A half-replaced table's files are listed, so that they can be replaced."""
    for table in store.half_replaced:
        store.published.update({p: File(p) for p in content_of(store.folder, table) if _OLD_TABLE_FILE.fullmatch(p)})
    for batch in store.state.laws:
        for path in tables.parquet_files(store.folder, f"{layout.LAWS}/{batch.id}"):
            batch.files += [File(path, rows=rows)] if (rows := tables.readable_rows(store.folder, path)) else []


def run(work: Work, forgetting: Collection[str]) -> None:
    """Migrate. An input whose stored rows are lost stops it, unless the user is `forgetting` it."""
    store = work.store
    work.console.note(f"migrating {work.folder.name} from format {store.state.format_version} to {FORMAT_VERSION}")
    _convert_replies(work, forgetting)
    _hold_copies_once(work)
    _adopt_files(store)
    store.state.format_version, store.state.unfinished = FORMAT_VERSION, "migrate"
    store.commit()
    store.clear_leftovers()
