"""An OUT: its saved state, its ledgers, and the clearing of whatever they do not name."""

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import msgspec

from cascade_udfs.errors import CascadesError, Spoilt
from cascade_udfs.store import format1, layout, spares
from cascade_udfs.store.contents import Contents
from cascade_udfs.store.files import absent, whole_content
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.layout import PRIVATE, RECORD, STATES, spare_of, state_path
from cascade_udfs.store.owner import moved
from cascade_udfs.store.state import FORMAT_VERSION, File, State, decode, encode

_HARMLESS = {".DS_Store", "lost+found", ".gitignore", ".gitkeep"}
_UNCHECKED_RECORD = (
    f". If no newer release has written to OUT, and no file of it was restored or copied, {RECORD} is spoilt: "
    "delete only that"
)


class _Saved(msgspec.Struct):
    format_version: int
    crc: int
    state: msgspec.Raw


class _Head(msgspec.Struct):
    """What a state or a record of any format may say of itself."""

    format_version: int = 0
    commit: int = 0
    check: int | None = None  # Only a record has it, and none of release 1.0 or 1.1.

    @property
    def is_spoilt(self) -> bool:
        return self.check not in (None, check_of(self.format_version, self.commit))


def check_of(format_version: int, commit: int) -> int:
    """Give the checksum of the two numbers by which a record can keep OUT from opening."""
    return zlib.crc32(f"{format_version} {commit}".encode())


def _head_of(content: bytes | None) -> _Head:
    try:
        return msgspec.json.decode(content or b"{}", type=_Head)
    except (msgspec.DecodeError, UnicodeError):
        return _Head()


def is_spoilt_record(content: bytes | None) -> bool:
    """Say whether a record's version or commit is not the one that it was written with."""
    return _head_of(content).is_spoilt


def is_whole_state(content: bytes | None) -> bool:
    """Say whether this is a state of format 2 or later, as it was written."""
    try:
        saved = msgspec.json.decode(content or b"", type=_Saved)
    except (msgspec.DecodeError, UnicodeError):
        return False
    if zlib.crc32(memoryview(saved.state)) != saved.crc:
        return False
    # The checksum covers only the inner of the two versions.
    return saved.format_version == _head_of(bytes(saved.state)).format_version


class Store(Contents):
    """One OUT, as it was last saved, plus whatever the holder of the lock has changed since.

    A run writes new files and never changes old ones. They count once `commit` has saved a state that names them.
    """

    def __init__(self, folder: Folder) -> None:
        super().__init__(folder)
        self.load()

    def _refuse_newer(self, head: _Head, doubt: str = "") -> None:
        if head.format_version > FORMAT_VERSION:
            raise CascadesError(
                f"{self.folder.name} has format version {head.format_version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade cascade-udfs to a newer release{doubt}"
            )

    def _saved_states(self) -> dict[str, int]:
        """Give the commit of each state and each spare state that is there, by path."""
        commits = {}
        for parent in (STATES, spare_of(STATES)):
            for name in self.folder.entries(parent):
                if re.fullmatch(r"\d+\.json", name):
                    commits[f"{parent}/{name}"] = int(name.removesuffix(".json"))
        return commits

    def _saved_numbers(self) -> list[int]:
        """The commits whose states are there."""
        return sorted(set(self._saved_states().values()))

    def earlier_states(self) -> list[str]:
        """Give the paths of the states before this one, which a kill or a copy has left."""
        return sorted(path for path, commit in self._saved_states().items() if commit < self.commits)

    def _read_state(self) -> bytes | None:
        """Give this commit's state, from its spare if only that is whole."""
        path = state_path(self.commits)
        content = spares.read_copy(self.folder, path)
        if is_whole_state(content):
            return content
        spare = spares.read_copy(self.folder, spare_of(path))
        if content is None or is_whole_state(spare):
            return spare
        return content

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
        if record.is_spoilt:
            record = _Head()
        doubt = ""
        if record.check is None and PRIVATE in entries:
            doubt = _UNCHECKED_RECORD
        self._refuse_newer(record, doubt)
        others = sorted(entries.keys() - _HARMLESS)
        if others and PRIVATE not in entries:
            raise CascadesError(
                f"{name} is not empty and is not an OUT of cascades (it holds {others[0]!r}). "
                "Give --out a new or empty folder"
            )
        content = None
        while content is None and (numbers := self._saved_numbers()):  # A run may be saving the next one.
            self.commits = numbers[-1]
            content = self._read_state()
        if content is None:
            if self.folder.entries(layout.REPLIES):
                raise CascadesError(f"{name} has rows but no saved state. Restore {STATES} from a backup")
            return
        head = _head_of(content)
        self._refuse_newer(head)
        if record.commit > self.commits:  # All that came since would be cleared as leftovers.
            raise CascadesError(
                f"{name}/{STATES} is older than the rest of this OUT. Restore the newest one. Or, to go back to "
                f"this one and lose the inputs that were read since, delete {RECORD} and the tables{doubt}"
            )
        try:
            self._decode(content, head.format_version)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise CascadesError(
                f"{name}/{state_path(self.commits)} is damaged ({error}). Restore it from a backup"
            ) from None

    @property
    def is_new(self) -> bool:
        """Whether no run has saved anything here."""
        return self.commits == 0

    @property
    def is_old(self) -> bool:
        """Whether it is in format 1, and so can only be read. Format 2 needs no conversion."""
        return self.state.format_version == 1

    def replace_file(self, path: str, content: bytes) -> None:
        """Write a file so that no reader finds part of it."""
        aside = layout.new_path(layout.STAGING)
        self.folder.write(aside, content)
        self.folder.rename(aside, path)

    def commit(self, whole: bool = False) -> None:
        """Save all changes in one step. Each save has a new name, as not every file system renames over a file."""
        assert not self.is_old
        self.state.format_version = FORMAT_VERSION
        self.state.ledgers = {name: ledger.save(whole) for name, ledger in self._ledgers.items()}
        state = encode(self.state)
        self.folder.check_lock()
        spares.add_spares(self.folder, self.manifests())
        saved = _Saved(FORMAT_VERSION, zlib.crc32(state), msgspec.Raw(state))
        self.replace_file(state_path(self.commits + 1), encode(saved))
        self.commits += 1
        self.replace_file(spare_of(state_path(self.commits)), encode(saved))
        self._delete_earlier_states()

    def _delete_earlier_states(self) -> None:
        for path in self.earlier_states():
            self.folder.delete(path)

    def mend_copies(self) -> list[str]:
        """Write again each copy of the state or of a manifest that is missing or spoilt, and give the paths of those.

        Of a manifest's spare only the size is looked at. An OUT that has no spares gets them with its next commit.
        """
        if self.is_old or not self.folder.exists(layout.SPARES):
            return []
        path = state_path(self.commits)
        had_spares = self.folder.exists(spare_of(path))  # A kill, or release 1.1, leaves a commit without them.
        whole = {}
        spare_sizes = self.folder.sizes(spare_of(layout.MANIFESTS))
        for manifest in self.manifests():
            with suppress(Spoilt):  # With both copies gone, it stops only a command that needs it.
                if whole_content(self.folder, manifest) is None:
                    whole[manifest.path] = spares.read_manifest(self.folder, manifest)
                if absent(spare_sizes, [spares.spare_file(manifest)]):
                    whole[spare_of(manifest.path)] = spares.read_manifest(self.folder, manifest)
        state = self._read_state()
        for copy_path in (path, spare_of(path)):
            if state and spares.read_copy(self.folder, copy_path) != state:
                whole[copy_path] = state

        mended = []
        for copy_path, content in whole.items():
            self.replace_file(copy_path, content)
            if had_spares or not copy_path.startswith(layout.SPARES):
                mended.append(copy_path)
        return mended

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
        self._delete_earlier_states()
        named = {
            *(file.path for file in self.manifests()),
            *(spare_of(file.path) for file in self.manifests()),
            *self.pieces,
            *(file.path for shard in self.shards.values() for file in shard.files),
            *(f"{layout.LAWS}/{batch.id}" for batch in self.state.laws),
        }
        parents = [layout.MANIFESTS, spare_of(layout.MANIFESTS), layout.REPLIES, layout.THREADS, layout.LAWS]
        for parent in parents if self.state.moves else [*parents, layout.STAGING]:
            for name in self.folder.entries(parent):
                if layout.is_our_name(name) and f"{parent}/{name}" not in named:
                    self.folder.delete(f"{parent}/{name}")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold OUT, with its state as the last holder left it."""
        if not self.is_new and not self.folder.exists(PRIVATE):  # Locking it would begin an empty one.
            raise moved(self.folder.name)
        with self.folder.lock(layout.LOCK):
            if self.is_new or self.is_overtaken():
                self.load()
            yield
