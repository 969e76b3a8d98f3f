"""Blocks of JSON lines to raw columns, parsing only the fields that are kept."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.columns import folded, is_settled, resolve, role_of
from cascade_udfs.readers.cells.raw import BATCH_ROWS, RawBatch, number_text
from cascade_udfs.readers.formats.json.lines import Block, no_objects, parse_leniently
from cascade_udfs.readers.formats.json.scan import DECIMAL, INTEGER, KINDS, MISSING, NULL, OTHER, TEXT, Scanner
from cascade_udfs.readers.options import ROLES, ReadOptions
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.compiled import Flags, Ints

_SAMPLE_ROWS, _SAMPLE_BYTES = 1000, 4 << 20
_FEW_ROWS = 10
_BATCH_BYTES = 128 << 20
_OF_COMMENTS = ("link_id", "parent_id")
_NESTED = "meta.subreddit"  # ConvoKit's.
_UNREADABLE = "\x7f"  # Stands for a value that is no id, name or time, and is rejected as each.


def _flattened(row: dict[str, Any]) -> dict[str, Any]:
    meta = row.get("meta")
    return {**row, _NESTED: meta["subreddit"]} if isinstance(meta, dict) and "subreddit" in meta else row


def _text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value and value.encode(errors="replace").decode()  # Arrow refuses a lone surrogate.
    if isinstance(value, float):
        return number_text(value)
    return str(value) if type(value) is int else _UNREADABLE


def _is_number(value: object) -> bool:
    return type(value) is int or (type(value) is float and math.isfinite(value))


class _Part(NamedTuple):
    """Rows of one batch. Each has a cell for every role, and then one for the title."""

    lines: Ints
    kinds: NDArray[np.int8]
    cells: pa.Array


def _cell(role: str, value: object) -> tuple[int, str | None]:
    """A parsed value as the scanner would give it: its kind, as far as that matters, and its text."""
    if _is_number(value):
        return INTEGER, _text(math.floor(cast(float, value)) if role == "created_utc" else value)
    return NULL if value is None else TEXT if isinstance(value, str) else OTHER, _text(value)


class _Rows:
    """Gathers rows: nearly all from the scanner, and the lines that it leaves from a full parser."""

    def __init__(self, sample: list[dict[str, Any]], constants: dict[str, str], options: ReadOptions, tally: Tally):
        names = list(dict.fromkeys(chain(*sample, constants)))

        def values(place: int) -> list[str]:
            return [_text(row.get(names[place])) or "" for row in sample]

        layout = resolve(names, values, options.columns, tally)
        self.tally, self.only_posts = tally, layout.only_posts
        # A key that the first rows lack may still come under its usual name, and one that they have under any other.
        self.keys = {role: names[place] for role, place in layout.places.items()}
        self.open_roles = set(ROLES) - set(options.columns)
        for role in self.open_roles - {*self.keys, *self.keys.values()}:
            self.keys[role] = role
        self.defaults = {role: constants[key] for role, key in self.keys.items() if key in constants}
        self.title = next((name for name in names if folded(name) == "title"), "title")
        self.roles = [*self.keys, "title"]
        self.scanner = Scanner([*self.keys.values(), self.title])
        self.is_plain = np.array([self._plain_kinds(role, role in layout.places) for role in self.roles])
        self.parts: list[_Part] = []
        self.count = self.bytes = 0

    def _plain_kinds(self, role: str, is_expected: bool) -> list[bool]:
        """For each kind of value, whether the scanner's word for it will do."""
        is_optional = not is_expected or role in self.defaults or role in _OF_COMMENTS
        plain = {MISSING: is_optional, DECIMAL: role == "created_utc", OTHER: False}
        return [role == "title" or plain.get(kind, True) for kind in KINDS]

    def _kinds_of(self, role: str, kinds: NDArray[np.int8]) -> NDArray[np.int8]:
        return kinds[:, self.roles.index(role)] if role in self.roles else np.full(len(kinds), MISSING, np.int8)

    def _parsed_cells(self, row: dict[str, Any]) -> Iterator[tuple[int, str | None]]:
        """The cells of one row, whose keys may be spelled unlike the first rows'."""
        for role, key in self.keys.items():
            if key not in row and role in self.open_roles:
                key = next((k for k in row if role_of(k) == role and k not in self.keys.values()), key)
            yield _cell(role, row[key]) if key in row else (MISSING, None)
        yield NULL if row.get(self.title) is None else OTHER, None

    def _keep(self, part: _Part, wanted: Flags | None = None) -> None:
        if wanted is not None and not wanted.all():
            part = _Part(part.lines[wanted], part.kinds[wanted], part.cells.filter(wanted.repeat(len(self.roles))))
        self.parts.append(part)
        self.count += len(part.lines)

    def add(self, block: Block) -> None:
        """Add the block's rows. If it is damaged, those before the damage."""
        self.bytes += len(block.text)
        places, kinds, cells, bounds = self.scanner.scan(block.text, len(block.lines))
        has_link, has_parent = (self._kinds_of(role, kinds) != MISSING for role in _OF_COMMENTS)
        is_whole = np.where(has_link | has_parent, has_link & has_parent, kinds[:, -1] > NULL)  # A comment, or a post.
        plain = is_whole & self.is_plain[np.arange(len(self.roles)), kinds].all(axis=1)
        lines: list[int] = []
        parsed: list[tuple[int, str | None]] = []
        try:
            for start, end in _gaps(places[plain], len(block.lines)):
                for line, text in Block(block.text[bounds[start] : bounds[end]], block.lines[start:end]).numbered():
                    if isinstance(rows := parse_leniently(text), str):
                        self.tally.reject([line], rows)
                        continue
                    for row in rows:
                        lines.append(line)
                        parsed += self._parsed_cells(_flattened(row))
        except Damage:
            plain &= places < start
            raise
        finally:
            self._keep(_Part(block.lines[places], kinds, cells), plain)
            if lines:
                kinds = np.array([kind for kind, _ in parsed], np.int8).reshape(len(lines), -1)
                self._keep(_Part(np.array(lines), kinds, pa.array([text for _, text in parsed], pa.string())))

    def take(self) -> RawBatch:
        """The rows so far, which must be those of one block at least, in the file's order."""
        (lines, kinds, cells), self.parts, self.count, self.bytes = zip(*self.parts, strict=True), [], 0, 0
        order = np.argsort(all_lines := np.concatenate(lines), kind="stable")
        all_kinds, all_cells = np.concatenate(kinds)[order], pa.concat_arrays(cells)
        columns = {role: all_cells.take(order * len(self.roles) + place) for place, role in enumerate(self.keys)}
        for role, default in self.defaults.items():
            columns[role] = pc.if_else(self._kinds_of(role, all_kinds) == MISSING, default, columns[role])
        numeric = (self._kinds_of("parent_id", all_kinds) == INTEGER) & (self._kinds_of("id", all_kinds) == TEXT)
        return RawBatch(columns, all_lines[order], all_kinds[:, -1] > NULL, self.only_posts, numeric)


def _gaps(places: Ints, count: int) -> Iterable[tuple[int, int]]:
    """The start and end of each run of the numbers below `count` that are not among the ascending `places`."""
    if len(places) == count:
        return ()
    starts, ends = np.append(0, places + 1), np.append(places, count)
    return zip(starts[starts < ends].tolist(), ends[starts < ends].tolist(), strict=True)


def _is_a_dump(sample: list[dict[str, Any]], block: Block) -> bool:
    """Whether more rows could tell nothing more. Parsing 1,000 would take most of the time of a small file."""
    has_usual_keys = all(row.keys() >= {*ROLES} for row in sample) and is_settled({*chain(*sample)})
    return has_usual_keys and b"itle" not in block.text and b"ITLE" not in block.text


def _first_rows(blocks: Iterator[Block], may_stop: bool) -> tuple[list[dict[str, Any]], list[Block], Damage | None]:
    """Enough rows to tell the keys from, the blocks taken for them, and any damage that was met."""
    sample: list[dict[str, Any]] = []
    taken: list[Block] = []
    size = 0
    try:
        for block in blocks:
            for _, line in block.numbered():
                if not taken or taken[-1] is not block:
                    taken.append(block)
                    size += len(block.text)
                if not isinstance(parsed := parse_leniently(line), str):
                    sample += map(_flattened, parsed)
                if len(sample) >= _SAMPLE_ROWS or (len(sample) == _FEW_ROWS and may_stop and _is_a_dump(sample, block)):
                    return sample, taken, None
            if size >= _SAMPLE_BYTES and (sample or size >= 4 * _SAMPLE_BYTES):
                break
    except Damage as damage:
        return sample, taken, damage
    return sample, taken, None


def _wraps_a_table(row: dict[str, Any]) -> bool:
    if isinstance(row.get("data"), list | dict) and not any(map(role_of, row)):
        return True
    return bool(row) and all(isinstance(value, dict) for value in row.values())


def read_json(
    blocks: Iterable[Block], constants: dict[str, str], options: ReadOptions, tally: Tally
) -> Iterator[RawBatch]:
    """The rows of JSON lines. `constants` are columns that the file's folders give."""
    blocks = iter(blocks)
    sample, taken, damage = _first_rows(blocks, may_stop=not options.columns)
    if not sample:
        if damage or taken:
            raise damage or no_objects()
        return
    if not options.columns and _wraps_a_table(sample[0]):
        raise Damage(
            "holds a whole table in one JSON object. Give one object per comment, as pandas does with "
            """to_json(orient="records", lines=True), and jq -c '.data[]' from an API's answer"""
        )
    rows = _Rows(sample, constants, options, tally)
    try:
        for block in chain(taken, () if damage else blocks):
            rejected = tally.rejected.total()
            rows.add(block)
            if rows.count >= BATCH_ROWS or rows.bytes >= _BATCH_BYTES or tally.rejected.total() > rejected + 100:
                yield rows.take()
    except Damage as found:
        damage = found
    if rows.parts:
        yield rows.take()
    if damage:
        raise damage
