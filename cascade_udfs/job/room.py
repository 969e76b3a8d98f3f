"""`vacuum` on a disk with no byte free, where even a commit cannot be written.

Room comes from the pieces that only `undo` needs, and from the reserve. An OUT that has too small a reserve also lends
files that can be made again. Those are held in memory and then put back, so a kill costs only the time to make them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from importlib import import_module

from cascade_udfs.engine.failures import is_full_disk
from cascade_udfs.errors import Unreachable
from cascade_udfs.job.outcome import Outcome
from cascade_udfs.job.run import Host, Run
from cascade_udfs.schemas import PUBLIC
from cascade_udfs.settings import Settings
from cascade_udfs.store import copies, holdings, layout, losses, reserve
from cascade_udfs.store.files import whole_content
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import files_of
from cascade_udfs.store.state import File

_Command = Callable[[Settings, Host | None], Outcome]


def _replaceable_files(store: Store) -> list[File]:
    """Give the files that a run would make again. Those that a reader would miss come last."""
    files = []
    for shard in store.shards.values():
        files += shard.files
    for batch in store.state.laws:
        files += batch.files
    if not store.state.moves:
        files += files_of(store, layout.REPORT)
        for table in PUBLIC:
            files += files_of(store, table.name)
    return files


class _Loan:
    """A loan holds in memory some files that it has deleted from OUT."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._contents: dict[File, bytes] = {}

    def borrow(self, wanted_bytes: int) -> None:
        """Free so many bytes, or as many as there are."""
        for file in _replaceable_files(self._store):
            if wanted_bytes <= 0:
                return
            content = whole_content(self._store.folder, file)
            if content is not None:
                self._contents[file] = content
                self._store.folder.delete(file.path)
                wanted_bytes -= len(content)

    def repay(self) -> list[str]:
        """Put back the files that OUT still names, and give the paths of any that there is no room for."""
        unpaid = []
        for file in reversed(_replaceable_files(self._store)):
            if file not in self._contents:
                continue
            try:
                self._store.replace_file(file.path, self._contents[file])
                del self._contents[file]
            except (OSError, Unreachable):
                unpaid.append(file.path)
                self._store.clear_leftovers()
        return unpaid


def _delete_unheld_rows(store: Store, loan: _Loan) -> int:
    """Delete the rows that only `undo` needs, one piece at a time, and give the bytes that this frees."""
    state = store.state
    kept = state.held
    if state.measured:
        kept |= state.measured.inputs
    copies.refuse_unfinished_copy(store)
    store.clear_leftovers()
    losses.mark_shortfalls(store)
    losses.check_successors(store, kept)

    missing = holdings.missing_pieces(store)
    stored_bytes = sum(piece.file.size or 0 for piece in store.pieces.values())
    shared = []
    for path, piece in list(store.pieces.items()):
        if not piece.inputs & kept:
            store.folder.delete(path)
            del store.pieces[path]
        elif piece.inputs - kept and path not in missing:
            shared.append(piece)

    loan.borrow(reserve.room_for_vacuum(store) - reserve.release(store))
    store.commit()
    for piece in shared:
        merging = import_module("cascade_udfs.upkeep.ingest.merging")  # Loads numba.
        merging.rewrite(store, [[piece]], kept, map)  # In this process, since Spark's scratch may be on the same disk.
    return max(stored_bytes - sum(piece.file.size or 0 for piece in store.pieces.values()), 0)


def _with_borrowed_room(job: Run, vacuum: Callable[[], Outcome]) -> Outcome:
    store = job.store
    loan = _Loan(store)
    try:
        with store.locked():
            freed_bytes = _delete_unheld_rows(store, loan)
            if store.state.unfinished or not store.state.is_measured():  # `measure` may follow, and builds on shards.
                loan.repay()
        outcome = vacuum()
    finally:
        with store.locked():
            store.load()
            store.clear_leftovers()
            if loan.repay():
                job.console.warn("there was no room to put back some files. The next `cascades run` makes them again")
    return replace(outcome, freed_bytes=outcome.freed_bytes + freed_bytes)


def even_on_a_full_disk(vacuum: _Command) -> Callable[..., Outcome]:
    """Make `vacuum` free some room and start again, if it fails for the lack of it."""

    @wraps(vacuum)
    def vacuum_with_room(settings: Settings, host: Host | None = None) -> Outcome:
        try:
            return vacuum(settings, host)
        except Exception as error:
            if not is_full_disk(error):
                raise
            failure = error
        with Run("vacuum", settings, host) as job:
            if job.store.is_old:  # Such an OUT keeps nothing for `undo`.
                raise failure
            job.console.note("vacuum: the disk is full, so rows are deleted one file at a time")
            return _with_borrowed_room(job, lambda: vacuum(settings, host))

    return vacuum_with_room
