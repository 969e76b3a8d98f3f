"""A *kept* input has left the tables. Its rows stay in the store until `vacuum`, and `restore` takes it back in."""

from operator import attrgetter
from typing import NamedTuple

from msgspec.structs import replace

from cascade_udfs.errors import CascadesError, Spoilt
from cascade_udfs.store import holdings
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Name, Point

_NAMELESS = "unknown"


class Kept(NamedTuple):
    """This input was last held at this point, under these names."""

    number: int
    names: dict[str, Name]
    point: Point

    @property
    def paths(self) -> list[str]:
        """These are the files that it was read from."""
        return sorted({entry.version_of or name for name, entry in self.names.items()})

    @property
    def label(self) -> str:
        """This name tells it from every other version of its file."""
        return holdings.version_name(self.paths[0], self.number)


def _kept_at(store: Store, point: Point, numbers: Numbers) -> list[Kept]:
    try:
        entries = holdings.names_at(store, point)
    except Spoilt:
        if store.is_overtaken():
            raise
        entries = {}  # The rows may be whole though their names are lost.
    names_by_input: dict[int, dict[str, Name]] = {number: {} for number in numbers}
    for name, entry in entries.items():
        if entry.input in names_by_input:
            names_by_input[entry.input][name] = entry

    found = []
    for number, names in names_by_input.items():
        if not names:
            names[holdings.version_name(_NAMELESS, number)] = Name(input=number, version_of=_NAMELESS)
        found.append(Kept(number, names, point))
    return found


def kept_inputs(store: Store, among: Numbers | None = None) -> list[Kept]:
    """Give the kept inputs, or those `among` some. The last to leave come first."""
    state = store.state
    points = sorted([*state.history, *state.undone], key=attrgetter("revision", "time"))
    wanted = Numbers.union(point.inputs for point in points) - state.held
    if among is not None:
        wanted &= among
    found = []
    for point in reversed(points):
        numbers = wanted & point.inputs
        if numbers:
            found += _kept_at(store, point, numbers)
            wanted -= numbers
    return found


def take_back(store: Store, chosen: list[Kept]) -> list[str]:
    """Hold some kept inputs again, and give their names. One whose name is taken is held beside what has it."""
    state = store.state
    lost = holdings.lost_inputs(store)
    if not state.held:
        state.ids = chosen[0].point.ids
        state.subreddits = chosen[0].point.subreddits

    restored = []
    for kept in chosen:
        if kept.number in lost:
            raise Spoilt(f"stored rows of {kept.label} have been lost. `cascades status --check` gives the remedy")
        if (kept.point.ids, kept.point.subreddits) != (state.ids, state.subreddits):
            raise CascadesError(
                f"{kept.label} was stored with other --ids or --subreddits than the inputs that OUT holds now, "
                "and cannot mix with them. `cascades undo` returns to it in their place"
            )
        for name, entry in kept.names.items():
            entry = Name(input=kept.number, mtime_ns=entry.mtime_ns, version_of=entry.version_of)
            if name in store.names:
                entry = replace(entry, version_of=entry.version_of or name)
                name = holdings.free_version_name(store, entry.version_of, kept.number)
            store.names[name] = entry
            restored.append(name)
    holdings.settle(store)
    return restored
