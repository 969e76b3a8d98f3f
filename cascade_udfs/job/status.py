"""The commands that only read an OUT. They take no lock, and start no Spark when OUT is local."""

from collections.abc import Callable
from typing import Any, TypeVar

from cascade_udfs.errors import Spoilt
from cascade_udfs.job.check import Fault, find_faults
from cascade_udfs.job.plan import can_add_to
from cascade_udfs.job.run import Host, Run
from cascade_udfs.settings import Settings
from cascade_udfs.store import holdings, record
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Point

_Answer = TypeVar("_Answer")


def of_one_commit(run: Run, read: Callable[[], _Answer], fails_with: type[Exception] = Spoilt) -> _Answer:
    """Another run may commit meanwhile and delete files that this one's state names. Then it starts again."""
    run.require_out()
    while True:
        try:
            return read()
        except fails_with:
            if not run.store.is_overtaken():
                raise
        run.store.load()


def _points(store: Store, points: list[Point]) -> list[dict[str, Any]]:
    """Newest first, each with the inputs that returning to it would bring back and take out."""
    held = store.state.held
    return [
        {"command": p.command, "time": p.time, "restores": len(p.inputs - held), "removes": len(held - p.inputs)}
        for p in reversed(points)
    ]


def _status(run: Run) -> dict[str, Any]:
    store, held = run.store, run.describe()
    return {
        "out": run.folder.name,
        "last_run": record.last_run(store),
        "orphan_share": held["repairs"]["orphans"] / max(held["rows"]["comments"], 1),
        "tables": sorted({*store.state.tables, *store.half_replaced}),
        "can_add_to": can_add_to(store.state),
        "undo": _points(store, store.state.history),
        "redo": _points(store, store.state.undone),
        "kept": record.describe_kept(store),
        "undo_bytes": holdings.undo_bytes(store),
        **held,
    }


def status(settings: Settings, host: Host | None = None) -> dict[str, Any]:
    """What OUT holds, how its last run went, and what can be undone."""
    with Run("status", settings, host) as run:
        return of_one_commit(run, lambda: _status(run))


def kept(settings: Settings, host: Host | None = None) -> list[dict[str, Any]]:
    """The inputs that `restore` can take back in."""
    with Run("status", settings, host) as run:
        return of_one_commit(run, lambda: record.describe_kept(run.store))


def check(settings: Settings, host: Host | None = None) -> list[Fault]:
    """Each of OUT's files that is missing or spoilt."""
    with Run("status", settings, host) as run:

        def faults() -> list[Fault]:
            found = find_faults(run.store)
            if found and run.store.is_overtaken():
                raise Spoilt("a run has changed OUT meanwhile")
            return [fault._replace(file=f"{run.folder.name}/{fault.file}") for fault in found]

        return of_one_commit(run, faults)
