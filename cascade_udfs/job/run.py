"""One run on one OUT: its lock, its record, and Spark when it is needed."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from cascade_udfs.engine import yarn
from cascade_udfs.engine.base import Engine
from cascade_udfs.engine.failures import explain
from cascade_udfs.engine.sessions import (
    is_connect,
    master_of,
    running_session,
    secret_settings,
    spark_session,
    will_use_connect,
    working_on,
)
from cascade_udfs.errors import CascadesError, WrongCall, redacted
from cascade_udfs.job.mounts import hadoop_folder
from cascade_udfs.job.plan import has_stale_report, out_of_date
from cascade_udfs.job.sharing import check_shared
from cascade_udfs.progress import Console
from cascade_udfs.readers.sources.files import InputFile, Location, with_empty_host
from cascade_udfs.settings import Settings
from cascade_udfs.store import copies, lease, record, reserve, stale_page
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.holdings import now
from cascade_udfs.store.layout import LOCK
from cascade_udfs.store.local import LocalFolder
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import finish_moves
from cascade_udfs.store.state import FORMAT_VERSION, State

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@dataclass(frozen=True)
class Host:
    """What a caller may give a command: where to tell of progress, and stand-ins for Spark and for OUT."""

    console: Console = field(default_factory=Console)
    engine: Engine | None = None
    folder: Folder | None = None
    spark: "SparkSession | None" = None  # It is left running.


class _Recording(Console):
    """Passes everything on, and keeps the warnings for the record."""

    def __init__(self, console: Console) -> None:
        self.warnings: dict[str, None] = {}  # Each once, in order.
        self._console = console

    def note(self, text: str) -> None:
        self._console.note(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings[text] = None
            self._console.warn(text)

    def progress(self, label: str, total: int, unit: str) -> Any:
        return self._console.progress(label, total, unit)


class Run(ExitStack):
    """Use it as a context manager. Nothing is written outside `holding`."""

    def __init__(self, command: str, settings: Settings, host: Host | None = None) -> None:
        super().__init__()
        self.command, self.settings, self._host = command, settings, host or Host()
        self.console = _Recording(self._host.console)
        self.did_work = False
        self.shared: dict[str, Any] = {}
        self.input_files: list[InputFile] = []  # Those that tasks may open.
        self._is_holding = False
        self._facts: dict[str, Any] = {"command": command, "started": now(), "spark_start_seconds": 0.0}

    def __enter__(self) -> Self:
        if yarn.is_driver():  # YARN fails an application that has no SparkContext within 100 s, or by its end.
            _ = self.spark
        return self

    @cached_property
    def spark(self) -> "SparkSession":
        """Started on first use, so that a run with nothing to do starts no JVM and imports no pyspark."""
        start = time.monotonic()
        spark = self._host.spark or self.enter_context(spark_session(self.settings))
        self.enter_context(working_on(spark))
        self._facts |= {"spark_version": spark.version, "spark_start_seconds": round(time.monotonic() - start, 3)}
        return spark

    @property
    def has_spark(self) -> bool:
        """Whether there is a session that need not be started."""
        return bool("spark" in vars(self) or self._host.spark or running_session())

    @property
    def is_on_connect(self) -> bool:
        """Whether the session is, or would be, one of Spark Connect."""
        if self._host.spark:
            return is_connect(self._host.spark)
        return will_use_connect(self.settings)

    @cached_property
    def engine(self) -> Engine:
        """Where tasks run."""
        if self._host.engine:
            return self._host.engine
        spark = self.spark
        from cascade_udfs.engine.spark import SparkEngine

        engine = SparkEngine(spark)
        if self._is_holding and is_connect(spark):  # Without the lock, tasks only read OUT.
            check_shared(engine, self.folder, self.input_files)
        return engine

    def local_engine(self) -> Engine | None:
        """Give the engine, if this run has started it and its tasks run in the driver's own Python."""
        if "spark" in vars(self) and master_of(self.spark).startswith("local"):
            return self.engine
        return None

    @cached_property
    def folder(self) -> Folder:
        """OUT."""
        return self._host.folder or self.folder_at(self.settings.out, "--out")

    def folder_at(self, out: str, option: str) -> Folder:
        """The folder or URI that an option names."""
        location = Location.parse(out)
        if not location.root:
            if not out or (os.path.exists(location.path) and not os.path.isdir(location.path)):
                raise WrongCall(f"{option} {out!r} is not a folder. Give a new or empty one")
            return LocalFolder(os.path.realpath(location.path))
        if redacted(out) != out:
            raise WrongCall(f"{option} may not hold a password or a query, which Spark would log. Use --conf for them")
        return hadoop_folder(self, with_empty_host(out))

    @cached_property
    def store(self) -> Store:
        """OUT, checked to be one, or empty."""
        return Store(self.folder)

    @property
    def state(self) -> State:
        """What OUT holds."""
        return self.store.state

    def require_out(self) -> None:
        """Refuse an OUT that no run has made."""
        if self.store.is_new:
            raise CascadesError(f"{self.folder.name} holds no run yet. Start with `cascades run INPUT --out OUT`")

    def clock(self) -> float:
        """Seconds, that stand still while Spark starts."""
        return time.monotonic() - self._facts["spark_start_seconds"]

    def describe(self) -> dict[str, Any]:
        """All that the record says of OUT's content."""
        return record.describe(self.store, out_of_date(self.state), has_stale_report(self.state))

    def _write_record(self, outcome: str, error: str | None = None) -> None:
        ending = {"outcome": outcome, "finished": None if outcome == "running" else now(), "error": error}
        facts = {**self._facts, **ending, "warnings": [*self.console.warnings], "settings": self.settings.for_record()}
        record.write_record(self.store, facts, self.describe())

    def _explain(self, error: BaseException) -> str:
        conf = secret_settings(vars(self).get("spark")) | self.settings.conf
        return explain(error, conf, self.settings.out)

    def _mark_report(self) -> None:
        stale_page.set_notice(self.store, has_stale_report(self.state))

    def begin_work(self) -> None:
        """Say in the record that a run is under way, before the first change to OUT."""
        if not self.did_work:
            self.did_work = True
            if self.store.is_new:
                self.store.commit()
            elif self.state.format_version < FORMAT_VERSION:
                formats = f"from format {self.state.format_version} to {FORMAT_VERSION}"
                self.console.note(f"migrating {self.folder.name} {formats}")
            self._write_record("running")

    def outwait_earlier_attempt(self, folder: Folder) -> None:
        """If YARN has retried this driver, wait for the lock that the failed one may have left on another host."""
        if yarn.is_retried_driver() and (holder := folder.holder(LOCK)):
            self.console.note(f"waiting for the lock of an earlier attempt to run out ({holder})")
            lease.outwait(folder, LOCK)

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Hold OUT, put in place what a killed run committed, and record how this one ends."""
        self.outwait_earlier_attempt(self.folder)
        store = self.store
        with store.locked():
            self._is_holding = True
            copies.refuse_unfinished_copy(store)
            last = record.last_run(store)
            has_leftovers = not last or last["outcome"] != "done" or bool(store.state.moves or store.earlier_states())
            try:
                finish_moves(store)
                if has_leftovers:
                    store.clear_leftovers()
                yield
                if self.did_work or has_leftovers:
                    self._mark_report()
                    store.clear_leftovers()
                    self._write_record("done")
            except BaseException as error:
                if isinstance(error, Exception) and isinstance(self.folder, LocalFolder):
                    self.folder.check_lock()  # If OUT was moved, that is why a file was missing.
                if self.did_work or not (isinstance(error, WrongCall) or store.is_new):
                    with suppress(Exception):  # The disk may be full; the error that matters is the first.
                        store.load()
                        store.clear_leftovers()
                        self._write_record("failed", self._explain(error))
                        self._mark_report()
                raise
            if store.state.unfinished:  # Only now, so that an `undo` that is seen to have failed is not done twice.
                store.state.unfinished = None
                store.commit()
            if self.did_work or has_leftovers:  # Last, since it may take the disk's last byte.
                reserve.keep(store)
