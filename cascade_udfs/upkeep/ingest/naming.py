"""Ingest gives inputs their names. An input is its content, and is held for as long as it has a name."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from posixpath import basename
from typing import NamedTuple

import msgspec

from cascade_udfs.errors import Unreachable, counted, listed
from cascade_udfs.readers.sources.files import WHOLE_DIGEST_BYTES, InputFile, Location
from cascade_udfs.store import holdings
from cascade_udfs.store.state import Input, Name
from cascade_udfs.upkeep.ingest.changes import Changes, Content, ctime_ns
from cascade_udfs.upkeep.ingest.packing import share_kept
from cascade_udfs.upkeep.ingest.parts import are_other_tables
from cascade_udfs.upkeep.work import Work

_MONTHLY_DUMP = re.compile(r"R[CS]_(v2_)?\d{4}-\d\d")
_FEW_ROWS = 0.5  # Of the old file's. A new release of a dump keeps nearly all.
_MOST_NOTES = 20
_NO_MONTH = "no month"


class _Displacement(NamedTuple):
    """The name stood for the old input, and now stands for the new one."""

    name: str
    old: int
    new: int
    mtime_ns: int  # Of the file that the old input was read from.


class _Rows(NamedTuple):
    """Inputs that agree in these have the very same rows, but perhaps for their authors."""

    checksum: int
    stored: int
    stored_as: str
    is_salvaged: bool

    @classmethod
    def of(cls, known: Input) -> "_Rows":
        return cls(known.checksum, known.stored, known.stored_as, bool(known.damage))


def have_same_rows(known: Input, new_input: Input) -> bool:
    """Say whether two readings gave the same rows. Authors count if both looked for them in the same way."""
    if known.checksum != new_input.checksum:
        return False
    if known.awaits_authors or known.read_with != new_input.read_with:
        return True
    return known.author_checksum == new_input.author_checksum


def _is_gone(name: str) -> bool:
    """Say whether a name is a local path with nothing at it."""
    return name.startswith("/") and not os.path.exists(name)


def _monthly_dump(name: str) -> str | None:
    """Give the dump that a name is a release of, such as `RC_2019-04`, or None if it is not a monthly dump's."""
    match = _MONTHLY_DUMP.match(basename(name))
    if match is None:
        return None
    return match[0]


class Naming:
    """This makes one ingest's changes to the names. `commit` saves those made so far."""

    def __init__(self, work: Work, changes: Changes, command: str) -> None:
        store = work.store
        self._store = store
        self._console = work.console
        self._changes = changes
        self._point_before = holdings.point_now(store, command)
        self._displacements: list[_Displacement] = []
        self._note_count = 0

        self._names_by_input: defaultdict[int, set[str]] = defaultdict(set)
        for number, names in holdings.names_by_input(store).items():
            self._names_by_input[number] = set(names)

        # Both have the inputs that are only kept for `undo` too, since this run may give those a name again.
        self._inputs_by_content: defaultdict[Content, list[int]] = defaultdict(list)
        self._awaiting_authors: defaultdict[_Rows, list[int]] = defaultdict(list)
        for number in sorted(store.inputs):
            known = store.inputs[number]
            self._inputs_by_content[Content.of(known)].append(number)
            if known.awaits_authors:
                self._awaiting_authors[_Rows.of(known)].append(number)

        self._other_tables_by_path: defaultdict[str, set[str]] = defaultdict(set)
        for name, entry in store.names.items():
            if entry.is_other_table:
                self._other_tables_by_path[entry.version_of].add(name)

        self._listed_files: dict[str, InputFile] = {}
        self._locations_by_root: dict[str, Location] = {}
        for file in changes.listed:
            self._listed_files[file.name] = file
            if file.location.root:
                root = replace(file.location, path="").name
                self._locations_by_root[root] = file.location

    def _note(self, text: str) -> None:
        self._note_count += 1
        if self._note_count <= _MOST_NOTES:
            self._console.note(f"ingest: {text}")

    def _detach(self, name: str) -> None:
        """Stop counting a name among those of the input that it stands for."""
        entry = self._store.names.get(name)
        if entry and entry.input is not None:
            self._names_by_input[entry.input].discard(name)
            self._other_tables_by_path[entry.version_of].discard(name)

    def _set(self, name: str, entry: Name) -> None:
        self._detach(name)
        self._store.names[name] = entry
        if entry.input is not None:
            self._names_by_input[entry.input].add(name)
        if entry.is_other_table:
            self._other_tables_by_path[entry.version_of].add(name)

    def _remove(self, name: str) -> None:
        self._detach(name)
        del self._store.names[name]

    def _file_at(self, name: str) -> InputFile | None:
        """Give the file that is at a name now. Raise OSError if this run has no way to look."""
        if name in self._listed_files:
            return self._listed_files[name]
        location = Location.parse(name)
        if location.root:  # Only a listed file gives the endpoint and the keys.
            if location.root not in self._locations_by_root:
                raise OSError(name)
            location = replace(self._locations_by_root[location.root], path=location.path)
        return InputFile.at(location)

    def _was_deleted(self, name: str) -> bool:
        """Say whether there is no file at a name, as far as this run can look."""
        with suppress(OSError, Unreachable):
            return self._file_at(name) is None
        return False

    def _still_holds(self, name: str, number: int) -> bool:
        """Say whether a name has the input's bytes. One that cannot be looked at is taken to have them."""
        known = self._store.inputs[number]
        with suppress(OSError, Unreachable):
            file = self._file_at(name)
            if not file or file.size != known.size:
                return False
            if file.is_as_it_was(known.size, self._store.names[name].mtime_ns):
                return True
            if file.digest() != known.digest:
                return False
            if known.sha256:
                return file.sha256() == known.sha256
        return True

    def _hold_beside(self, path: str, number: int, mtime_ns: int, is_other_table: bool = False) -> str:
        """Go on holding an input that its path no longer stands for, and give its new name."""
        name = holdings.free_version_name(self._store, path, number)
        if name not in self._store.names:
            self._set(name, Name(input=number, mtime_ns=mtime_ns, version_of=path, is_other_table=is_other_table))
        return name

    def _make_way(self, path: str, number: int) -> None:
        """Displace what was read from a path before, except tables of it that the new input does not cover."""
        store = self._store
        for name in [*sorted(self._other_tables_by_path[path]), path]:
            entry = store.names.get(name)
            if entry is None or entry.input is None:
                continue
            if are_other_tables(store.inputs[entry.input], store.inputs[number]):
                if name == path:
                    beside = self._hold_beside(path, entry.input, entry.mtime_ns, is_other_table=True)
                    self._note(f"what an earlier --table read from {path} is still counted, as {beside}")
                continue
            if name != path:
                self._remove(name)
            if entry.input != number:
                self._displacements.append(_Displacement(path, entry.input, number, entry.mtime_ns))

    def _drop_names_moved_from(self, path: str, number: int) -> None:
        """An input has come to a new path. Its names whose files are gone are taken to have moved there."""
        copies = []
        for name in sorted(self._names_by_input[number]):
            if self._store.names[name].version_of:
                continue
            if _is_gone(name):
                self._remove(name)
            else:
                copies.append(name)
        if copies:
            self._note(f"{path} has the same content as {copies[0]}, which is held once")

    def give(self, file: InputFile, number: int) -> None:
        """Make a file's name stand for an input."""
        store = self._store
        if store.names.get(file.name, Name()).input != number:
            self._drop_names_moved_from(file.name, number)
        self._make_way(file.name, number)
        entry = Name(input=number, mtime_ns=file.mtime_ns)
        if store.inputs[number].damage:
            entry = msgspec.structs.replace(entry, ctime_ns=ctime_ns(file))
        self._set(file.name, entry)

    def _has_same_bytes(self, file: InputFile, new_input: Input, number: int) -> bool:
        """Say whether a file that was just read has the bytes of an input whose size and digest it has."""
        known = self._store.inputs[number]
        if known.sha256 and new_input.sha256:
            return known.sha256 == new_input.sha256
        if new_input.size <= WHOLE_DIGEST_BYTES:
            return True
        for name in self._names_by_input[number]:
            if self._store.names[name].mtime_ns == file.mtime_ns:
                return True
        return have_same_rows(known, new_input)

    def held_with_same_bytes(self, file: InputFile, new_input: Input) -> int | None:
        """Give the held input that a file which has just been read turns out to be, if there is one."""
        twins = []
        for number in self._inputs_by_content[Content.of(new_input)]:
            if not self._names_by_input[number] or are_other_tables(self._store.inputs[number], new_input):
                continue
            if self._has_same_bytes(file, new_input, number):
                twins.append(number)
        for number in twins:  # After `restore`, two readings of the same bytes may be held.
            if self._changes.is_settled(self._store.inputs[number]):
                return number
        return next(iter(twins), None)

    def _warn_of_fewer_rows(self, name: str, lost: Input, new_input: Input) -> None:
        """An input whose rows were lost is not kept for `restore`, so nothing else would tell of these."""
        if new_input.stored < lost.stored:
            advice = ""
            if lost.read_with and lost.read_with != new_input.read_with:
                advice = f". To get them all, run again with the options that it was first read with: {lost.read_with}"
            self._console.warn(
                f"{name} was read again and gave {counted(new_input.stored, 'row')}, "
                f"in place of the {lost.stored:,} that were lost{advice}"
            )

    def _renumber(self, old: int, new: int) -> None:
        """Put a new reading in an old one's place all through the history, so that nothing keeps the old one."""
        state = self._store.state
        holdings.renumber([self._point_before, *state.history, *state.undone], old, new)
        for place, displacement in enumerate(self._displacements):
            if displacement.old == old:
                self._displacements[place] = displacement._replace(old=new)

    def _is_listed_elsewhere(self, number: int, file: InputFile) -> bool:
        """Say whether this run was also given another file that seems to be an input's own."""
        for name in self._names_by_input[number] - {file.name}:
            if name in self._listed_files and self._listed_files[name].size == self._store.inputs[number].size:
                return True
        return False

    def _take_place_of(self, old: int, file: InputFile, number: int) -> None:
        """Drop the names of an input that had a new one's rows in other bytes. Those that are no file's carry over."""
        for name in sorted(self._names_by_input[old]):
            entry = self._store.names[name]
            if entry.version_of:
                self._set(name, msgspec.structs.replace(entry, input=number))
                continue
            self._remove(name)
            if name != file.name:
                self._note(f"{file.name} has the very rows of {name}, and takes its place")

    def _supersede_authorless(self, file: InputFile, number: int, twin: int | None) -> None:
        """Let a new input stand for each one that has the very same rows, from before authors were kept."""
        awaiting = self._awaiting_authors[_Rows.of(self._store.inputs[number])]
        for old in list(awaiting):
            if old != twin:
                if self._is_listed_elsewhere(old, file):
                    continue
                self._take_place_of(old, file, number)
            self._renumber(old, number)
            awaiting.remove(old)

    def add(self, file: InputFile, number: int, twin: int | None) -> None:
        """Hold a new input. If it is a new reading of its `twin`'s bytes, it takes over all the twin's names."""
        store = self._store
        self._inputs_by_content[Content.of(store.inputs[number])].append(number)
        self._supersede_authorless(file, number, twin)
        if twin is not None:
            if twin in self._changes.lost:
                self._renumber(twin, number)
                self._warn_of_fewer_rows(file.name, store.inputs[twin], store.inputs[number])
            for name in list(self._names_by_input[twin]):
                self._set(name, msgspec.structs.replace(store.names[name], input=number, skipped=None))
            self._note(f"{file.name} was read again")
        self.give(file, number)

    def skip(self, file: InputFile, damaged: Input, salvaged_until_now: bool) -> None:
        """Record a damaged file that is left out. An earlier version of it stays in."""
        earlier = self._store.names.get(file.name, Name())
        if salvaged_until_now:  # What is held is part of this same file, and no earlier version.
            earlier = Name()
        entry = msgspec.structs.replace(
            earlier, skipped=damaged, skipped_mtime_ns=file.mtime_ns, ctime_ns=ctime_ns(file)
        )
        self._set(file.name, entry)

    def _little_shared(self, old: int, new: int) -> str | None:
        """Say how little two inputs share, if that is too little for one to be a new release of the other."""
        before = self._store.details[old]
        after = self._store.details[new]
        if before.months and after.months and before.months.keys().isdisjoint(after.months):
            return _NO_MONTH
        share = share_kept(before.sample, after.sample)
        if share is not None and share < _FEW_ROWS:
            return "few rows"
        return None

    def _first_holder(self, names: list[str], number: int) -> str | None:
        """Give the first of the names that still has the input's bytes."""
        for name in names:
            if self._still_holds(name, number):
                return name
        return None

    def _name_of_its_own(self, displacement: _Displacement, little_shared: str | None) -> str | None:
        """Give a name of the old input at which there is no file that could have changed, if it has one.

        A deleted copy in another folder, with the same file name, is the same file if the new input is a release of it.
        """
        for name in sorted(self._names_by_input[displacement.old]):
            if self._store.names[name].version_of:
                return name
            is_same_file = basename(name) == basename(displacement.name) and not little_shared
            if not is_same_file and self._was_deleted(name):
                return name
        return None

    def _were_held_together(self, displacement: _Displacement) -> bool:
        """Say whether the new input was held beside the old one already, as after `undo` and then `restore`."""
        for name in self._names_by_input[displacement.new]:
            entry = self._store.names[name]
            if entry.version_of == displacement.name and not entry.is_other_table:
                return True
        return False

    def _settle(self, displacement: _Displacement) -> None:
        """Let the old input go, unless the user asked to keep it, or it has another name that still counts."""
        name = displacement.name
        if self._changes.on_change == "add" or self._were_held_together(displacement):
            self._hold_beside(name, displacement.old, displacement.mtime_ns)

        other_names = sorted(self._names_by_input[displacement.old])
        little_shared = self._little_shared(displacement.old, displacement.new)
        own_name = self._name_of_its_own(displacement, little_shared)
        if own_name:
            self._note(f"{name} has changed. Its earlier version is still counted, as {own_name}")
            return
        holder = self._first_holder(other_names, displacement.old)
        if holder and little_shared == _NO_MONTH:
            self._note(f"{name} now holds other months. Its earlier months are still counted, as {holder}")
            return
        if holder:
            self._console.warn(
                f"{name} has changed, but its earlier version is still counted, because {holder} is a copy of it. "
                "To count only the new version, run `cascades forget` on the copy"
            )
            return

        for other_name in other_names:
            self._remove(other_name)
        self._note(f"{name} replaces its earlier version")
        if little_shared:
            self._console.warn(
                f"{name} shares {little_shared} with the version that it replaces. If it is new data and not "
                "a new release, run `cascades undo`, and give the new file a name of its own"
            )

    def commit(self) -> None:
        """Settle what becomes of the inputs that lost a name, and save."""
        store = self._store
        held_until_now = store.state.held
        for displacement in self._displacements:
            self._settle(displacement)
        self._displacements = []
        holdings.settle(store)
        removed = (held_until_now - store.state.held) & self._point_before.inputs
        if removed:
            holdings.remember(store, self._point_before, removed)
        store.commit()

    def _warn_of_months_held_twice(self, added_names: list[str]) -> None:
        """Warn of each new monthly dump whose month is also counted from a file that is gone."""
        unlisted_releases = defaultdict(list)
        for name, entry in self._store.names.items():
            if entry.input is None or entry.version_of or name in self._listed_files:
                continue
            dump = _monthly_dump(name)
            if dump:
                unlisted_releases[dump].append(name)

        for name in added_names:
            dump = _monthly_dump(name)
            if not dump:
                continue
            gone = [release for release in unlisted_releases[dump] if _is_gone(release)]
            if gone:
                self._console.warn(
                    f"{name} is for the same month as {listed(gone)}, and both are counted. "
                    "If the new file replaces the old one, run `cascades forget` on the old one"
                )

    def finish(self, added_names: list[str]) -> None:
        """Say what is left to say, once every file has been dealt with."""
        if self._note_count > _MOST_NOTES:
            self._console.note(f"ingest: and {self._note_count - _MOST_NOTES:,} more such files")
        self._warn_of_months_held_twice(added_names)
