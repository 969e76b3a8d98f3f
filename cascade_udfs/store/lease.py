"""A lock on a file system that has none: a file that names its holder, and a second that shows it to be alive.

The first is never written again. HDFS empties a file before it overwrites it, so a renewal that then failed, on a
quota say, would leave a lock that named nobody.
"""

import threading
import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import msgspec

from cascade_udfs.errors import CascadesError, Spoilt, Unreachable
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.owner import Owner, describe, in_use

RENEW_SECONDS = 30.0
LEASE_SECONDS = 600.0  # Leaves room for pauses, and for clocks that differ.
_WRITING_SECONDS = 30.0  # A lock that names nobody for longer was left by a run that failed to write it.

_held_here: set[str] = set()  # A lock that names this process and is not among these could not be deleted.


def outwait(folder: Folder, path: str) -> None:
    """Wait until a lock is free, or until its holder has outlasted a lease and so must be alive."""
    deadline = time.monotonic() + LEASE_SECONDS + 2 * RENEW_SECONDS
    while folder.holder(path) and time.monotonic() < deadline:
        time.sleep(RENEW_SECONDS / 6)


class LeasedFolder(Folder):
    """A folder whose lock is a lease."""

    _lease: "Lease | None" = None

    @abstractmethod
    def modified(self, path: str) -> float | None:
        """Give the time of a file's last change in seconds since 1970, or None if there is no such file."""

    @abstractmethod
    def write_new(self, path: str, content: bytes) -> bool:
        """Write a small file, unless there is one. Returns whether it did."""

    @abstractmethod
    def touch(self, path: str) -> None:
        """Make an empty file whose time is now."""

    def holder(self, path: str) -> str | None:
        return Lease(self, path).holder()

    def check_lock(self) -> None:
        if self._lease:
            self._lease.check()

    @contextmanager
    def lock(self, path: str) -> Iterator[None]:
        lease = Lease(self, path)
        with lease.held():
            self._lease = lease
            try:
                yield
            finally:
                self._lease = None


class Lease:
    """The lock of one OUT."""

    def __init__(self, folder: LeasedFolder, path: str) -> None:
        self._folder, self._path, self._pulse = folder, path, f"{path}-alive"
        self._name, self.me = f"{folder.name}/{path}", Owner.this_process()

    def _owner(self) -> Owner | None:
        return Owner.parse(self._folder.read(self._path))

    def holder(self) -> str | None:
        """A description of the live run that holds it, if any."""
        taken = self._folder.modified(self._path)
        if taken is None:
            return None
        renewed = self._folder.modified(self._pulse) or taken
        silence = time.time() - max(taken, renewed)
        if silence > LEASE_SECONDS:
            return None
        try:
            owner = self._owner()
        except Spoilt:  # Caught while it is being written.
            owner = None
        if owner is None:
            return describe(None) if silence < _WRITING_SECONDS else None
        is_left_here = owner == Owner.this_process() and self._name not in _held_here
        return None if is_left_here or owner.is_known_dead() else describe(owner)

    def check(self) -> None:
        """Raise CascadesError if it has passed to another run."""
        if self._owner() != self.me:
            raise CascadesError(f"{self._folder.name}: this run lost its lock to another one, and stops. Run it again")

    def _renew(self, released: threading.Event) -> None:
        while not released.wait(RENEW_SECONDS):
            with suppress(Unreachable):  # The next renewal may work, and each commit checks.
                self._folder.touch(self._pulse)

    def _take(self) -> None:
        if self._folder.exists(self._path):
            if holder := self.holder():
                raise in_use(self._folder.name, holder)
            self._folder.delete(self._path)
        if not self._folder.write_new(self._path, msgspec.json.encode(self.me)):
            raise in_use(self._folder.name, self.holder() or describe(None))

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold it, or raise CascadesError naming the run that does."""
        self._take()
        _held_here.add(self._name)
        released = threading.Event()
        renewer = threading.Thread(target=self._renew, args=(released,), name="lease", daemon=True)
        renewer.start()
        try:
            yield
        finally:
            released.set()
            renewer.join()
            _held_here.discard(self._name)
            with suppress(CascadesError):  # With the store out of reach, the lease runs out by itself.
                if self._owner() == self.me:
                    self._folder.delete(self._pulse)
                    self._folder.delete(self._path)
