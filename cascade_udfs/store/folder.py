"""The few things that the store asks of a file system. Paths are relative to OUT, with `/` between parts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any, BinaryIO


class Folder(ABC):
    """OUT, on this machine or on any file system that Spark can write. A pickled copy works on an executor."""

    name: str  # As it is shown to the user.
    renames_folders = True  # In one step. An object store copies each file.

    @abstractmethod
    def entries(self, path: str) -> dict[str, bool]:
        """The names in a folder, each with whether it is a folder. Empty if there is no such folder."""

    @abstractmethod
    def sizes(self, path: str) -> dict[str, int]:
        """Give the size of every file below a folder, by its path. No file is opened."""

    @abstractmethod
    def exists(self, path: str) -> bool:
        """Whether there is a file or a folder."""

    @abstractmethod
    def open(self, path: str) -> Any:
        """A file to read, as a pyarrow `NativeFile`. Raises FileNotFoundError if there is none."""

    @abstractmethod
    def create(self, path: str, durable: bool = True) -> AbstractContextManager[BinaryIO]:
        """A file to write, and any folders above it. Once closed, a `durable` one outlasts a power cut."""

    @abstractmethod
    def rename(self, source: str, target: str) -> None:
        """Move a file over any that is there, or a folder to where there is none."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """Remove a file or a whole folder, if it is there."""

    @abstractmethod
    def lock(self, path: str) -> AbstractContextManager[None]:
        """Hold OUT against other runs, or raise CascadesError naming the run that does."""

    @abstractmethod
    def holder(self, path: str) -> str | None:
        """A description of the live run that holds the lock, if any."""

    def check_lock(self) -> None:  # noqa: B027 (a default, for locks that cannot be lost)
        """Raise CascadesError if the lock has passed to another run, or is gone."""

    def swap_in(self, target: str, files: Mapping[str, str], aside: str) -> bool:
        """Make a folder hold just these files in one step, if the file system can. The old folder goes `aside`.

        `files` gives each path within the folder the path of an existing file, which stays where it is.
        """
        return False

    def read(self, path: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        try:
            with self.open(path) as file:
                return file.read()
        except FileNotFoundError:
            return None

    def write(self, path: str, content: bytes) -> None:
        """Write a durable file. Not atomic."""
        with self.create(path) as file:
            file.write(content)

    def walk(self, path: str) -> Iterator[str]:
        """The path of every file below a folder."""
        for name, is_folder in sorted(self.entries(path).items()):
            if is_folder:
                yield from self.walk(f"{path}/{name}")
            else:
                yield f"{path}/{name}"
