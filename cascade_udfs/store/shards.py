"""Measured threads. A *shard* holds those of one range of threads."""

from collections.abc import Sequence

import pyarrow as pa

from cascade_udfs.schemas import THREADS
from cascade_udfs.store import layout, tables
from cascade_udfs.store.files import absent
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.out import Store
from cascade_udfs.store.pieces import is_among
from cascade_udfs.store.state import File, Shard


def read_file(folder: Folder, file: File | None, columns: Sequence[str] = THREADS.names) -> pa.Table:
    """The threads of a shard's base or patch, in order. None stands for no threads."""
    if file is None:
        return THREADS.arrow.empty_table().select(columns)
    with tables.opened(folder, file) as opened:
        return opened.read(columns, use_threads=False)


def read_threads(folder: Folder, shard: Shard, columns: Sequence[str]) -> pa.Table:
    """Each thread as it was last measured, in no order."""
    if not shard.patch:
        return read_file(folder, shard.base, columns)
    with_key = list(dict.fromkeys(["thread", *columns]))
    base, patch = (read_file(folder, file, with_key) for file in shard.files)
    replaced = is_among(base["thread"].to_numpy(), patch["thread"].unique().to_numpy())
    return pa.concat_tables([base.filter(~replaced), patch]).select(columns)


def missing_files(store: Store) -> set[str]:
    """The paths of the shards' files that are not there with their sizes."""
    files = [file for shard in store.shards.values() for file in shard.files]
    return absent(store.folder.sizes(layout.THREADS), files)


def are_whole(store: Store) -> bool:
    """Whether every thread that was measured is there."""
    measured = store.state.measured
    replies = sum(shard.counts.replies for shard in store.shards.values())
    return measured is not None and replies == measured.counts.replies and not missing_files(store)
