"""Blocks of flat JSON rows to raw columns, parsing only the fields that are kept."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.authors import name_in
from cascade_udfs.readers.cells.columns import POST_AUTHOR, Layout
from cascade_udfs.readers.cells.derived import derived
from cascade_udfs.readers.cells.names import folded, role_of
from cascade_udfs.readers.cells.raw import RawBatch, text_of
from cascade_udfs.readers.formats.json.lines import Block
from cascade_udfs.readers.formats.json.nested import Walker
from cascade_udfs.readers.formats.json.objects import chosen_author
from cascade_udfs.readers.formats.json.scan import DECIMAL, INTEGER, KINDS, MISSING, NULL, OTHER, TEXT, Scanned, Scanner
from cascade_udfs.readers.formats.json.shapes import is_number, never_holds_replies
from cascade_udfs.readers.options import AUTHOR, ROLES, ReadOptions
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.compiled import Flags, Ints

_OF_COMMENTS = ("link_id", "parent_id")
_NAMES_WITHIN = (("meta", "subreddit"), ("subreddit", "display_name"), ("subreddit", "name"), ("created_utc", "$date"))


def flattened(row: dict[str, Any]) -> dict[str, Any]:
    """With values brought out of the objects in which ConvoKit, PRAW and MongoDB keep them."""
    for outer, inner in _NAMES_WITHIN:
        if isinstance(row.get(outer), dict) and inner in row[outer]:
            row = {**row, "meta.subreddit" if outer == "meta" else outer: row[outer][inner]}
    return row


class _Part(NamedTuple):
    """Rows of one batch. Each has a cell for every role, and then one for the title."""

    lines: Ints
    kinds: NDArray[np.int8]
    cells: pa.Array


def _cell(role: str, value: object) -> tuple[int, str | None]:
    """A parsed value as the scanner would give it: its kind, as far as that matters, and its text."""
    if is_number(value):
        return INTEGER, text_of(math.floor(cast(float, value)) if role == "created_utc" else value)
    return NULL if value is None else TEXT if isinstance(value, str) else OTHER, text_of(value)


def _gaps(places: Ints, count: int) -> Iterable[tuple[int, int]]:
    """The start and end of each run of the numbers below `count` that are not among the ascending `places`."""
    if len(places) == count:
        return ()
    starts, ends = np.append(0, places + 1), np.append(places, count)
    return zip(starts[starts < ends].tolist(), ends[starts < ends].tolist(), strict=True)


class FlatRows:
    """Gathers rows: nearly all from the scanner, and the lines that it leaves from a full parser.

    A row that proves to hold comments goes to the walker.
    """

    def __init__(
        self,
        names: list[str],
        layout: Layout,
        constants: dict[str, str],
        options: ReadOptions,
        walker: Walker,
        tally: Tally,
    ) -> None:
        self._layout, self._walker, self._tally = layout, walker, tally
        # A key that the first rows lack may still come under its usual name, and one that they have under any other.
        self.keys = {role: names[place] for role, place in layout.places.items() if role in ROLES}
        self.open_roles = set(ROLES) - set(options.columns)
        self._unseen_roles = sorted(self.open_roles - {*self.keys, *self.keys.values()})
        self.keys |= {role: role for role in self._unseen_roles}
        self._author_path = options.columns.get(AUTHOR)
        if AUTHOR not in names and self._author_path != "":
            self.keys[AUTHOR] = AUTHOR
        self.keys |= {role: names[place] for role, place in layout.places.items() if role in (AUTHOR, POST_AUTHOR)}
        self.defaults = {role: constants[key] for role, key in self.keys.items() if key in constants}
        self.title = next((name for name in names if folded(name) == "title"), "title")
        self.roles = [*self.keys, "title"]
        self.scanner = Scanner([*self.keys.values(), self.title])
        self.is_plain = np.array([self._plain_kinds(role, role in layout.places) for role in self.roles])
        if len(set(self.keys.values())) < len(self.keys):  # The scanner gives a key to one role only.
            self.is_plain[:] = False
        self._has_alias: dict[int, bool] = {}  # By signature.
        self.parts: list[_Part] = []
        self.count = 0

    def _plain_kinds(self, role: str, is_expected: bool) -> list[bool]:
        """For each kind of value, whether the scanner's word for it will do."""
        is_optional = not is_expected or role in self.defaults or role in (*_OF_COMMENTS, AUTHOR, POST_AUTHOR)
        plain = {MISSING: is_optional, DECIMAL: role == "created_utc", OTHER: False}
        return [role == "title" or plain.get(kind, True) for kind in KINDS]

    def _kinds_of(self, role: str, kinds: NDArray[np.int8]) -> NDArray[np.int8]:
        return kinds[:, self.roles.index(role)] if role in self.roles else np.full(len(kinds), MISSING, np.int8)

    def _key_in(self, row: dict[str, Any], role: str) -> str:
        """A row's keys may be spelled unlike the first rows'."""
        key = self.keys[role]
        if key in row or role not in self.open_roles:
            return key
        return next((other for other in row if role_of(other) == role and other not in self.keys.values()), key)

    def _parsed_cells(self, row: dict[str, Any]) -> Iterator[tuple[int, str | None]]:
        for role in self.keys:
            key = self._key_in(row, role)
            if key not in row:
                yield MISSING, None
            elif role not in (AUTHOR, POST_AUTHOR):
                yield _cell(role, row[key])
            elif self._author_path and isinstance(row[key], dict | list):
                yield TEXT, chosen_author(row, self._author_path, is_post=False)
            else:
                yield TEXT, name_in(row[key])
        yield NULL if row.get(self.title) is None else OTHER, None

    def _with_new_aliases(self, block: Block, scanned: Scanned) -> Flags:
        """Which lines have a key for a role that the first rows lacked. One line of each set of keys is parsed."""
        signatures, firsts, places = np.unique(scanned.signatures, return_index=True, return_inverse=True)
        if len(self._has_alias) > 100_000:
            self._has_alias.clear()
        for signature, line in zip(signatures.tolist(), scanned.places[firsts], strict=True):
            if signature not in self._has_alias:
                one = Block(block.text[scanned.bounds[line] : scanned.bounds[line + 1]], block.lines[line : line + 1])
                rows = [flattened(row) for _, found in one.objects() if not isinstance(found, str) for row in found]
                aliases = (self._key_in(row, role) != role for row in rows for role in self._unseen_roles)
                self._has_alias[signature] = any(aliases)
        return np.array([self._has_alias[signature] for signature in signatures.tolist()], np.bool_)[places]

    def _keep(self, part: _Part, wanted: Flags | None = None) -> None:
        if wanted is not None and not wanted.all():
            part = _Part(part.lines[wanted], part.kinds[wanted], part.cells.filter(wanted.repeat(len(self.roles))))
        self.parts.append(part)
        self.count += len(part.lines)

    def _is_walked(self, row: dict[str, Any], line: int) -> bool:
        """Give the walker a row that holds comments, or is a stub, or is wrapped."""
        holds_more = any(
            value and not never_holds_replies(key) for key, value in row.items() if isinstance(value, dict | list)
        )
        if not holds_more and "count" not in row:
            return False
        found = self._walker.walk(row, line)
        is_wrapped = self._key_in(row, "id") not in row and bool(found.rows or found.others)
        is_walked = len(found.rows) > 1 or is_wrapped or bool(found.stubs and not found.rows)
        self._walker.keep(found) if is_walked else self._walker.note(found)
        return is_walked

    def _add_parsed(self, block: Block) -> None:
        lines: list[int] = []
        cells: list[tuple[int, str | None]] = []
        try:
            for line, rows in block.objects():
                if isinstance(rows, str):
                    self._tally.reject([line], rows)
                    continue
                for row in map(flattened, rows):
                    if not self._is_walked(row, line):
                        lines.append(line)
                        cells += self._parsed_cells(row)
        finally:
            if lines:
                kinds = np.array([kind for kind, _ in cells], np.int8).reshape(len(lines), -1)
                self._keep(_Part(np.array(lines), kinds, pa.array([text for _, text in cells], pa.string())))

    def add(self, block: Block) -> None:
        """Add the block's rows. If it is damaged, those before the damage."""
        if block.value is not None:
            self._add_parsed(block)
            return
        scanned = places, kinds, cells, _, bounds = self.scanner.scan(block.text, len(block.lines))
        has_link, has_parent = (self._kinds_of(role, kinds) != MISSING for role in _OF_COMMENTS)
        is_whole = np.where(has_link | has_parent, has_link & has_parent, kinds[:, -1] > NULL)  # A comment, or a post.
        plain = is_whole & self.is_plain[np.arange(len(self.roles)), kinds].all(axis=1)
        if {*self._unseen_roles} - {*_OF_COMMENTS}:
            plain &= ~self._with_new_aliases(block, scanned)
        try:
            for start, end in _gaps(places[plain], len(block.lines)):
                self._add_parsed(Block(block.text[bounds[start] : bounds[end]], block.lines[start:end]))
        except Damage:
            plain &= places < start
            raise
        finally:
            self._keep(_Part(block.lines[places], kinds, cells), plain)

    def take(self) -> RawBatch:
        """The rows so far, which must be those of one block at least, in the file's order."""
        (lines, kinds, cells), self.parts, self.count = zip(*self.parts, strict=True), [], 0
        order = np.argsort(all_lines := np.concatenate(lines), kind="stable")
        all_kinds, all_cells = np.concatenate(kinds)[order], pa.concat_arrays(cells)
        columns = {role: all_cells.take(order * len(self.roles) + place) for place, role in enumerate(self.keys)}
        for role, default in self.defaults.items():
            columns[role] = pc.if_else(self._kinds_of(role, all_kinds) == MISSING, default, columns[role])
        numeric = (self._kinds_of("parent_id", all_kinds) == INTEGER) & (self._kinds_of("id", all_kinds) == TEXT)
        batch = RawBatch(columns, all_lines[order], all_kinds[:, -1] > NULL, self._layout.only_posts, numeric)
        return derived(batch, self._layout, self._tally)
