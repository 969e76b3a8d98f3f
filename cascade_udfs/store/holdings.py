"""Which inputs an OUT holds, under which names, and the earlier holdings that `undo` can return to."""

from collections import Counter, defaultdict
from datetime import UTC, datetime

from msgspec.structs import replace

from cascade_udfs.errors import counted
from cascade_udfs.store import layout
from cascade_udfs.store.files import absent
from cascade_udfs.store.ledger import Ledger
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Name, Point


def now() -> str:
    """The time, as records give it."""
    return datetime.now(UTC).isoformat(timespec="seconds")


def names_by_input(store: Store) -> dict[int, list[str]]:
    """The sorted names of each input that is held."""
    names = defaultdict(list)
    for name, found in sorted(store.names.items()):
        if found.input is not None:
            names[found.input].append(name)
    return dict(names)


def version_name(path: str, number: int) -> str:
    """The name of one input among those that were read from a path."""
    return f"{path}#{number}"


def free_version_name(store: Store, path: str, number: int) -> str:
    """A name under which an input can be held beside the one that its path stands for."""
    name = version_name(path, number)
    while name in store.names and store.names[name].input != number:
        name = version_name(name, number)
    return name


def _without_repeats(store: Store, numbers: Numbers) -> Numbers:
    """One of each set of inputs that have the very same rows, as a dump has before and after it is recompressed."""
    seen = set()
    firsts = []
    for number in numbers:
        checksum = store.inputs[number].checksum
        if not checksum or checksum not in seen:
            firsts.append(number)
        seen.add(checksum)
    return Numbers(firsts)


def _months(store: Store, held: Numbers) -> dict[str, int]:
    """The comments of these inputs by month. Where it can, it builds on the state's, as the details are bulky."""
    counted_until_now = store.state.held
    months = Counter(store.state.months)
    both = held | counted_until_now
    if _without_repeats(store, both) != both:
        held = _without_repeats(store, held)
        counted_until_now = Numbers()
        months.clear()
    for number in held - counted_until_now:
        months.update(store.details[number].months)
    for number in counted_until_now - held:
        months.subtract(store.details[number].months)
    return dict(sorted((+months).items()))


def settle(store: Store) -> None:
    """Make the state follow the names, after a change to them. Every input that leaves does so here."""
    state = store.state
    held = Numbers(found.input for found in store.names.values() if found.input is not None)
    state.months = _months(store, held)
    state.unreported = (state.unreported | state.held) - held
    state.held = held
    state.revision += 1


def point_now(store: Store, command: str) -> Point:
    """The holdings as they were last committed."""
    state = store.state
    return Point(
        command=command,
        time=now(),
        names=store.names.manifests,
        inputs=state.held,
        ids=state.ids,
        subreddits=state.subreddits,
        revision=state.revision,
    )


def remember(store: Store, before: Point, removed: Numbers) -> None:
    """Let `undo` bring back inputs that are being removed. A command that is run again after a kill counts once."""
    history = store.state.history
    last = history[-1] if history else None
    if not (last and last.is_open and last.command == before.command and not removed - last.inputs):
        close_point(store)
        history.append(replace(before, is_open=True))
    store.state.unfinished = store.state.unfinished and before.command  # A later `undo` is then of this command.


def close_point(store: Store) -> None:
    """Mark that the last command which removed inputs has removed all that it meant to."""
    for point in store.state.history[-1:]:
        point.is_open = False


def names_at(store: Store, point: Point) -> dict[str, Name]:
    """The names that were held at a point."""
    names = {}
    for name, found in Ledger(store.folder, point.names, str, Name).items():
        while found.input in point.renumbered:
            found = replace(found, input=point.renumbered[found.input])
        names[name] = found
    return names


def restore(store: Store, point: Point) -> None:
    """Hold just the inputs that were held at a point, under the names that they had."""
    names = names_at(store, point)
    for name in store.names.keys() - names.keys():
        del store.names[name]
    for name, found in names.items():
        if store.names.get(name) != found:
            store.names[name] = found
    store.state.ids, store.state.subreddits = point.ids, point.subreddits
    settle(store)


def renumber(points: list[Point], old: int, new: int) -> None:
    """Make points of the history use a new reading of an input, which had lost its rows or lacked its authors."""
    for point in points:
        if old in point.inputs:
            point.inputs = point.inputs - Numbers([old]) | Numbers([new])
            point.renumbered = {**point.renumbered, old: new}


def needed(store: Store) -> Numbers:
    """The inputs whose rows must be kept: those held, those that `undo` needs, and those still in the tables."""
    state = store.state
    points = (point.inputs for point in (*state.history, *state.undone))
    return Numbers.union([state.held, *points, state.measured.inputs if state.measured else Numbers()])


def drop_unneeded(store: Store) -> None:
    """Drop the records of inputs that nothing needs, and the pieces that hold no other."""
    kept = needed(store)
    for number in Numbers(store.inputs) - kept:
        del store.inputs[number], store.details[number]
    for path in [path for path, piece in store.pieces.items() if not piece.inputs & kept]:
        del store.pieces[path]


def missing_pieces(store: Store) -> set[str]:
    """The paths of pieces that are not there with their sizes."""
    return absent(store.folder.sizes(layout.REPLIES), (piece.file for piece in store.pieces.values()))


def lost_inputs(store: Store) -> Numbers:
    """The inputs that had rows in a missing piece."""
    return Numbers.union(store.pieces[path].inputs for path in missing_pieces(store))


def undo_bytes(store: Store) -> int:
    """The space that only `undo` needs. A piece that several inputs share is divided by their numbers of rows."""
    state = store.state
    unheld = Numbers.union(point.inputs for point in (*state.history, *state.undone)) - state.held
    if not unheld:
        return 0
    pieces = [piece for piece in store.pieces.values() if piece.inputs & unheld]
    bytes_per_reply = sum(piece.file.size or 0 for piece in pieces) / max(sum(piece.replies for piece in pieces), 1)
    return round(bytes_per_reply * sum(store.inputs[number].stored for number in unheld))


def damage_report(store: Store, name: str) -> str:
    """What became of a damaged file."""
    found = store.names[name]
    if found.skipped or found.input is None:
        kept = " Its earlier version is still counted." if found.input is not None else ""
        return f"skipped the damaged file {name}: {found.skipped and found.skipped.damage}.{kept}"
    salvaged = store.inputs[found.input]
    return f"salvaged {counted(salvaged.stored, 'row')} of the damaged file {name}: {salvaged.damage}."
