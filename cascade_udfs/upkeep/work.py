"""What a step's code is given, and what it gives back."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

from cascade_udfs.engine.base import Engine
from cascade_udfs.progress import Console
from cascade_udfs.settings import Settings
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import File

Files = dict[str, File]  # Those of some tables, each by its path in OUT.


@dataclass
class Work:
    """A step that is under way."""

    store: Store
    settings: Settings  # It has only those that the step declares, so that no other can change its result unseen.
    console: Console
    start_engine: Callable[[], Engine]
    spare_cores: Callable[[], Engine | None]  # The engine, if it is running already, and on this machine.
    describe: Callable[[], dict[str, Any]]  # What `run.json` would say of OUT's content now.
    shared: dict[str, Any]  # What one step of a run leaves for a later one.
    is_new_version: bool  # What an earlier version of the step made must not be built on.

    @property
    def folder(self) -> Folder:
        """OUT."""
        return self.store.folder

    @property
    def engine(self) -> Engine:
        """Started on first use."""
        return self.start_engine()

    def progress(self, label: str, total: int, unit: str) -> AbstractContextManager[None]:
        """Show the progress that tasks report meanwhile."""
        return self.engine.progress(self.console, label, total, unit)


@dataclass
class Made:
    """Every file of the step's tables, and the facts that `run.json` gives of it."""

    files: Files
    facts: dict[str, Any] = field(default_factory=dict)
