"""The ingest step reads the files that are new or have changed, and lists the rows that could not be read."""

from collections import defaultdict
from contextlib import closing
from typing import NamedTuple

from msgspec.structs import replace

from cascade_udfs.errors import CascadesError, counted, listed
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.schemas import REJECTS
from cascade_udfs.store import holdings, tables
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import files_of, is_intact
from cascade_udfs.store.state import Details, Input, Name, token
from cascade_udfs.upkeep.ingest import leaving
from cascade_udfs.upkeep.ingest.changes import Changes
from cascade_udfs.upkeep.ingest.merging import tidy_pieces
from cascade_udfs.upkeep.ingest.naming import Naming, have_same_rows
from cascade_udfs.upkeep.ingest.reading import Reading, read_files
from cascade_udfs.upkeep.work import Files, Made, Work


class _RejectsTable(NamedTuple):
    files: Files
    content_token: str


def _as_input(reading: Reading, changes: Changes, stored_as: str) -> Input:
    """Give the record that OUT keeps of a file that was read."""
    tally = reading.tally
    judged_with = {}
    if tally.damage:
        judged_with = changes.judged_with
    return Input(
        size=reading.file.size,
        digest=tally.digest,
        sha256=tally.sha256,
        checksum=reading.fingerprint.checksum,
        author_checksum=reading.fingerprint.author_checksum,
        authored=reading.fingerprint.authored,
        stored_as=stored_as,
        read_with=changes.read_with,
        tables=sorted(set(tally.tables)),
        comments=tally.comments,
        posts=tally.posts,
        filtered=tally.filtered,
        rejected=dict(tally.rejected),
        repairs=dict(tally.repairs),
        notes=tally.notes,
        layout=tally.layout,
        is_reddit=tally.is_reddit,
        has_two_levels=tally.has_two_levels,
        damage=tally.damage,
        judged_with=judged_with,
    )


def _as_skipped(damaged: Input) -> Input:
    """Give the record of a damaged file that is left out, which counts no rows."""
    return Input(
        size=damaged.size,
        digest=damaged.digest,
        authored=0,
        read_with=damaged.read_with,
        damage=damaged.damage,
        judged_with=damaged.judged_with,
    )


def _is_undamaged(store: Store, number: int | None) -> bool:
    return number is not None and not store.inputs[number].damage


def _can_stand_for(store: Store, changes: Changes, twin: int, new_input: Input) -> bool:
    """Say whether a held input that seems to have the same bytes makes a new reading needless."""
    known = store.inputs[twin]
    if twin in changes.lost or not changes.is_settled(known) or changes.can_fill(known):
        return False
    if known.damage:  # The samples of a large file may miss the place that a new download has mended.
        return known.damage == new_input.damage and have_same_rows(known, new_input)
    return True


def _take_in(store: Store, naming: Naming, changes: Changes, reading: Reading) -> None:
    """Put one file that was read into the store, as --on-damage has it."""
    file = reading.file
    new_input = _as_input(reading, changes, store.state.stored_as)
    twin = naming.held_with_same_bytes(file, new_input)

    if new_input.damage:
        if changes.on_damage == "fail":
            return
        earlier = store.names.get(file.name, Name()).input
        # Part of a new release never replaces the whole of an old one, which may be the only copy.
        would_replace_whole = _is_undamaged(store, earlier) or _is_undamaged(store, twin)
        can_salvage = changes.on_damage == "salvage" and new_input.stored > 0 and not would_replace_whole
        if not can_salvage:
            salvaged_until_now = twin is not None and twin == earlier and not would_replace_whole
            naming.skip(file, _as_skipped(new_input), salvaged_until_now)
            return

    if twin is not None and _can_stand_for(store, changes, twin, new_input):
        store.inputs[twin] = replace(store.inputs[twin], sha256=new_input.sha256)
        naming.give(file, twin)
        return

    store.inputs[reading.number] = new_input
    store.details[reading.number] = Details(
        months=dict(reading.tally.months),
        rejects=reading.tally.rejects,
        sample=reading.fingerprint.sample.tobytes(),
    )
    naming.add(file, reading.number, twin)


def _read_and_commit(work: Work, naming: Naming, changes: Changes) -> list[str]:
    """Read the files, commit each task's as it ends, and give the names of the inputs that are new."""
    store = work.store
    state = store.state
    files_by_number = dict(enumerate(changes.to_read, state.next_input))
    state.next_input += len(files_by_number)
    options = ReadOptions(
        state.ids,
        subreddits=tuple(state.subreddits),
        max_bad_rows=changes.judged_with["max_bad_rows"],
        **changes.read_with,
    )
    stop_at_damage = changes.on_damage == "fail"

    damaged_names = []
    names_by_note = defaultdict(list)
    with closing(read_files(work, files_by_number, options, stop_at_damage, changes.readers)) as results:
        for finished in results:
            for piece in finished.pieces:
                store.pieces[piece.file.path] = piece
            for reading in finished.readings:
                _take_in(store, naming, changes, reading)
            naming.commit()

            for reading in finished.readings:
                name = reading.file.name
                damage = reading.tally.damage
                if damage and stop_at_damage:
                    raise CascadesError(f"{name}: {damage}. To go on without it, add --on-damage skip")
                if damage:
                    damaged_names.append(name)
                for note in reading.tally.notes:
                    names_by_note[note].append(name)

    for name in damaged_names:
        work.console.warn(holdings.damage_report(store, name))
    for note, names in sorted(names_by_note.items()):
        work.console.warn(f"{listed(sorted(names))}: {note}")
    return [file.name for number, file in files_by_number.items() if number in state.held]


def _apply_changes(work: Work, changes: Changes, command: str) -> None:
    """Name the files whose content OUT has already, and read the others."""
    naming = Naming(work, changes, command)
    if changes.recognised:
        for match in changes.recognised:
            naming.give(match.file, match.number)
        naming.commit()
    if changes.to_fill:
        files = counted(len(changes.to_fill), "file")
        work.console.note(f"ingest: reading {files} again, for the authors that an earlier release did not keep")
    added_names = []
    if changes.to_read:
        added_names = _read_and_commit(work, naming, changes)
    naming.finish(added_names)


def _rejects_table(store: Store) -> _RejectsTable:
    """Give the table of unreadable rows. It is written again only if its content has changed."""
    inputs_with_rejects = []
    for number, names in holdings.names_by_input(store).items():
        if store.inputs[number].rejected:
            inputs_with_rejects.append((names[0], number))
    content_token = token(inputs_with_rejects)

    last_ingest = store.state.steps.get("ingest")
    if last_ingest and last_ingest.facts.get("rejects") == content_token and is_intact(store, REJECTS.name):
        published = {file.path: file for file in files_of(store, REJECTS.name)}
        return _RejectsTable(published, content_token)

    rows = []
    for name, number in inputs_with_rejects:
        for reject in store.details[number].rejects:
            rows.append((name, *reject))
    staged = tables.stage(store.folder, REJECTS, REJECTS.of_rows(rows))
    return _RejectsTable(staged, content_token)


def run(work: Work, changes: Changes | None = None, command: str = "") -> Made:
    """Apply the changes that `find_changes` found, if any."""
    changes = changes or Changes()
    if changes.recognised or changes.to_read:
        _apply_changes(work, changes, command)
    holdings.close_point(work.store)
    leaving.report(work)
    tidy_pieces(work)

    rejects = _rejects_table(work.store)
    facts = {
        "files_read": len(changes.to_read),
        "bytes_read": sum(file.size for file in changes.to_read),
        "rejects": rejects.content_token,
    }
    return Made(rejects.files, facts)
