"""An input file, wherever it is: its name, how to open it, and how to know it again."""

import hashlib
import os
import re
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs

from cascade_udfs.errors import WrongCall, redacted
from cascade_udfs.readers.sources.patience import ResumingFile, patiently

WHOLE_DIGEST_BYTES = 16 << 20
_SAMPLES, _SAMPLE_BYTES = 16, 64 << 10
_URI = re.compile(r"(?P<root>[A-Za-z][\w+.-]+://(?:[^/@:]*:[^@]*@)?[^/?]*)(?P<path>.*?)(?P<query>\?[\w.-]+=.*)?")


def with_empty_host(given: str) -> str:
    """Hadoop's short spelling of a URI, in full.

    >>> with_empty_host("hdfs:/dumps")
    'hdfs:///dumps'
    """
    return re.sub(r"^([a-z][a-z0-9+.-]+):/(?!/)", r"\1:///", given)


class Mount(NamedTuple):
    """A file system, and the path in it of a URI's root."""

    system: Any
    top: str


@cache
def _mount_of(root: str, query: str) -> Mount:
    system, top = fs.FileSystem.from_uri(f"{root}/{query}") if root else (fs.LocalFileSystem(), "")
    return Mount(system, top.rstrip("/"))


@dataclass(frozen=True)
class Location:
    """A path on this machine, or on the file system of a URI. `root` and `query` may hold secrets."""

    path: str
    root: str = field(default="", repr=False)
    query: str = field(default="", repr=False)
    mount: Mount | None = field(default=None, repr=False, compare=False)  # If the URI alone does not give it.

    @classmethod
    def parse(cls, given: str) -> "Location":
        """Read a path or a URI. A URI's path is taken as it is written, but for a `file:` URI's escapes."""
        if local := re.fullmatch(r"file:(?://(?:localhost)?)?(/.*)", given):
            given = local[1] if os.path.lexists(local[1]) else unquote(local[1])
        elif uri := _URI.fullmatch(given if os.path.lexists(given) else with_empty_host(given)):
            root = re.sub(r"^s3[an]:", "s3:", uri["root"])
            return cls(uri["path"].rstrip("/"), root, uri["query"] or "")
        return cls(os.path.abspath(os.path.expanduser(given)))

    @property
    def name(self) -> str:
        """How the location is shown and recorded."""
        return redacted(self.root) + self.path

    def canonical(self) -> "Location":
        """One name for one local file, through whichever link its folder was reached."""
        folder, name = os.path.split(self.path)
        return self if self.root else Location(os.path.join(os.path.realpath(folder), name))

    def resolve(self) -> tuple[Any, str]:
        """The file system, and the path within it."""
        try:
            system, top = self.mount or _mount_of(self.root, self.query)
            return system, top + self.path
        except (ValueError, NotImplementedError) as error:
            why = redacted(str(error), filter(None, (self.query, self.root.rpartition("@")[0])))
            raise WrongCall(f"{self.name}: cannot open this kind of address ({why})") from None


def partitions_of(path: str) -> tuple[tuple[str, str], ...]:
    """The columns and values that a file's folders give, as Hive writes them.

    >>> partitions_of("/data/subreddit=science/part-0")
    (('subreddit', 'science'),)
    """
    pairs = (part.partition("=") for part in path.split("/")[:-1])
    return tuple(
        (unquote(key), "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value))
        for key, equals, value in pairs
        if equals
    )


class Part(NamedTuple):
    """One of the even shares of a Parquet file's row groups. Any other file is one part."""

    place: int = 0
    of: int = 1


WHOLE = Part()


@dataclass(frozen=True)
class InputFile:
    """A file as it was when it was listed. `partitions` come from folders such as `subreddit=science`."""

    location: Location
    size: int
    mtime_ns: int
    partitions: tuple[tuple[str, str], ...] = ()

    @classmethod
    def at(cls, location: Location) -> "InputFile | None":
        """The file that is at a location now, if there is one."""
        system, path = location.resolve()
        ask = partial(system.get_file_info, path)
        info = patiently(location.name, ask) if location.root else ask()
        return cls(location, info.size, info.mtime_ns or 0, partitions_of(location.path)) if info.is_file else None

    @property
    def name(self) -> str:
        """How the file is shown and recorded."""
        return self.location.name

    def open(self) -> Any:
        """A seekable binary file."""
        system, path = self.location.resolve()
        if not self.location.root:
            return system.open_input_file(path)
        return pa.PythonFile(ResumingFile(self.name, self.size, partial(system.open_input_file, path)), "r")

    def is_as_it_was(self, size: int, mtime_ns: int) -> bool:
        """Whether it has this size and time. A store may give one time in a listing, and its whole seconds alone."""
        is_rounded = bool(self.location.root) and not (mtime_ns % 10**9 and self.mtime_ns % 10**9)
        return size == self.size and abs(mtime_ns - self.mtime_ns) < (10**9 if is_rounded else 1)

    def has_changed(self) -> bool:
        """Whether the file was written to after it was listed."""
        now = InputFile.at(self.location)
        return now is not None and not self.is_as_it_was(now.size, now.mtime_ns)

    def sha256(self) -> str:
        """A hash of every byte."""
        digest = hashlib.sha256()
        with self.open() as handle:
            while chunk := handle.read(WHOLE_DIGEST_BYTES):
                digest.update(chunk)
        return digest.hexdigest()

    def digest(self) -> str:
        """A hash of the content, or of evenly spaced samples of it past WHOLE_DIGEST_BYTES."""
        digest = hashlib.sha256(repr((self.size, self.partitions)).encode())
        with self.open() as handle:
            if self.size <= WHOLE_DIGEST_BYTES:
                digest.update(handle.read(self.size))
            else:
                for sample in range(_SAMPLES + 1):
                    handle.seek((self.size - _SAMPLE_BYTES) * sample // _SAMPLES)
                    digest.update(handle.read(_SAMPLE_BYTES))
        return digest.hexdigest()[:32]
