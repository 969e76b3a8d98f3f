"""OUT on any file system that Spark can write, through Hadoop's own client."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
from py4j.protocol import Py4JError, Py4JJavaError

from cascade_udfs.errors import Spoilt, Unreachable, WrongCall
from cascade_udfs.ranged import RangedFile
from cascade_udfs.scratch import scratch_file
from cascade_udfs.store.helper_jvm import Client, bytes_of, why_ended
from cascade_udfs.store.lease import LeasedFolder

_OBJECT_STORES = ("s3", "gs", "wasb", "oss", "cos", "obs", "swift", "dbfs")


class Status(NamedTuple):
    """Of a file or a folder."""

    is_folder: bool
    size: int
    mtime_ms: int

    @classmethod
    def of(cls, status: Any) -> "Status":
        """From Hadoop's."""
        return cls(True, 0, 0) if status.isDirectory() else cls(False, status.getLen(), status.getModificationTime())


@contextmanager
def _translated(name: str) -> Iterator[None]:
    """Java's errors as ours. Only "not found" says that a file is missing, and only a checksum that it is spoilt."""
    try:
        yield
    except Py4JJavaError as error:
        cause = error.java_exception
        kind, message = cause.getClass().getSimpleName(), str(cause.getMessage()).partition("\n")[0][:250]
        if kind == "FileNotFoundException":
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name) from None
        if kind == "ChecksumException":
            raise Spoilt(f"{name} is spoilt ({message}). Restore it from a backup") from None
        raise Unreachable(
            f"{name}: its file system failed ({kind}: {message}). Nothing is lost; run again when that is mended"
        ) from None
    except Py4JError:
        if why := why_ended():
            raise Unreachable(f"{name}: the JVM that reaches it has ended ({why}). Run again") from None
        raise Unreachable(f"{name}: the JVM that reaches it has ended. Run again") from None


class _Reader(RangedFile):
    """One of Hadoop's input streams, as a Python file. Bytes go through a local file, since py4j would send text."""

    def __init__(self, name: str, jvm: Any, stream: Any, size: int) -> None:
        super().__init__(size)
        self._name, self._stream = name, stream
        self._new_sink, self._copy = jvm.java.io.FileOutputStream, jvm.org.apache.commons.io.IOUtils.copyLarge

    def read_range(self, start: int, size: int) -> bytes:
        with scratch_file() as copy, _translated(self._name):
            self._stream.seek(start)
            sink = self._new_sink(copy.name)
            try:
                self._copy(self._stream, sink, 0, size)
            finally:
                sink.close()
            content = copy.read()
        if len(content) < size:
            raise Unreachable(f"{self._name}: its file system gave only part of it. Nothing is lost; run again")
        return content

    def close(self) -> None:
        if not self.closed:
            super().close()
            with suppress(Py4JError):
                self._stream.close()


class HadoopFolder(LeasedFolder):
    """A folder named by a URI."""

    def __init__(self, uri: str, jvm: Any, configuration: Any) -> None:
        self.name = re.sub(r"(?<![:/])/+$|(?<=://)/$", "", uri)
        self.renames_folders = not uri.startswith(_OBJECT_STORES)
        self._jvm, self._configuration = jvm, configuration
        self._new_path = jvm.org.apache.hadoop.fs.Path
        with _translated(self.name):
            top = self._new_path(f"{self.name}/")
            self._system = top.getFileSystem(configuration)
            self._top = top.makeQualified(self._system.getUri(), top).toString().rstrip("/")  # With its host.
        self._settings: bytes | None = None

    @classmethod
    def of(cls, uri: str, jvm: Any, configuration: Any) -> "HadoopFolder":
        """As the user spells it. Only some vendors' Hadoops know `s3://`; the others call it `s3a://`."""
        scheme, _, rest = uri.partition(":")
        for each in dict.fromkeys([scheme, "s3a"] if scheme in ("s3", "s3n") else [scheme]):
            with suppress(Py4JJavaError):
                found = jvm.org.apache.hadoop.fs.FileSystem.getFileSystemClass(each, configuration)
                if "s3native" not in found.getName():  # A stub that only says that it is gone.
                    return cls(f"{each}:{rest}", jvm, configuration)
        package = "org.apache.hadoop:hadoop-aws:" + jvm.org.apache.hadoop.util.VersionInfo.getVersion()
        raise WrongCall(
            f"{uri}: Spark has no connector for {scheme}://. Check the spelling, or add one with "
            f"--conf spark.jars.packages={package if scheme.startswith('s3') else '…'}"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        if self._settings is None:
            self._settings = bytes_of(self._jvm, self._configuration)
        return _on_executor, (self.name, Client.of(self._jvm, self._settings))

    def _path(self, path: str) -> Any:
        return self._new_path(f"{self._top}/{path}")

    def _at(self, path: str) -> Any:
        return _translated(f"{self.name}/{path}")

    def status(self, path: str) -> Status | None:
        """None if nothing is there."""
        with suppress(FileNotFoundError), self._at(path):
            return Status.of(self._system.getFileStatus(self._path(path)))
        return None

    def listing(self, path: str) -> dict[str, Status]:
        """A folder's entries, by name."""
        with suppress(FileNotFoundError), self._at(path):
            return {each.getPath().getName(): Status.of(each) for each in self._system.listStatus(self._path(path))}
        return {}

    def entries(self, path: str) -> dict[str, bool]:
        with suppress(FileNotFoundError), self._at(path):
            return {each.getPath().getName(): each.isDirectory() for each in self._system.listStatus(self._path(path))}
        return {}

    def sizes(self, path: str) -> dict[str, int]:
        sizes: dict[str, int] = {}
        for name, status in self.listing(path).items():
            if status.is_folder:
                sizes |= self.sizes(f"{path}/{name}")
            else:
                sizes[f"{path}/{name}"] = status.size
        return sizes

    def exists(self, path: str) -> bool:
        return self.status(path) is not None

    def modified(self, path: str) -> float | None:
        status = self.status(path)
        if status is None:
            return None
        return status.mtime_ms / 1000

    def open(self, path: str) -> Any:
        with self._at(path):
            file = self._path(path)
            size = self._system.getFileStatus(file).getLen()
            return pa.PythonFile(_Reader(f"{self.name}/{path}", self._jvm, self._system.open(file), size), "r")

    @contextmanager
    def _closing(self, stream: Any, path: str) -> Iterator[None]:
        """A file that could not be written whole is deleted, if that can be."""
        try:
            yield
            stream.close()
        except Py4JError:
            for undo in (stream.close, lambda: self._system.delete(self._path(path), False)):
                with suppress(Py4JError):
                    undo()
            raise

    @contextmanager
    def create(self, path: str, durable: bool = True) -> Iterator[BinaryIO]:
        with scratch_file() as copy:
            yield copy  # type: ignore[misc]
            copy.flush()
            with self._at(path), self._closing(stream := self._system.create(self._path(path), True), path):
                self._jvm.java.nio.file.Files.copy(self._jvm.java.io.File(copy.name).toPath(), stream)
                if durable and self.renames_folders:  # Closing an object makes it durable, but not a file on HDFS.
                    stream.hsync()

    def write_new(self, path: str, content: bytes) -> bool:
        with self._at(path):
            try:
                stream = self._system.create(self._path(path), False)
            except Py4JJavaError:
                if self.exists(path):
                    return False
                raise
            with self._closing(stream, path):
                stream.write(bytearray(content))
        return True

    def touch(self, path: str) -> None:
        with self._at(path):
            self._system.create(self._path(path), True).close()

    def rename(self, source: str, target: str) -> None:
        with self._at(source):
            new = self._path(target)
            self._system.mkdirs(new.getParent())
            self._system.delete(new, False)  # Hadoop does not rename over a file.
            is_done = self._system.rename(self._path(source), new)
        if not is_done:
            raise Unreachable(f"{self.name}/{source} could not be renamed to {target}. Nothing is lost; run again")

    def delete(self, path: str) -> None:
        with self._at(path):
            self._system.delete(self._path(path), True)


def _on_executor(uri: str, client: Client) -> HadoopFolder:
    with _translated(uri):
        jvm, configuration = client.on_worker()
        return HadoopFolder(uri, jvm, configuration)
