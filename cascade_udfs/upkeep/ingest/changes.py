"""Which input files are new to an OUT, and which it holds already, under this name or another."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from cascade_udfs.engine.base import Engine, InProcess
from cascade_udfs.engine.tasks import WIDTH, even_bundles
from cascade_udfs.readers.sources.files import WHOLE_DIGEST_BYTES, InputFile
from cascade_udfs.settings import Settings
from cascade_udfs.store.holdings import lost_inputs
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Input

_HASHED_ON_THE_DRIVER = 1 << 30  # Bytes. Starting Spark takes longer than hashing so many.


@dataclass
class Changes:
    """What ingest has to do."""

    listed: list[InputFile] = field(default_factory=list)
    read_with: dict[str, Any] = field(default_factory=dict)
    judged_with: dict[str, Any] = field(default_factory=dict)
    readers: int | None = None
    to_read: list[InputFile] = field(default_factory=list)
    recognised: list[tuple[InputFile, int]] = field(default_factory=list)  # A known input, with a new name or time.
    damaged: list[str] = field(default_factory=list)  # Names of files that are known to be, and unchanged since.
    lost: Numbers = field(default_factory=Numbers)

    def is_as_read(self, known: Input) -> bool:
        """An option that is left out asks for no new reading; one that is given with a new value does."""
        return all(known.read_with.get(option) == value for option, value in self.read_with.items())

    def is_settled(self, known: Input) -> bool:
        """Whether reading the same bytes again would give the same result."""
        # With no digest the file could not be opened, which may have been mended without changing it.
        is_judged = not known.damage or (bool(known.digest) and known.judged_with == self.judged_with)
        return is_judged and self.is_as_read(known)


def _hash_each(hash_of: Callable[[InputFile], str], files: list[InputFile]) -> dict[str, str]:
    hashes = {}
    for file in files:
        try:
            hashes[file.name] = hash_of(file)
        except OSError:  # Reading it will say why.
            hashes[file.name] = "unreadable"
    return hashes


def _hashes(
    files: list[InputFile], hash_of: Callable[[InputFile], str], most: float, start_engine: Callable[[], Engine]
) -> dict[str, str]:
    """Each file's hash, by name. The hash reads at `most` so many bytes of a file."""

    def cost(file: InputFile) -> float:
        return min(file.size, most) + (1 << 20) * bool(file.location.root)

    engine = start_engine() if sum(map(cost, files)) > _HASHED_ON_THE_DRIVER else InProcess()
    parts = engine.map(partial(_hash_each, hash_of), even_bundles(files, cost, 4 * WIDTH))
    return {name: found for part in parts for name, found in part.items()}


def _usable_inputs(store: Store, changes: Changes) -> dict[tuple[int, str], list[int]]:
    """By size and digest, the inputs that can stand for a file of the same bytes. Those that are held come first."""
    state, usable = store.state, defaultdict(list)
    held = {(store.inputs[number].size, store.inputs[number].digest) for number in state.held}
    for number in (*(state.held - changes.lost), *(Numbers(store.inputs) - state.held - changes.lost)):
        known = store.inputs[number]
        # One that is no longer held may have been read wrongly, and must not stand beside a later reading.
        is_free = (known.size, known.digest) not in held and known.read_with == changes.read_with
        is_as_asked = number in state.held or is_free
        if is_as_asked and known.stored_as == state.stored_as and changes.is_settled(known):
            usable[known.size, known.digest].append(number)
    return usable


def _recognise(store: Store, changes: Changes, files: list[InputFile], start_engine: Callable[[], Engine]) -> None:
    """The digest of a large file only samples it. Its time must agree too, as after `mv`, or else its SHA-256."""
    usable = _usable_inputs(store, changes)
    sizes = {size for size, _ in usable}
    alike = [file for file in files if file.size in sizes]
    digests = _hashes(alike, InputFile.digest, WHOLE_DIGEST_BYTES, start_engine)
    times = {(found.input, found.mtime_ns) for found in store.names.values()}
    doubtful = []
    for file in files:
        candidates = usable.get((file.size, digests.get(file.name, "")), [])
        certain = [n for n in candidates if file.size <= WHOLE_DIGEST_BYTES or (n, file.mtime_ns) in times]
        if certain:
            changes.recognised.append((file, certain[0]))
        elif by_hash := {store.inputs[n].sha256: n for n in reversed(candidates) if store.inputs[n].sha256}:
            doubtful.append((file, by_hash))
        else:
            changes.to_read.append(file)
    hashes = _hashes([file for file, _ in doubtful], InputFile.sha256, float("inf"), start_engine)
    for file, by_hash in doubtful:
        if hashes[file.name] in by_hash:
            changes.recognised.append((file, by_hash[hashes[file.name]]))
        else:
            changes.to_read.append(file)


def find_changes(
    store: Store, files: list[InputFile], settings: Settings, start_engine: Callable[[], Engine]
) -> Changes:
    """Compare the files with what OUT holds. A file whose name, size and time are as they were is not opened."""
    judged_with = settings.pick("on_damage", "max_bad_rows")
    changes = Changes(files, settings.read_with, judged_with, settings.readers, lost=lost_inputs(store))
    unknown = []
    for file in files:
        found = store.names.get(file.name)
        held = store.inputs[found.input] if found and found.input is not None else None
        is_lost = bool(found and found.input is not None and found.input in changes.lost)
        if found and found.skipped and file.is_as_it_was(found.skipped.size, found.skipped_mtime_ns):
            known = found.skipped
        elif found and held and file.is_as_it_was(held.size, found.mtime_ns) and not is_lost:
            known = held
            if (
                found.skipped and found.input is not None and not held.damage
            ):  # The version that was read is back in its place.
                changes.recognised.append((file, found.input))
        else:
            unknown.append(file)
            continue
        if not changes.is_settled(known):
            changes.to_read.append(file)
        elif known.damage:
            changes.damaged.append(file.name)
    if unknown:
        _recognise(store, changes, unknown, start_engine)
    return changes
