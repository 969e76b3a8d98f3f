"""An OUT: its saved state, its ledgers, and the clearing of whatever they do not name."""

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec

from cascade_udfs.errors import CascadesError
from cascade_udfs.store import format1, layout
from cascade_udfs.store.contents import Contents
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.layout import PRIVATE, RECORD, STATES
from cascade_udfs.store.state import FORMAT_VERSION, File, State, decode, encode

_HARMLESS = {".DS_Store", "lost+found", ".gitignore", ".gitkeep"}


class _Saved(msgspec.Struct):
    format_version: int
    crc: int
    state: msgspec.Raw


class _Head(msgspec.Struct):
    """What a state or a record of any format may say of itself."""

    format_version: int = 0
    commit: int = 0


def _head_of(content: bytes | None) -> _Head:
    try:
        return msgspec.json.decode(content or b"{}", type=_Head)
    except msgspec.DecodeError:
        return _Head()


class Store(Contents):
    """One OUT, as it was last saved, plus whatever the holder of the lock has changed since.

    A run writes new files and never changes old ones. They count once `commit` has saved a state that names them.
    """

    def __init__(self, folder: Folder) -> None:
        super().__init__(folder)
        self.load()

    def _refuse_newer(self, head: _Head) -> None:
        if head.format_version > FORMAT_VERSION:
            raise CascadesError(
                f"{self.folder.name} has format version {head.format_version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade cascade-udfs to a newer release"
            )

    def _saved_numbers(self) -> list[int]:
        """The commits whose states are there."""
        return sorted(int(name[:-5]) for name in self.folder.entries(STATES) if re.fullmatch(r"\d+\.json", name))

    def is_overtaken(self) -> bool:
        """Whether another run has committed since this state was read."""
        return self._saved_numbers()[-1:] != [self.commits]

    def _decode(self, content: bytes, version: int) -> None:
        if version == 1:
            format1.read_into(self, content)
            return
        saved = msgspec.json.decode(content, type=_Saved)
        if zlib.crc32(memoryview(saved.state)) != saved.crc:
            raise msgspec.DecodeError("its checksum is wrong")
        self._take(decode(saved.state, State))

    def load(self) -> None:
        """Read the last saved state. Refuses a folder that holds anything but an OUT of a known format."""
        self._take(State())
        self.commits = 0
        name, entries = self.folder.name, self.folder.entries("")
        record = _head_of(self.folder.read(RECORD))
        self._refuse_newer(record)
        others = sorted(entries.keys() - _HARMLESS)
        if others and PRIVATE not in entries:
            raise CascadesError(
                f"{name} is not empty and is not an OUT of cascades (it holds {others[0]!r}). "
                "Give --out a new or empty folder"
            )
        content = None
        while content is None and (numbers := self._saved_numbers()):  # A run may be saving the next one.
            self.commits, content = numbers[-1], self.folder.read(f"{STATES}/{numbers[-1]:010}.json")
        if content is None:
            if self.folder.entries(layout.REPLIES):
                raise CascadesError(f"{name} has rows but no saved state. Restore {STATES} from a backup")
            return
        head = _head_of(content)
        self._refuse_newer(head)
        if record.commit > self.commits:  # All that came since would be cleared as leftovers.
            raise CascadesError(
                f"{name}/{STATES} is older than the rest of this OUT. Restore the newest one. Or, to go back to "
                f"this one and lose the inputs that were read since, delete {RECORD} and the tables"
            )
        try:
            self._decode(content, head.format_version)
        except msgspec.DecodeError as error:
            raise CascadesError(
                f"{name}/{STATES}/{self.commits:010}.json is damaged ({error}). Restore it from a backup"
            ) from None

    @property
    def is_new(self) -> bool:
        """Whether no run has saved anything here."""
        return self.commits == 0

    @property
    def is_old(self) -> bool:
        """Whether it is in an earlier format, and so can only be read."""
        return self.state.format_version < FORMAT_VERSION

    def replace_file(self, path: str, content: bytes) -> None:
        """Write a file so that no reader finds part of it."""
        aside = layout.new_path(layout.STAGING)
        self.folder.write(aside, content)
        self.folder.rename(aside, path)

    def commit(self, whole: bool = False) -> None:
        """Save all changes in one step. Each save has a new name, as not every file system renames over a file."""
        assert not self.is_old
        self.state.ledgers = {name: ledger.save(whole) for name, ledger in self._ledgers.items()}
        state = encode(self.state)
        self.folder.check_lock()
        saved = _Saved(FORMAT_VERSION, zlib.crc32(state), msgspec.Raw(state))
        self.replace_file(f"{STATES}/{self.commits + 1:010}.json", encode(saved))
        self.commits += 1
        for number in self._saved_numbers()[:-1]:
            self.folder.delete(f"{STATES}/{number:010}.json")

    def manifests(self) -> list[File]:
        """Every manifest that the state names."""
        points = [*self.state.history, *self.state.undone]
        lists = [*self.state.ledgers.values(), *(point.names for point in points)]
        return list(dict.fromkeys(file for files in lists for file in files))

    def clear_leftovers(self) -> None:
        """Delete what this product wrote and the saved state does not name. All changes must be committed."""
        if self.is_old:  # Only what a migration that did not end had written. Format 1 has folders here.
            for parent in (layout.MANIFESTS, layout.REPLIES):
                for name, is_folder in self.folder.entries(parent).items():
                    if layout.is_our_name(name) and not is_folder:
                        self.folder.delete(f"{parent}/{name}")
            return
        assert not any(ledger.has_changes for ledger in self._ledgers.values())
        self.folder.check_lock()
        named = {
            *(file.path for file in self.manifests()),
            *self.pieces,
            *(file.path for shard in self.shards.values() for file in shard.files),
            *(f"{layout.LAWS}/{batch.id}" for batch in self.state.laws),
        }
        parents = [layout.MANIFESTS, layout.REPLIES, layout.THREADS, layout.LAWS]
        for parent in parents if self.state.moves else [*parents, layout.STAGING]:
            for name in self.folder.entries(parent):
                if layout.is_our_name(name) and f"{parent}/{name}" not in named:
                    self.folder.delete(f"{parent}/{name}")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold OUT, with its state as the last holder left it."""
        with self.folder.lock(layout.LOCK):
            if self.is_new or self.is_overtaken():
                self.load()
            yield
