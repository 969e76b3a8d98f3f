"""The ingest step: reading the files that are new or have changed, and listing the rows that could not be read."""

from collections import defaultdict
from contextlib import closing

from msgspec.structs import replace

from cascade_udfs.errors import CascadesError, listed
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.schemas import REJECTS
from cascade_udfs.store import holdings, tables
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import files_of, is_intact
from cascade_udfs.store.state import Details, Input, Name, token
from cascade_udfs.upkeep.ingest.changes import Changes
from cascade_udfs.upkeep.ingest.merging import tidy_pieces
from cascade_udfs.upkeep.ingest.naming import Naming
from cascade_udfs.upkeep.ingest.udfs import Reading, read_files
from cascade_udfs.upkeep.work import Files, Made, Work


def _as_input(reading: Reading, changes: Changes, stored_as: str) -> Input:
    tally = reading.tally
    return Input(
        size=reading.file.size,
        digest=tally.digest,
        sha256=tally.sha256,
        checksum=reading.fingerprint.checksum,
        stored_as=stored_as,
        read_with=changes.read_with,
        comments=tally.comments,
        posts=tally.posts,
        filtered=tally.filtered,
        rejected=dict(tally.rejected),
        repairs=dict(tally.repairs),
        notes=tally.notes,
        damage=tally.damage,
        judged_with=changes.judged_with if tally.damage else {},
    )


def _take(store: Store, naming: Naming, changes: Changes, reading: Reading) -> None:
    """Put one file that was read into the store, as --on-damage has it."""
    file, policy = reading.file, changes.judged_with["on_damage"]
    read = _as_input(reading, changes, store.state.stored_as)
    twin = naming.held_with_same_bytes(file, read)
    earlier = store.names.get(file.name, Name()).input
    # Part of a new release never replaces the whole of an old one, which may be the only copy.
    would_replace_whole = any(number is not None and not store.inputs[number].damage for number in (earlier, twin))
    if read.damage and not (policy == "salvage" and read.stored and not would_replace_whole):
        if policy != "fail":
            facts = {name: getattr(read, name) for name in ("size", "digest", "read_with", "damage", "judged_with")}
            naming.skip(file, Input(**facts), twin is not None and twin == earlier and not would_replace_whole)
    elif twin is not None and twin not in changes.lost and changes.is_settled(store.inputs[twin]):
        store.inputs[twin] = replace(store.inputs[twin], sha256=read.sha256)
        naming.give(file, twin)
    else:
        store.inputs[reading.number] = read
        months, sample = dict(reading.tally.months), reading.fingerprint.sample.tobytes()
        store.details[reading.number] = Details(months=months, rejects=reading.tally.rejects, sample=sample)
        naming.add(file, reading.number, twin)


def _read(work: Work, naming: Naming, changes: Changes) -> list[str]:
    """Read the files, and commit each task's as it ends. Returns the names of the inputs that are new."""
    store, state, policy = work.store, work.store.state, changes.judged_with["on_damage"]
    numbered = dict(enumerate(changes.to_read, state.next_input))
    state.next_input += len(numbered)
    limit = changes.judged_with["max_bad_rows"]
    options = ReadOptions(state.ids, subreddits=tuple(state.subreddits), max_bad_rows=limit, **changes.read_with)
    damaged, noted = [], defaultdict(list)
    with closing(read_files(work, numbered, options, policy == "fail", changes.readers)) as results:
        for readings, pieces in results:
            store.pieces.update({piece.file.path: piece for piece in pieces})
            for reading in readings:
                _take(store, naming, changes, reading)
            naming.commit()
            for _, file, tally, _ in readings:
                if tally.damage and policy == "fail":
                    raise CascadesError(f"{file.name}: {tally.damage}. To go on without it, add --on-damage skip")
                damaged += [file.name] * bool(tally.damage)
                for note in tally.notes:
                    noted[note].append(file.name)
    for name in damaged:
        work.console.warn(holdings.damage_report(store, name))
    for note, names in sorted(noted.items()):
        work.console.warn(f"{listed(sorted(names))}: {note}")
    return [file.name for number, file in numbered.items() if number in state.held]


def _rejects(store: Store) -> tuple[Files, str]:
    """The table, and a token for its content. It is written again only if that has changed."""
    names = holdings.names_by_input(store)
    listed_inputs = [(names[number][0], number) for number in names if store.inputs[number].rejected]
    content, done = token(listed_inputs), store.state.steps.get("ingest")
    if done and done.facts.get("rejects") == content and is_intact(store, REJECTS.name):
        return {file.path: file for file in files_of(store, REJECTS.name)}, content
    rows = [(name, *reject) for name, number in listed_inputs for reject in store.details[number].rejects]
    return tables.stage(store.folder, REJECTS, REJECTS.of_rows(rows)), content


def run(work: Work, changes: Changes | None = None, command: str = "") -> Made:
    """Apply the changes that `find_changes` found, if any."""
    changes = changes or Changes()
    if changes.recognised or changes.to_read:
        naming = Naming(work, changes, command)
        for file, number in changes.recognised:
            naming.give(file, number)
        if changes.recognised:
            naming.commit()
        naming.finish(_read(work, naming, changes) if changes.to_read else [])
    holdings.close_point(work.store)
    holdings.expire(work.store)
    tidy_pieces(work)
    files, content = _rejects(work.store)
    size = sum(file.size for file in changes.to_read)
    return Made(files, {"files_read": len(changes.to_read), "bytes_read": size, "rejects": content})
