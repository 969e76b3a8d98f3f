"""Whether an object is shaped like the rows of the value that it is within."""

from typing import NamedTuple

from cascade_udfs.readers.layouts.paths import Scope


class _Place(NamedTuple):
    """The keys that lead to an object. They are a set, so that replies at any depth have one place."""

    above: frozenset[str] = frozenset()
    last: str = ""


class RowShapes:
    """Where one value's rows stand, and which keys they have."""

    def __init__(self, rows: list[Scope]) -> None:
        self._rows = {id(row.value) for row in rows}
        self._places: dict[int, _Place] = {}
        self._keys_at: dict[_Place, set[str]] = {}
        for row in rows:
            self._keys_at.setdefault(self._place_of(row), set()).update(row.value)

    def _place_of(self, scope: Scope) -> _Place:
        unplaced = []
        while scope.outer is not None and id(scope.value) not in self._places:
            unplaced.append(scope)
            scope = scope.outer
        place = self._places.get(id(scope.value), _Place())
        for inner in reversed(unplaced):
            place = _Place(place.above | {inner.key}, inner.key)
            self._places[id(inner.value)] = place
        return place

    def is_like_a_row(self, scope: Scope) -> bool:
        """Say whether an object stands where rows do and has mostly their keys, or nests as the row around it does."""
        if scope.outer is None:
            return False
        if id(scope.outer.value) in self._rows and scope.key in scope.value:
            return True
        keys_of_rows = self._keys_at.get(self._place_of(scope), set())
        return 2 * len(keys_of_rows.intersection(scope.value)) >= len(scope.value)
