"""An OUT in memory, which can be killed at any write, and the job on it without Spark."""

import io
from contextlib import contextmanager, nullcontext

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from msgspec.structs import replace

from cascade_udfs.engine.local import LocalEngine
from cascade_udfs.job.run import Host
from cascade_udfs.progress import Console
from cascade_udfs.settings import Settings
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.out import Store

KINDS = ["local", "hdfs", "object store"]


class Killed(BaseException):
    pass


class MemoryFolder(Folder):
    """Only a local one swaps folders, and an object store does not even rename them."""

    name, fails_once = "memory", False

    def __init__(self, kind="local"):
        self.kind, self.renames_folders = kind, kind != "object store"
        self.files, self.volatile, self.changes_left = {}, set(), None
        self.written, self.opened = [], []

    @contextmanager
    def killed_after(self, changes):
        """Meanwhile, every change after so many fails. The power fails too, and spoils what was not durable."""
        self.changes_left = changes
        try:
            yield
        finally:
            if self.changes_left < 0:
                self.files = {
                    path: b"" if id(bytes_) in self.volatile else bytes_ for path, bytes_ in self.files.items()
                }
            self.changes_left = None

    @contextmanager
    def failing_once_after(self, changes):
        """One change fails, as on a disk that is full for a moment, and the run lives to tidy up."""
        self.fails_once = True
        try:
            with self.killed_after(changes):
                yield
        finally:
            self.fails_once = False

    def _change(self):
        if self.fails_once and self.changes_left == 0:
            self.changes_left = 10**9
            raise Killed
        if self.changes_left is not None:
            self.changes_left -= 1
            if self.changes_left < 0:
                raise Killed

    def _below(self, path):
        return [each for each in self.files if each.startswith(f"{path}/") or not path]

    def entries(self, path):
        parts = (each.removeprefix(f"{path}/").partition("/") for each in self._below(path))
        return {name: bool(slash) for name, slash, _ in parts}

    def sizes(self, path):
        return {each: len(self.files[each]) for each in self._below(path)}

    def exists(self, path):
        return path in self.files or bool(self._below(path))

    def open(self, path):
        if path not in self.files:
            raise FileNotFoundError(path)
        self.opened.append(path)
        return pa.BufferReader(self.files[path])

    @contextmanager
    def create(self, path, durable=True):
        self._change()
        self.files[path] = b""
        yield (sink := io.BytesIO())
        self._change()
        self.files[path] = content = sink.getvalue()
        (self.volatile.discard if durable else self.volatile.add)(id(content))
        self.written.append(path)

    def rename(self, source, target):
        self._change()
        assert source in self.files or (self.renames_folders and self.exists(source) and not self.exists(target))
        for path in [source] if source in self.files else self._below(source):
            self.files[target + path.removeprefix(source)] = self.files.pop(path)

    def delete(self, path):
        for each in [path] if path in self.files else self._below(path):
            self._change()
            del self.files[each]

    def swap_in(self, target, files, aside):
        if self.kind != "local" or not all(source in self.files for source in files.values()):
            return False
        self._change()
        new = {f"{target}/{name}": self.files[source] for name, source in files.items()}
        self.files |= {aside + path.removeprefix(target): self.files.pop(path) for path in self._below(target)}
        self.files |= new
        return True

    def lock(self, path):
        return nullcontext()

    def holder(self, path):
        return None

    def table(self, name):
        """As `archives.table`, from whatever files are in the table's folder."""
        parts = []
        for path in self.walk(name):
            rows = pq.read_table(pa.BufferReader(self.files[path]), use_threads=False)
            month = path.partition("month=")[2].partition("/")[0]
            parts.append(rows.append_column("month", pa.array([month] * len(rows), pa.string())) if month else rows)
        rows = pa.concat_tables(parts)
        return pd.DataFrame(rows.sort_by([(column, "ascending") for column in rows.column_names[:4]]).to_pandas())

    def record_as_before_authors(self):
        """Give each input that was read with `--columns author=` the record of a release that kept no authors."""
        store = Store(self)
        for number, known in list(store.inputs.items()):
            read_with = dict(known.read_with)
            columns = dict(read_with.pop("columns", {}))
            if columns.pop("author", None) == "":
                if columns:
                    read_with["columns"] = columns
                store.inputs[number] = replace(known, authored=None, read_with=read_with)
        store.commit()

    def do(self, command, *inputs, cores=2, redo=None, console=None, **settings):
        """Run one of the job's functions on this OUT."""
        settings = Settings(out="memory", inputs=tuple(map(str, inputs)), **settings)
        host = Host(console or Console(), engine=LocalEngine(cores), folder=self)
        return command(settings, host, **({"redo": True} if redo else {}))


def shrink(monkeypatch):
    """Make a few dozen rows take many pieces, row groups, shards, merges and tasks."""
    for name, value in {
        "store.pieces.PIECE_REPLIES": 48,
        "store.pieces.GROUP_REPLIES": 8,
        "store.ledger._ALWAYS_ABSORBED": 2,
        "upkeep.ingest.packing._PACKED_ROWS": 10,
        "upkeep.ingest.merging.MOST_SMALL": 2,
        "upkeep.ingest.merging.MOST_OVERLAPPING": 4,
        "upkeep.ingest.merging._LEFT_ALONE": 1,
        "upkeep.ingest.udfs._TASK_BYTES": 150_000,
        "upkeep.ingest.udfs.SMALL_BYTES": 100_000,
        "upkeep.measure.pipeline.SHARD_REPLIES": (15, 40),
        "upkeep.measure.udfs._PATCH_SHARE": 2,
        "steps.ends.TASK_CASCADES": (8, 20),
        "steps.by_subreddit._COMBINED_PAST": 5,
    }.items():
        monkeypatch.setattr(f"cascade_udfs.{name}", value)
