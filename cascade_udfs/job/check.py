"""Checking every file of an OUT against the size and the checksum that it was written with, and the rows' totals."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from cascade_udfs.errors import counted, listed
from cascade_udfs.job.plan import STEPS
from cascade_udfs.store import copies, format1, holdings, layout, losses, spares, tables
from cascade_udfs.store.files import fault_of
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.out import Store, is_whole_state
from cascade_udfs.store.publish import content_of, files_of
from cascade_udfs.store.state import File

_AT_ONCE = 4
_AS_BEFORE = "with the options that run.json gives under `stages`"
_FROM_OTHER_COPY = "run `cascades run` again, which writes it from its other copy"
RESTORE = "restore it from a backup"


class Fault(NamedTuple):
    """A file that is not as it should be."""

    file: str
    fault: str  # It follows "is", as missing and spoilt do.
    remedy: str


def _fault_of(folder: Folder, file: File) -> str | None:
    if file.crc is not None:
        return fault_of(folder, file)
    if not folder.exists(file.path):
        return "missing"
    return "spoilt" if file.path.endswith(".parquet") and tables.readable_rows(folder, file) is None else None


def _faults(folder: Folder, files: list[File]) -> list[tuple[str, str]]:
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        found = pool.map(lambda file: _fault_of(folder, file), files)
        return [(file.path, fault) for file, fault in zip(files, found, strict=True) if fault]


def _and_then(fault: str, action: str) -> str:
    return action if fault == "missing" else f"delete it, and {action}"


def _remedy_for_rows(store: Store, inputs: Numbers) -> str:
    names = losses.first_names(store, inputs)
    if not names:
        return "run `cascades vacuum`, since only `undo` needs it"
    return (
        f"give `cascades run` the dumps that had rows in it: {listed(names, 10)}. "
        "If you no longer have one of them, take it out with `cascades forget`"
    )


def _of_replies(store: Store) -> Iterator[Fault]:
    files = []
    lacking = Counter(losses.shortfalls(store))
    for piece in store.pieces.values():
        if losses.is_placeholder(piece):
            lacking.update(dict.fromkeys(piece.inputs, piece.replies))
        else:
            files.append(piece.file)
    for path, fault in _faults(store.folder, files):
        remedy = _and_then(fault, _remedy_for_rows(store, store.pieces[path].inputs))
        yield Fault(path, fault, f"{RESTORE}. Or {remedy}")
    if lacking:
        remedy = _remedy_for_rows(store, Numbers(lacking))
        yield Fault(layout.REPLIES, f"short of {counted(lacking.total(), 'row')}", remedy)


def _of_state(store: Store) -> Iterator[Fault]:
    """One copy is whole, or OUT would not have opened. A kill may leave a state without its spare."""
    path = layout.state_path(store.commits)
    for copy in (path, layout.spare_of(path)):
        content = spares.read_copy(store.folder, copy)
        if content is None:
            if copy == path:
                yield Fault(copy, "missing", _FROM_OTHER_COPY)
        elif not is_whole_state(content):
            yield Fault(copy, "spoilt", _FROM_OTHER_COPY)


def _of_manifests(store: Store) -> Iterator[Fault]:
    current = {file.path for files in store.state.ledgers.values() for file in files}
    has_spares = store.folder.exists(layout.spare_of(layout.state_path(store.commits)))
    for manifest in store.manifests():
        spare = spares.spare_file(manifest)
        fault = fault_of(store.folder, manifest)
        spare_fault = fault_of(store.folder, spare)
        if not fault:
            if spare_fault and has_spares:
                yield Fault(spare.path, spare_fault, _and_then(spare_fault, _FROM_OTHER_COPY))
        elif not spare_fault:
            yield Fault(manifest.path, fault, _FROM_OTHER_COPY)
        elif manifest.path in current:
            yield Fault(manifest.path, fault, RESTORE)
        else:
            yield Fault(manifest.path, fault, f"{RESTORE}. Or run `cascades vacuum`, giving up `undo`")


def _of_old_replies(store: Store) -> Iterator[Fault]:
    for number, names in holdings.names_by_input(store).items():
        path, remedy = store.old_replies[number], f"{RESTORE}. Or `cascades forget` {names[0]}, and read it again"
        rows = {file: tables.readable_rows(store.folder, file) for file in tables.parquet_files(store.folder, path)}
        yield from (Fault(file.path, "spoilt", remedy) for file, count in rows.items() if count is None)
        if format1.listed_rejects(store, number) is None:
            yield Fault(f"{path}/_rejects.json", "spoilt", f"{RESTORE}. Or go on: only the list in rejects/ is lost")
        if None not in rows.values() and sum(filter(None, rows.values())) != store.inputs[number].stored:
            yield Fault(f"{path}/*.parquet", "missing", remedy)


def _of_tables(store: Store) -> Iterator[Fault]:
    moving = {move.table for move in store.state.moves}
    earlier = set(copies.earlier_table_files(store))
    for step in STEPS:
        action = "run `cascades run` again" if step.command == "ingest" else f"run `cascades {step.command}`"
        action += f" {_AS_BEFORE}" * bool(step.settings)
        for table in (table for table in step.tables if table in {*store.state.tables, *store.half_replaced}):
            if table in (*moving, *store.half_replaced):
                yield Fault(table, "half replaced", "run the command that was stopped again")
                continue
            files = files_of(store, table)
            yield from (Fault(path, fault, _and_then(fault, action)) for path, fault in _faults(store.folder, files))
            for path in sorted(content_of(store.folder, table) - {file.path for file in files}):
                if path in earlier:
                    yield Fault(path, "left from an earlier table", "run `cascades run` again, which deletes it")
                else:
                    yield Fault(path, "not ours", "move it out of the table's folder")


def find_faults(store: Store) -> list[Fault]:
    """Each file that is missing or spoilt, with its remedy. Reads all of OUT, and changes nothing."""
    folder, state = store.folder, store.state
    faults = list(_of_manifests(store))
    if any(fault.remedy == RESTORE for fault in faults):  # They list the other files.
        return faults
    if not store.is_old:
        faults += _of_state(store)
    faults += _of_old_replies(store) if store.is_old else _of_replies(store)
    for path, fault in _faults(folder, [file for shard in store.shards.values() for file in shard.files]):
        faults.append(Fault(path, fault, _and_then(fault, f"run `cascades measure` {_AS_BEFORE}")))
    laws = [file for batch in state.laws for file in batch.files]
    laws += tables.parquet_files(folder, layout.LAWS) if store.is_old else []
    for path, fault in _faults(folder, laws):
        faults.append(Fault(path, fault, _and_then(fault, f"run `cascades fit` {_AS_BEFORE}")))
    return [*faults, *_of_tables(store)]
