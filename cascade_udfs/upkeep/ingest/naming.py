"""Giving inputs their names. An input is its content, and is held for as long as it has a name."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from posixpath import basename

from cascade_udfs.errors import Unreachable, counted, listed
from cascade_udfs.readers.sources.files import WHOLE_DIGEST_BYTES, InputFile, Location
from cascade_udfs.store import holdings
from cascade_udfs.store.state import Input, Name
from cascade_udfs.upkeep.ingest.changes import Changes
from cascade_udfs.upkeep.ingest.packing import share_kept
from cascade_udfs.upkeep.work import Work

_MONTHLY_DUMP = re.compile(r"R[CS]_(v2_)?\d{4}-\d\d")
_FEW_ROWS = 0.5  # Of the old file's. A new release of a dump keeps nearly all.
_MOST_NOTES = 20
_NO_MONTH = "no month"


def _is_gone(name: str) -> bool:
    return name.startswith("/") and not os.path.exists(name)


class Naming:
    """The changes that one ingest makes to the names. `commit` saves those made so far."""

    def __init__(self, work: Work, changes: Changes, command: str) -> None:
        self._store, self._console, self._changes = work.store, work.console, changes
        self._before = holdings.point_now(work.store, command)
        self._names_of = defaultdict(set, {n: set(names) for n, names in holdings.names_by_input(work.store).items()})
        self._listed = {file.name: file for file in changes.listed}
        remote = (file.location for file in changes.listed if file.location.root)
        self._remote = {replace(location, path="").name: location for location in remote}
        self._displaced: list[tuple[str, int, int]] = []  # A name, with its old input and its new one.
        self._by_content: defaultdict[tuple[int, str], list[int]] = defaultdict(list)
        for number in work.store.state.held:
            known = work.store.inputs[number]
            self._by_content[known.size, known.digest].append(number)
        self._notes = 0

    def _note(self, text: str) -> None:
        self._notes += 1
        if self._notes <= _MOST_NOTES:
            self._console.note(f"ingest: {text}")

    def _set(self, name: str, found: Name | None) -> None:
        earlier = self._store.names.get(name)
        if earlier and earlier.input is not None:
            self._names_of[earlier.input].discard(name)
        if found is None:
            del self._store.names[name]
            return
        self._store.names[name] = found
        if found.input is not None:
            self._names_of[found.input].add(name)

    def _file_at(self, name: str) -> InputFile | None:
        """What is at a name now. Raises OSError if this run has no way to look."""
        if name in self._listed:
            return self._listed[name]
        location = Location.parse(name)
        if location.root:  # Only a listed file gives the endpoint and the keys.
            if location.root not in self._remote:
                raise OSError(name)
            location = replace(self._remote[location.root], path=location.path)
        return InputFile.at(location)

    def _still_holds(self, name: str, number: int) -> bool:
        """Whether a name has the input's bytes. One that cannot be looked at is taken to."""
        known = self._store.inputs[number]
        with suppress(OSError, Unreachable):
            file = self._file_at(name)
            if not file or file.size != known.size:
                return False
            if not file.is_as_it_was(known.size, self._store.names[name].mtime_ns):
                return file.digest() == known.digest and (not known.sha256 or file.sha256() == known.sha256)
        return True

    def give(self, file: InputFile, number: int) -> None:
        """Make a file's name stand for an input."""
        earlier = self._store.names.get(file.name, Name()).input
        if earlier != number:
            others = sorted(self._names_of[number])
            gone = [name for name in others if _is_gone(name)]
            for name in gone:
                self._set(name, None)
            if copies := [name for name in others if name not in gone]:
                self._note(f"{file.name} has the same content as {copies[0]}, which is held once")
            if earlier is not None:
                self._displaced.append((file.name, earlier, number))
        self._set(file.name, Name(input=number, mtime_ns=file.mtime_ns))

    def _has_same_bytes(self, file: InputFile, read: Input, number: int) -> bool:
        known = self._store.inputs[number]
        if known.sha256 and read.sha256:
            return known.sha256 == read.sha256
        times = {self._store.names[name].mtime_ns for name in self._names_of[number]}
        return read.size <= WHOLE_DIGEST_BYTES or file.mtime_ns in times or known.checksum == read.checksum

    def held_with_same_bytes(self, file: InputFile, read: Input) -> int | None:
        """The input that a file which has just been read turns out to be."""
        candidates = (number for number in self._by_content[read.size, read.digest] if self._names_of[number])
        return next((number for number in candidates if self._has_same_bytes(file, read, number)), None)

    def add(self, file: InputFile, number: int, twin: int | None) -> None:
        """Hold a new input. If it is a new reading of its `twin`'s bytes, it takes over all the twin's names."""
        read = self._store.inputs[number]
        self._by_content[read.size, read.digest].append(number)
        if twin is not None:
            if twin in self._changes.lost:
                holdings.renumber([self._before, *self._store.state.history, *self._store.state.undone], twin, number)
            for name in list(self._names_of[twin]):
                self._set(name, Name(input=number, mtime_ns=self._store.names[name].mtime_ns))
            self._note(f"{file.name} was read again")
        self.give(file, number)

    def skip(self, file: InputFile, read: Input, salvaged_until_now: bool) -> None:
        """Record a damaged file that is left out. An earlier version of it stays in."""
        earlier = Name() if salvaged_until_now else self._store.names.get(file.name, Name())
        kept = Name(input=earlier.input, mtime_ns=earlier.mtime_ns, skipped=read, skipped_mtime_ns=file.mtime_ns)
        self._set(file.name, kept)

    def _why_suspect(self, old: int, new: int) -> str | None:
        before, after = self._store.details[old], self._store.details[new]
        if before.months and after.months and not before.months.keys() & after.months.keys():
            return _NO_MONTH
        share = share_kept(before.sample, after.sample)
        return "few rows" if share is not None and share < _FEW_ROWS else None

    def _replace(self, name: str, old: int, new: int) -> None:
        """The old input goes, unless another name still has its bytes, or this one was only an alias."""
        others, why = sorted(self._names_of[old]), self._why_suspect(old, new)
        holder = next((other for other in others if self._still_holds(other, old)), None)
        own_name = holder or next(filter(_is_gone, others), None)
        if own_name and why == _NO_MONTH:
            self._note(f"{name} now holds other months. Its earlier months are still counted, as {own_name}")
            return
        if holder:
            self._console.warn(
                f"{name} has changed, but its earlier version is still counted, because {holder} is a copy of it. "
                "To count only the new version, run `cascades forget` on the copy"
            )
            return
        for other in others:
            self._set(other, None)
        self._note(f"{name} replaces its earlier version")
        if why:
            self._console.warn(
                f"{name} shares {why} with the version that it replaces, whose "
                f"{counted(self._store.inputs[old].stored, 'row')} are no longer counted. If it is new data and not "
                "a new release, bring them back with `cascades undo`, and give the new file a name of its own"
            )

    def commit(self) -> None:
        """Settle what becomes of the inputs that lost a name, and save."""
        store, held = self._store, self._store.state.held
        for name, old, new in self._displaced:
            self._replace(name, old, new)
        self._displaced = []
        holdings.settle(store)
        if removed := (held - store.state.held) & self._before.inputs:
            holdings.remember(store, self._before, removed)
        store.commit()

    def finish(self, added: list[str]) -> None:
        """Say what is left to say, once every file has been dealt with."""
        if self._notes > _MOST_NOTES:
            self._console.note(f"ingest: and {self._notes - _MOST_NOTES:,} more such files")
        releases = defaultdict(list)
        for name, found in self._store.names.items():
            if found.input is not None and (month := _MONTHLY_DUMP.match(basename(name))):
                releases[month[0]].append(name)
        for name in added:
            month = _MONTHLY_DUMP.match(basename(name))
            others = [other for other in releases[month[0]] if other not in self._listed] if month else []
            if gone := [other for other in others if _is_gone(other)]:
                self._console.warn(
                    f"{name} is for the same month as {listed(gone)}, and both are counted. "
                    "If the new file replaces the old one, run `cascades forget` on the old one"
                )
