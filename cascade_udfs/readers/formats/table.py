"""What every format gives: a table with named columns, of which only a few are read."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, time
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import Damage, Unfit
from cascade_udfs.readers.cells.author_columns import candidates
from cascade_udfs.readers.cells.authors import author_column
from cascade_udfs.readers.cells.columns import POST_AUTHOR, Layout, resolve
from cascade_udfs.readers.cells.derived import derived
from cascade_udfs.readers.cells.names import folded, is_title, told_apart
from cascade_udfs.readers.cells.raw import RawBatch, number_text
from cascade_udfs.readers.layouts.declaration import Declaration
from cascade_udfs.readers.layouts.recognising import declaration_for, has_path, has_vague_times, keys_of, keys_of_roles
from cascade_udfs.readers.layouts.records import declared_batches
from cascade_udfs.readers.options import AUTHOR, ROLES, ReadOptions
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.compiled import Flags, Ints

SAMPLE_ROWS = 1000
# A list of objects that look like comments, as JSON or as Python prints it.
HOLDS_COMMENTS = re.compile(r"""\[\s*\{(?s:.){0,4000}?['"](body|parent_?id|replies|comment(_\w+)?)['"]+\s*:""", re.I)
_TEXTS = (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view())


class Cells(NamedTuple):
    """Some rows of some columns."""

    columns: list[pa.Array]
    lines: Ints
    overlong: Flags | bool = False  # The row has more cells than the header.


def as_raw(column: pa.Array, name: str, as_time: bool = False) -> pa.Array:
    """A column of any type as bytes or, for times, as numbers."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if kind in _TEXTS or pa.types.is_null(kind):
        return column.cast(pa.binary())
    if as_time and (pa.types.is_timestamp(kind) or pa.types.is_date(kind)):
        # numpy rounds down, and takes a time with no zone for UTC, as Arrow stores one that has a zone.
        seconds = column.to_numpy(zero_copy_only=False).astype("datetime64[s]")
        return pa.array(seconds.astype(np.int64), mask=np.isnat(seconds))
    if as_time and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        return column
    if pa.types.is_boolean(kind):
        return pc.ascii_upper(column.cast(pa.string())).cast(pa.binary())
    if pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        return column.cast(pa.string()).cast(pa.binary())
    if pa.types.is_floating(kind):
        values = column.fill_null(np.nan).to_numpy()
        exact_below = 2.0 ** (np.finfo(values.dtype).nmant + 1)
        return pa.array([f"{v:e}" if abs(v) >= exact_below else number_text(v) for v in values.tolist()], pa.binary())
    if kind == pa.uuid():
        return pa.array([value and str(value) for value in column.to_pylist()], pa.binary())
    raise Damage(f"its column {name!r} holds {kind}, not ids, names or times. Name another with --columns")


def cell_bytes(value: Any) -> bytes | None:
    """A Python value, as a spreadsheet would write it in CSV."""
    if value is None or isinstance(value, bytes):
        return value
    if isinstance(value, float):
        value = number_text(value) if value.is_integer() or value != value else repr(float(value))
    elif isinstance(value, bool):
        value = str(value).upper()
    elif isinstance(value, date | time):
        value = value.isoformat()
    return str(value).encode(errors="replace")


def texts_of(column: pa.Array) -> list[str]:
    """A column as text. One of lists or objects has none."""
    is_time = pa.types.is_temporal(column.type) and not pa.types.is_interval(column.type)
    if is_time or pa.types.is_boolean(column.type):
        column = column.cast(pa.string())
    elif pa.types.is_nested(column.type):
        return []
    return [(cell or b"").decode(errors="replace") for cell in as_raw(column, "").to_pylist()]


def _as_python(column: pa.Array) -> list[Any]:
    if pa.types.is_nested(column.type):
        return list(column.to_pylist())
    if pa.types.is_timestamp(column.type):
        return list(as_raw(column, "", as_time=True).to_pylist())
    return list(texts_of(column))


def _authors_as_python(column: pa.Array) -> list[Any]:
    if not pa.types.is_nested(column.type):
        column = author_column(column)
    return _as_python(column)


class Table(ABC):
    """A format implements `sample` and `read`."""

    name = ""  # Of a sheet or a database's table.
    has_nulls = True  # If not, an empty cell stands for null.

    def __init__(self, names: Sequence[str], options: ReadOptions, tally: Tally, constants: dict[str, str]) -> None:
        self.names, self.given_options, self.tally = list(names), options, tally
        self.constants = {name: value for name, value in constants.items() if name not in self.names}
        self.author_places: list[int] = []  # Of those that are being read. A fault in one costs no row.

    @abstractmethod
    def sample(self, place: int) -> list[str]:
        """The first values of a column. Asking does not use them up."""

    @abstractmethod
    def read(self, places: list[int]) -> Iterator[Cells]:
        """All rows of some columns. A row that cannot be read is counted in the tally."""

    def outline(self) -> list[dict[str, Any]]:
        """Give objects that have the keys of its first rows, at every depth. Their values may be null."""
        return [dict.fromkeys(self.names)]

    @cached_property
    def _lacks_named_author(self) -> bool:
        path = self.given_options.columns.get(AUTHOR)
        if not path or not self.names:
            return False
        names = told_apart([*self.names, *self.constants])
        return not has_path([dict.fromkeys(names), *self.outline()], path)

    @cached_property
    def options(self) -> ReadOptions:
        """The user's options, without an author that it lacks, as that must not change how its trees are read."""
        columns = dict(self.given_options.columns)
        if self._lacks_named_author:
            del columns[AUTHOR]
        return replace(self.given_options, columns=columns)

    @cached_property
    def declaration(self) -> Declaration:
        """The layout that it has."""
        return declaration_for(self.outline(), self.options)

    def declared_places(self) -> list[int]:
        """Give the places of the columns that its declaration may read."""
        keys = keys_of(self.declaration)
        return [place for place, name in enumerate(self.names) if folded(name) in keys]

    def _declared_author_places(self) -> list[int]:
        """Give the places of the columns in which its declaration may find authors, and no other role."""
        author_keys = keys_of_roles(self.declaration, [AUTHOR])
        other_keys = keys_of_roles(self.declaration, ROLES)
        usual = candidates(tuple(self.names), of_posts=False)[:1]
        places = []
        for place, key in enumerate(map(folded, self.names)):
            if (key in author_keys or place in usual) and key not in other_keys:
                places.append(place)
        return places

    def records(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Give each row's line, and an object with what its declaration reads."""
        places = self.declared_places()
        if not places:
            raise Unfit(f"has no column of the layout {self.declaration.name}. Choose another with --layout NAME")
        self.author_places = self._declared_author_places()
        places = [place for place in places if place not in self.author_places]
        names = [self.names[place] for place in places + self.author_places]
        for cells in self.read(places + self.author_places):
            columns = [_as_python(column) for column in cells.columns[: len(places)]]
            columns += [_authors_as_python(column) for column in cells.columns[len(places) :]]
            for line, *values in zip(cells.lines.tolist(), *columns, strict=True):
                yield line, dict(zip(names, values, strict=True))

    def column_of(self, path: str) -> str:
        """Give the name of the column that a path into nested values starts from, if this format follows paths."""
        return path

    def layout(self, tally: Tally) -> Layout:
        """Its columns' roles. Places after the last column are those of `constants`."""

        def sample(place: int) -> list[str]:
            return (
                self.sample(place) if place < len(self.names) else [[*self.constants.values()][place - len(self.names)]]
            )

        chosen = {role: self.declaration.places_of(role)[0] for role in ROLES if self.declaration.places_of(role)}
        chosen |= self.options.columns
        if chosen.get(AUTHOR):
            chosen[AUTHOR] = self.column_of(chosen[AUTHOR])
        layout = resolve([*self.names, *self.constants], sample, chosen, tally, self.declaration.places_of(AUTHOR))
        tally.is_reddit = tally.is_reddit and layout.names_subreddits
        return layout

    def has_comments(self) -> bool:
        """False if it has only posts. Raises Unfit if it has neither."""
        return self.declaration.reads_alone or not self.layout(Tally()).only_posts

    def may_hold_lists(self) -> Sequence[int]:
        """The columns in which a list of comments could stand as text."""
        return range(len(self.names))

    def note_unread_comments(self) -> None:
        """Tell of a column that holds comments as text. A comment's own text may quote some."""
        for place in self.may_hold_lists():
            found = (cell for cell in self.sample(place) if cell.startswith(("[", "{")))
            if folded(self.names[place]) not in ("body", "selftext") and any(map(HOLDS_COMMENTS.search, found)):
                self.tally.note(
                    f"has comments within the cells of its column {self.names[place]!r}, which were not read. "
                    "Save them as nested JSON, or as a table with one row for each comment"
                )

    def _is_filled(self, column: pa.Array) -> Flags:
        filled = pc.is_valid(column) if self.has_nulls else pc.greater(pc.binary_length(column), 0).fill_null(False)
        return filled.to_numpy(zero_copy_only=False)

    def title_places(self, layout: Layout) -> list[int]:
        """Give the place of the column whose filled cells may mark posts, if there is one."""
        if layout.only_posts:
            return []
        return [place for place, name in enumerate(self.names) if is_title(name)][:1]

    def comments(self) -> Iterator[RawBatch]:
        """Its comments and posts."""
        declaration = self.declaration
        self.tally.use_layout(declaration.name, declaration.reddit, declaration.two_levels)
        if self._lacks_named_author:
            name = self.given_options.columns[AUTHOR]
            self.tally.note(f"has no column {name!r}, so any authors were found by their usual names")
        if declaration.reads_alone:
            batches = declared_batches(self.records(), declaration, self.tally)
        else:
            batches = self.by_general_rules()
        may_lose_times = "created_utc" not in self.options.columns and has_vague_times(self.outline())
        # Where --columns names the thread, the ids alone show their kind, so that such a command keeps its link_ids.
        is_foreign = not declaration.reddit and not self.options.columns.get("link_id")
        for batch in batches:
            yield batch._replace(
                date_order=declaration.date_order, may_lose_times=may_lose_times, is_foreign=is_foreign
            )

    def by_general_rules(self) -> Iterator[RawBatch]:
        """Its comments and posts, if no declaration says where they are."""
        layout, width, constants = self.layout(self.tally), len(self.names), [*self.constants.values()]
        self.note_unread_comments()
        stored = {role: place for role, place in layout.places.items() if place < width}
        stored = dict(sorted(stored.items(), key=lambda each: each[0] != "id"))
        given = {role: constants[place - width] for role, place in layout.places.items() if place >= width}
        titles = self.title_places(layout)
        self.author_places = [place for role, place in stored.items() if role in (AUTHOR, POST_AUTHOR)]
        for cells in self.read([*stored.values(), *titles]):
            columns = {}
            for (role, place), column in zip(stored.items(), cells.columns, strict=False):
                if role in (AUTHOR, POST_AUTHOR):
                    columns[role] = author_column(column)
                else:
                    columns[role] = as_raw(column, self.names[place], role == "created_utc")
            columns |= {role: pa.repeat(value, len(cells.lines)) for role, value in given.items()}
            titled = bool(titles) and self._is_filled(cells.columns[-1])
            batch = RawBatch(columns, cells.lines, titled, layout.only_posts, overlong=cells.overlong)
            yield derived(batch, layout, self.tally)
