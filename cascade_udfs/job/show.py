"""One thread of an OUT, and where it stands among the cascades of its size."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import CascadesError
from cascade_udfs.job.run import Host, Run
from cascade_udfs.job.status import of_one_commit
from cascade_udfs.readers.options import ROLES
from cascade_udfs.report.thread import Link, Thread, check_view, link_of, name_of, runs_in_thread, thread_of
from cascade_udfs.schemas import CASCADES
from cascade_udfs.settings import VIEW, Settings
from cascade_udfs.store import pieces, tables
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Measured
from cascade_udfs.trees.columns import as_batch
from cascade_udfs.trees.labels import hash_labels
from cascade_udfs.trees.runs import pack

FOR_AUTHORS = "`cascades status` says which inputs lack authors"


class Standing(NamedTuple):
    """Where a cascade stands among the stored ones of its size."""

    same_size: int
    rank: float  # The mid-rank of its virality.


class Shown(NamedTuple):
    """What `cascades show` tells of a thread."""

    thread: Thread
    view: dict[str, Any]  # The settings of VIEW that gave its tree.
    standing: Standing | None  # None in another view than OUT's, whose trees are not comparable.
    warnings: list[str]


def _runs_of_format_1(store: Store, measured: Measured, link: Link) -> pa.Table:
    files = []
    for number in measured.inputs:
        files += tables.parquet_files(store.folder, store.old_replies[number])
    batches = list(filter(len, tables.scan(store.folder, files, ROLES, ("link_id", [link]))))
    if not batches:
        return pa.table({})
    return pack(as_batch(pa.concat_tables(batches))).runs


def _stored_runs(store: Store, measured: Measured, link: Link) -> pa.Table:
    if store.is_old:
        return _runs_of_format_1(store, measured, link)
    keys = hash_labels(pa.array([link])) if isinstance(link, str) else np.array([link])
    return runs_in_thread(pieces.read_runs(store.folder, store.pieces.values(), measured.inputs, threads=keys), link)


def _standing(store: Store, thread: Thread) -> Standing:
    virality = thread.scores["virality"]
    total = below = tied = 0
    for rows in tables.scan_table(store, CASCADES, ["size", "virality"], ("size", [thread.scores["size"]])):
        others = rows["virality"].to_numpy()
        total += len(others)
        below += (others < virality).sum()
        tied += (others == virality).sum()
    return Standing(total, float(below + tied / 2) / max(total, 1))


def _find(store: Store, link_id: str, asked: Mapping[str, Any]) -> Shown:
    measured, out = store.state.measured, store.folder.name
    if not measured:
        raise CascadesError(f"{out} has not been measured. Run `cascades measure` first")
    link = link_of(link_id, measured.ids)
    runs = _stored_runs(store, measured, link)
    if not len(runs):
        raise CascadesError(f"{out} has no thread {name_of(link)}. Check the id, and that its month has been read")

    as_measured = Settings(out="", **{name: getattr(measured, name) for name in VIEW})
    chosen = replace(as_measured, **asked)
    thread = thread_of(runs, link, chosen.view)
    if chosen.view == measured.view:
        return Shown(thread, chosen.pick(*VIEW), _standing(store, thread), [])
    warnings = check_view(thread, Settings(out="", **asked).view, FOR_AUTHORS)
    return Shown(thread, chosen.pick(*VIEW), None, warnings)


def show(settings: Settings, link_id: str, asked: Mapping[str, Any], host: Host | None = None) -> Shown:
    """Give the thread of an id or a URL, in OUT's view but for the settings of VIEW that `asked` holds."""
    with Run("show", settings, host) as run:
        return of_one_commit(run, lambda: _find(run.store, link_id, asked))
