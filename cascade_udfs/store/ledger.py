"""A mapping that is saved as a few files that never change, so that saving a change costs what the change does.

Each *manifest* holds the entries that changed since those before it, with null for one that was removed. A new
manifest absorbs those before it that are not twice its length, so n entries take at most log₂ n files.
"""

from collections.abc import ItemsView, Iterator, MutableMapping, ValuesView
from typing import Any, TypeVar

import zstandard

from cascade_udfs.store.files import write_file
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.layout import MANIFESTS, new_path
from cascade_udfs.store.spares import read_manifest
from cascade_udfs.store.state import File, decode, encode

_ALWAYS_ABSORBED = 64  # Entries. Opening a file costs more than writing so few again.

Key = TypeVar("Key")
Value = TypeVar("Value")


class Ledger(MutableMapping[Key, Value]):
    """Its manifests are read when an entry is first needed. A value that is changed must be set again."""

    def __init__(self, folder: Folder, manifests: list[File], key: type[Key], value: type[Value]) -> None:
        self.manifests = list(manifests)
        self._folder = folder
        self._kind: Any = dict[key, value | None]  # type: ignore[valid-type]
        self._changes: dict[Key, Value | None] = {}
        self._loaded: dict[Key, Value] | None = None

    def _read(self, manifest: File) -> dict[Key, Value | None]:
        return decode(zstandard.decompress(read_manifest(self._folder, manifest)), self._kind)

    @property
    def _entries(self) -> dict[Key, Value]:
        if self._loaded is None:
            merged: dict[Key, Value | None] = {}
            for changes in (*map(self._read, self.manifests), self._changes):
                merged |= changes
            self._loaded = {key: value for key, value in merged.items() if value is not None}
        return self._loaded

    def __getitem__(self, key: Key) -> Value:
        unsaved = self._changes.get(key)
        return self._entries[key] if unsaved is None else unsaved

    def __setitem__(self, key: Key, value: Value) -> None:
        self._changes[key] = value
        if self._loaded is not None:
            self._loaded[key] = value

    def __delitem__(self, key: Key) -> None:
        del self._entries[key]
        self._changes[key] = None

    def __iter__(self) -> Iterator[Key]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def items(self) -> ItemsView[Key, Value]:
        return self._entries.items()

    def values(self) -> ValuesView[Value]:
        return self._entries.values()

    @property
    def has_changes(self) -> bool:
        """Whether there is anything to save."""
        return bool(self._changes)

    def save(self, whole: bool = False) -> list[File]:
        """Write the changes, and return the manifests. Written `whole`, it keeps no trace of removed entries."""
        if not self._changes and not whole:
            return self.manifests
        kept, changes = list(self.manifests), self._changes
        while kept and (whole or kept[-1].rows < max(2 * len(changes), _ALWAYS_ABSORBED)):
            changes = self._read(kept.pop()) | changes
        if not kept:
            changes = {key: value for key, value in changes.items() if value is not None}
        if changes:
            content = zstandard.compress(encode(changes), 1)
            kept.append(write_file(self._folder, new_path(MANIFESTS, ".json.zst"), [content], len(changes)))
        self.manifests, self._changes = kept, {}
        return kept
