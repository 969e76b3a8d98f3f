"""Before ingest, the driver finds which files are new to an OUT, and which it holds under this name or another."""

import math
import os
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cascade_udfs.engine.base import Engine
from cascade_udfs.readers.sources.files import WHOLE_DIGEST_BYTES, InputFile
from cascade_udfs.settings import Settings
from cascade_udfs.store.holdings import lost_inputs
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Input, Name
from cascade_udfs.upkeep.ingest.hashing import hashes_by_name


class Content(NamedTuple):
    """Files with the same bytes agree in these. So may large files that differ, whose digests only sample them."""

    size: int
    digest: str

    @classmethod
    def of(cls, known: Input) -> "Content":
        """Give the size and digest of an input."""
        return cls(known.size, known.digest)


class Match(NamedTuple):
    """The file has the bytes of the input of this number."""

    file: InputFile
    number: int


class _Doubt(NamedTuple):
    """Only its SHA-256 can tell whether the file is one of these inputs."""

    file: InputFile
    inputs_by_sha256: dict[str, int]


@dataclass
class Changes:
    """This is what ingest has to do."""

    listed: list[InputFile] = field(default_factory=list)
    read_with: dict[str, Any] = field(default_factory=dict)
    judged_with: dict[str, Any] = field(default_factory=dict)
    readers: int | None = None
    on_change: str = "replace"
    to_read: list[InputFile] = field(default_factory=list)
    recognised: list[Match] = field(default_factory=list)  # Known inputs, each with a new name or time.
    damaged: list[str] = field(default_factory=list)  # Names of files that are known to be, and unchanged since.
    read_otherwise: list[str] = field(default_factory=list)  # Unchanged, and read with an option now left out.
    to_fill: dict[int, InputFile] = field(default_factory=dict)  # Of `to_read`, by the input that lacks authors.
    lost: Numbers = field(default_factory=Numbers)

    @property
    def on_damage(self) -> str:
        """This is the value of --on-damage."""
        return self.judged_with["on_damage"]

    def options_for(self, known: Input) -> dict[str, Any]:
        """Give the options to compare with an input's own. Before format 3, `--columns author=` went without saying."""
        columns = dict(self.read_with.get("columns", {}))
        if known.authored is not None or columns.get("author") != "":
            return self.read_with
        del columns["author"]
        options = {**self.read_with, "columns": columns}
        if not columns:
            del options["columns"]
        return options

    def can_fill(self, known: Input) -> bool:
        """Say whether reading an input's bytes again would give the same rows with their authors, if they have any."""
        return known.awaits_authors and known.read_with == self.read_with

    def is_as_read(self, known: Input) -> bool:
        """Say whether an input was read with the options that are given. One that is left out may have any value."""
        return all(known.read_with.get(option) == value for option, value in self.options_for(known).items())

    def is_settled(self, known: Input) -> bool:
        """Say whether reading the same bytes again would give the same result."""
        if known.damage:
            if not known.digest:  # The file could not be opened, which may have been mended without changing it.
                return False
            if known.judged_with != self.judged_with:
                return False
        return self.is_as_read(known)


def _usable_inputs(store: Store, changes: Changes) -> dict[Content, list[int]]:
    """Give the inputs that can stand for a file of the same bytes. Those that are held come first."""
    state = store.state
    held_contents = {Content.of(store.inputs[number]) for number in state.held}

    candidates = list(state.held - changes.lost)
    for number in Numbers(store.inputs) - state.held - changes.lost:
        known = store.inputs[number]
        # One that is no longer held may have been read wrongly, and must not stand beside a later reading.
        if Content.of(known) not in held_contents and known.read_with == changes.options_for(known):
            candidates.append(number)

    usable = defaultdict(list)
    for number in candidates:
        known = store.inputs[number]
        if known.damage and known.size > WHOLE_DIGEST_BYTES:  # Its samples may be those of the whole file.
            continue
        if known.stored_as == state.stored_as and changes.is_settled(known):
            usable[Content.of(known)].append(number)
    return usable


def _certain_input(file: InputFile, candidates: list[int], times_by_input: dict[int, set[int]]) -> int | None:
    """Of the inputs with the file's size and digest, give the first that surely has its bytes.

    The digest of a large file only samples it, so its time must agree too, as it does after `mv`.
    """
    for number in candidates:
        if file.size <= WHOLE_DIGEST_BYTES or file.mtime_ns in times_by_input.get(number, ()):
            return number
    return None


def _inputs_by_sha256(store: Store, candidates: list[int]) -> dict[str, int]:
    """Give the first of the candidates that has each SHA-256."""
    inputs: dict[str, int] = {}
    for number in candidates:
        sha256 = store.inputs[number].sha256
        if sha256:
            inputs.setdefault(sha256, number)
    return inputs


def _settle_doubts(changes: Changes, doubts: list[_Doubt], start_engine: Callable[[], Engine]) -> None:
    """Hash the whole of each file, and add it to the changes as recognised or as one to read."""
    files = [doubt.file for doubt in doubts]
    hashes = hashes_by_name(files, InputFile.sha256, math.inf, start_engine)
    for doubt in doubts:
        number = doubt.inputs_by_sha256.get(hashes[doubt.file.name])
        if number is None:
            changes.to_read.append(doubt.file)
        else:
            changes.recognised.append(Match(doubt.file, number))


def _recognise(store: Store, changes: Changes, files: list[InputFile], start_engine: Callable[[], Engine]) -> None:
    """Add each file to the changes, as recognised if OUT has its bytes, and otherwise as one to read."""
    usable = _usable_inputs(store, changes)
    known_sizes = {content.size for content in usable}
    files_of_known_size = [file for file in files if file.size in known_sizes]
    digests = hashes_by_name(files_of_known_size, InputFile.digest, WHOLE_DIGEST_BYTES, start_engine)

    times_by_input = defaultdict(set)
    for entry in store.names.values():
        if entry.input is not None:
            times_by_input[entry.input].add(entry.mtime_ns)

    doubts = []
    for file in files:
        candidates = usable.get(Content(file.size, digests.get(file.name, "")), [])
        number = _certain_input(file, candidates, times_by_input)
        if number is not None:
            changes.recognised.append(Match(file, number))
            continue
        inputs_by_sha256 = _inputs_by_sha256(store, candidates)
        if inputs_by_sha256:
            doubts.append(_Doubt(file, inputs_by_sha256))
        else:
            changes.to_read.append(file)
    _settle_doubts(changes, doubts, start_engine)


def _recognise_unchanged(store: Store, changes: Changes, file: InputFile) -> Input | None:
    """Give OUT's record of a file whose name, size and time are as they were, or None for any other file.

    If a version that was read is back in the place of one that was skipped, it is added to the changes.
    """
    entry = store.names.get(file.name)
    if entry is None:
        return None
    if entry.skipped and file.is_as_it_was(entry.skipped.size, entry.skipped_mtime_ns):
        return entry.skipped
    if entry.input is None or entry.input in changes.lost:
        return None
    held = store.inputs[entry.input]
    if not file.is_as_it_was(held.size, entry.mtime_ns):
        return None
    if entry.skipped and not held.damage:
        changes.recognised.append(Match(file, entry.input))
    return held


def ctime_ns(file: InputFile) -> int:
    """Give the time at which a local file was last touched in any way, which no program can set. Else give 0."""
    if not file.location.root:
        with suppress(OSError):
            return os.stat(file.location.path).st_ctime_ns
    return 0


def _may_be_mended(file: InputFile, damaged: Input, entry: Name) -> bool:
    """Say whether a damaged file may have other bytes. A new download can have the size and time of the last."""
    if file.size > WHOLE_DIGEST_BYTES and ctime_ns(file) != entry.ctime_ns:
        return True
    try:
        return file.digest() != damaged.digest
    except OSError:  # Reading it will say why.
        return True


def _other_tables_by_path(store: Store) -> dict[str, list[Name]]:
    entries = defaultdict(list)
    for entry in store.names.values():
        if entry.is_other_table:
            entries[entry.version_of].append(entry)
    return entries


def _earlier_table(store: Store, changes: Changes, file: InputFile, entries: list[Name]) -> int | None:
    """Give the input that --table names, if it was read from the file as it is now before another table was."""
    for entry in entries:
        if entry.input is None or entry.input in changes.lost:
            continue
        known = store.inputs[entry.input]
        if file.is_as_it_was(known.size, entry.mtime_ns) and not known.damage and changes.is_settled(known):
            return entry.input
    return None


def _read_again_for_authors(store: Store, changes: Changes, matches: list[Match]) -> None:
    """Add to the changes one file for each of these inputs whose authors can be filled in."""
    for match in matches:
        if changes.can_fill(store.inputs[match.number]):
            changes.to_fill.setdefault(match.number, match.file)
    changes.to_read += changes.to_fill.values()


def find_changes(
    store: Store, files: list[InputFile], settings: Settings, start_engine: Callable[[], Engine]
) -> Changes:
    """Compare the files with what OUT holds. A whole file whose name, size and time are as they were is not opened."""
    changes = Changes(
        listed=files,
        read_with=settings.read_with,
        judged_with=settings.pick("on_damage", "max_bad_rows"),
        readers=settings.readers,
        on_change=settings.on_change,
        lost=lost_inputs(store),
    )
    other_tables = _other_tables_by_path(store)
    unknown_files = []
    unchanged = []
    for file in files:
        known = _recognise_unchanged(store, changes, file)
        if known is None:
            unknown_files.append(file)
            continue
        entry = store.names[file.name]
        if not changes.is_settled(known):
            number = _earlier_table(store, changes, file, other_tables.get(file.name, []))
            if number is None:
                changes.to_read.append(file)
            else:
                unchanged.append(Match(file, number))
            continue
        if known.damage and _may_be_mended(file, known, entry):
            changes.to_read.append(file)
            continue
        if known.damage:
            changes.damaged.append(file.name)
        elif known.read_with != changes.options_for(known):
            changes.read_otherwise.append(file.name)
        if entry.input is not None and not entry.skipped:
            unchanged.append(Match(file, entry.input))

    if unknown_files:
        _recognise(store, changes, unknown_files, start_engine)
    _read_again_for_authors(store, changes, [*unchanged, *changes.recognised])
    return changes
