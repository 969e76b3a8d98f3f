"""OUT on this machine or on a shared mount, which needs no Spark to open and can swap a table in one step."""

import ctypes
import errno
import fcntl
import os
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import pyarrow as pa

from cascade_udfs.errors import CascadesError
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.layout import PRIVATE
from cascade_udfs.store.owner import Owner, describe, in_use, moved

_AT_FDCWD, _SWAP = -100, 2  # RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS are both 2.


def _sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    with suppress(OSError):  # Some network file systems cannot sync a folder.
        os.fsync(descriptor)
    os.close(descriptor)


def _is_at(file: os.stat_result, path: Path) -> bool:
    try:
        return os.path.samestat(file, path.stat())
    except FileNotFoundError:
        return False


def _exchange(first: Path, second: Path) -> bool:
    libc = ctypes.CDLL(None)
    one, other = os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renameat2"):
        return libc.renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _SWAP) == 0
    return hasattr(libc, "renamex_np") and libc.renamex_np(one, other, _SWAP) == 0


class LocalFolder(Folder):
    """A folder of the driver's file system."""

    def __init__(self, path: str) -> None:
        self.root = Path(path)
        self.name = path
        self._lock_path = ""  # While it is locked.
        self._lock_file: os.stat_result | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock_file = None  # Another machine's mount numbers its files in its own way.
        if not (self.root / PRIVATE).is_dir():  # What an executor wrote there would never reach the driver.
            raise CascadesError(
                f"an executor cannot find {self.name}. On a cluster, OUT must be a place that the driver and every "
                "executor share"
            )

    def _make_folder(self, path: Path) -> None:
        """Make a folder and any above it, durably. A locked OUT that is gone is not begun again."""
        if path.is_dir():
            return
        if self._lock_path and path in (self.root, self.root / PRIVATE):
            raise moved(self.name)
        self._make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _sync_folder(path.parent)

    def check_lock(self) -> None:
        if self._lock_file and not _is_at(self._lock_file, self.root / self._lock_path):
            raise moved(self.name)

    def entries(self, path: str) -> dict[str, bool]:
        try:
            return {entry.name: entry.is_dir() for entry in os.scandir(self.root / path)}
        except (FileNotFoundError, NotADirectoryError):
            return {}

    def sizes(self, path: str) -> dict[str, int]:
        sizes = {}
        for file in self.walk(path):
            with suppress(FileNotFoundError):
                sizes[file] = os.stat(f"{self.root}/{file}").st_size
        return sizes

    def exists(self, path: str) -> bool:
        return os.path.lexists(self.root / path)

    def open(self, path: str) -> Any:
        file = self.root / path
        if not file.is_file():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(file))
        return pa.OSFile(os.fsencode(file))

    @contextmanager
    def create(self, path: str, durable: bool = True) -> Iterator[BinaryIO]:
        file = self.root / path
        try:
            self._make_folder(file.parent)
            with file.open("wb") as handle:
                yield handle
                if durable:
                    handle.flush()
                    os.fsync(handle.fileno())
                    _sync_folder(file.parent)
        except OSError as error:
            error.filename = error.filename or str(file)  # So that a full disk can be named.
            raise

    def rename(self, source: str, target: str) -> None:
        self.check_lock()
        new = self.root / target
        self._make_folder(new.parent)
        new.with_name(f".{new.name}.crc").unlink(missing_ok=True)  # Hadoop's checksum of the old content.
        os.replace(self.root / source, new)
        _sync_folder(new.parent)

    def delete(self, path: str) -> None:
        doomed = self.root / path
        if doomed.is_dir() and not doomed.is_symlink():
            shutil.rmtree(doomed, ignore_errors=True)  # What is left is cleared by the next run.
        else:
            doomed.unlink(missing_ok=True)

    def swap_in(self, target: str, files: Mapping[str, str], aside: str) -> bool:
        old, new = self.root / target, self.root / aside
        folders = sorted({new, *((new / name).parent for name in files)})  # A table is two folders deep at most.
        try:
            self._make_folder(new.parent)
            for folder in folders:
                folder.mkdir()
            for name, source in files.items():
                os.link(self.root / source, new / name)
        except OSError:
            return False
        for folder in folders:
            _sync_folder(folder)
        if not old.exists():
            new.rename(old)
        elif not _exchange(new, old):
            return False
        _sync_folder(old.parent)
        return True

    @contextmanager
    def lock(self, path: str) -> Iterator[None]:
        """The system's own lock, which ends with the process however that ends."""
        file = self.root / path
        self._make_folder(file.parent)
        for _ in range(5):  # `status` holds it for an instant, and a run that ends removes the file.
            with file.open("a+b", buffering=0) as handle:
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    if not os.path.samestat(os.fstat(handle.fileno()), file.stat()):
                        continue
                except (BlockingIOError, FileNotFoundError):
                    time.sleep(0.05)
                    continue
                self._lock_path = path
                self._lock_file = lock_file = os.fstat(handle.fileno())
                try:
                    handle.truncate(0)
                    with suppress(OSError):  # On a full disk, this run may be the one that clears it.
                        handle.write(msgspec.json.encode(Owner.this_process()))
                    yield
                finally:
                    self._lock_path = ""
                    self._lock_file = None
                    if _is_at(lock_file, file):
                        file.unlink(missing_ok=True)
                return
        raise in_use(self.name, describe(Owner.parse(self.read(path))))

    def holder(self, path: str) -> str | None:
        try:
            with (self.root / path).open("rb") as handle:
                fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return describe(Owner.parse(self.read(path)))
        except FileNotFoundError:
            pass
        return None
