"""OUT on any file system that Spark can write, through Hadoop's own client."""

import errno
import io
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import msgspec
import pyarrow as pa
from py4j.protocol import Py4JError, Py4JJavaError

from cascade_udfs.errors import CascadesError
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.helper_jvm import executor_client
from cascade_udfs.store.owner import Owner, describe, in_use

RENEW_SECONDS = 30.0
LEASE_SECONDS = 600.0  # Leaves room for pauses, and for clocks that differ.
_OBJECT_STORES = ("s3", "gs", "wasb", "oss", "cos", "obs", "swift", "dbfs")


def _is_not_found(error: Py4JJavaError) -> bool:
    return error.java_exception.getClass().getName().endswith("FileNotFoundException")


class _Reader(io.RawIOBase):
    """One of Hadoop's input streams, as a Python file. Bytes go through a local file, since py4j would send text."""

    def __init__(self, jvm: Any, stream: Any, size: int) -> None:
        self._jvm, self._stream, self._size, self._place = jvm, stream, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def read(self, size: int = -1) -> bytes:
        size = self._size - self._place if size < 0 else min(size, self._size - self._place)
        if size <= 0:
            return b""
        self._stream.seek(self._place)
        self._place += size
        with tempfile.NamedTemporaryFile(prefix="cascades-") as copy:
            sink = self._jvm.java.io.FileOutputStream(copy.name)
            try:
                self._jvm.org.apache.commons.io.IOUtils.copyLarge(self._stream, sink, 0, size)
            finally:
                sink.close()
            return copy.read()

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._stream.close()


class HadoopFolder(Folder):
    """A folder named by a URI. Its lock is a lease: a file that the holder writes again and again."""

    def __init__(self, uri: str, jvm: Any, configuration: Any) -> None:
        self.name = uri.rstrip("/")
        self.renames_folders = not uri.startswith(_OBJECT_STORES)
        self._jvm, self._configuration = jvm, configuration
        self._new_path = jvm.org.apache.hadoop.fs.Path
        self._system = self._path("").getFileSystem(configuration)
        self._me = Owner.this_process()
        self._lease: str | None = None
        self._renewing = threading.Lock()
        self._settings: bytes | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        if self._settings is None:
            written = self._jvm.java.io.ByteArrayOutputStream()
            self._configuration.write(self._jvm.java.io.DataOutputStream(written))
            self._settings = bytes(written.toByteArray())
        return _on_executor, (self.name, self._settings)

    def _path(self, path: str) -> Any:
        return self._new_path(f"{self.name}/{path}")

    def entries(self, path: str) -> dict[str, bool]:
        try:
            listing = self._system.listStatus(self._path(path))
        except Py4JJavaError as error:
            if _is_not_found(error):
                return {}
            raise
        return {status.getPath().getName(): status.isDirectory() for status in listing}

    def exists(self, path: str) -> bool:
        return self._system.exists(self._path(path))

    def open(self, path: str) -> Any:
        file = self._path(path)
        try:
            size = self._system.getFileStatus(file).getLen()
            return pa.PythonFile(_Reader(self._jvm, self._system.open(file), size), "r")
        except Py4JJavaError as error:
            if _is_not_found(error):
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), f"{self.name}/{path}") from None
            raise

    @contextmanager
    def create(self, path: str, durable: bool = True) -> Iterator[BinaryIO]:
        with tempfile.NamedTemporaryFile(prefix="cascades-") as copy:
            yield copy  # type: ignore[misc]
            copy.flush()
            stream = self._system.create(self._path(path), True)
            try:
                self._jvm.java.nio.file.Files.copy(self._jvm.java.io.File(copy.name).toPath(), stream)
                if durable and self.renames_folders:  # An object is durable once it is closed.
                    stream.hsync()
            finally:
                stream.close()

    def _write_lease(self, path: str, overwrite: bool) -> None:
        stream = self._system.create(self._path(path), overwrite)
        try:
            stream.write(bytearray(msgspec.json.encode(self._me)))
        finally:
            stream.close()

    def rename(self, source: str, target: str) -> None:
        new = self._path(target)
        self._system.mkdirs(new.getParent())
        self._system.delete(new, False)  # Hadoop does not rename over a file.
        if not self._system.rename(self._path(source), new):
            raise OSError(f"could not rename {self.name}/{source} to {target}")

    def delete(self, path: str) -> None:
        self._system.delete(self._path(path), True)

    def _owner(self, path: str) -> Owner | None:
        try:
            return Owner.parse(self.read(path))
        except Py4JJavaError:  # Caught while it is being written.
            return None

    def holder(self, path: str) -> str | None:
        try:
            renewed = self._system.getFileStatus(self._path(path)).getModificationTime() / 1000
        except Py4JJavaError as error:
            if _is_not_found(error):
                return None
            raise
        owner = self._owner(path)
        if time.time() - renewed > LEASE_SECONDS or (owner and owner.is_known_dead()):
            return None
        return describe(owner)

    def check_lock(self) -> None:
        with self._renewing:
            owner = Owner.parse(self.read(self._lease)) if self._lease else self._me
        if owner != self._me:
            raise CascadesError(f"{self.name}: this run lost its lock to another one, and stops. Run it again")

    def _renew(self, path: str, released: threading.Event) -> None:
        while not released.wait(RENEW_SECONDS):
            with self._renewing, suppress(Py4JError):  # The next renewal may work, and each commit checks.
                if self._owner(path) == self._me:
                    self._write_lease(path, overwrite=True)

    @contextmanager
    def lock(self, path: str) -> Iterator[None]:
        if self.exists(path):
            if holder := self.holder(path):
                raise in_use(self.name, holder)
            self.delete(path)
        try:
            self._write_lease(path, overwrite=False)
        except Py4JJavaError:
            if holder := self.holder(path):
                raise in_use(self.name, holder) from None
            raise
        self._lease, released = path, threading.Event()
        renewer = threading.Thread(target=self._renew, args=(path, released), name="lease", daemon=True)
        renewer.start()
        try:
            yield
        finally:
            released.set()
            renewer.join()
            with suppress(Py4JError, OSError):  # With the JVM gone, the lease runs out by itself.
                if self._owner(path) == self._me:
                    self.delete(path)
            self._lease = None


def _on_executor(uri: str, settings: bytes) -> HadoopFolder:
    return HadoopFolder(uri, *executor_client(settings))
