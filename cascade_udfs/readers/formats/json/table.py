"""JSON as a table. Flat rows take the scanner's fast path, and anything nested is walked."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import Damage, Unfit
from cascade_udfs.readers.cells.columns import KIND, POST_FLAG, Layout, is_settled
from cascade_udfs.readers.cells.made_up import is_made_up
from cascade_udfs.readers.cells.names import folded, role_of
from cascade_udfs.readers.cells.raw import BATCH_ROWS, RawBatch, text_of
from cascade_udfs.readers.formats.delimited import HEAD_BYTES
from cascade_udfs.readers.formats.json import lines
from cascade_udfs.readers.formats.json.blocks import json_blocks
from cascade_udfs.readers.formats.json.found import Found
from cascade_udfs.readers.formats.json.lines import Block
from cascade_udfs.readers.formats.json.nested import Walker
from cascade_udfs.readers.formats.json.rows import FlatRows, flattened
from cascade_udfs.readers.formats.source import Source
from cascade_udfs.readers.formats.table import SAMPLE_ROWS, Cells, Table, cell_bytes
from cascade_udfs.readers.layouts import paths
from cascade_udfs.readers.layouts.recognising import keys_named_by
from cascade_udfs.readers.options import ROLES, ReadOptions
from cascade_udfs.readers.tally import Tally

_SAMPLE_BYTES = 4 << 20
_FEW_ROWS = 10
_BATCH_BYTES = 128 << 20


def _is_a_dump(sample: list[dict[str, Any]], block: Block) -> bool:
    """Whether more rows could tell nothing more. Parsing 1,000 would take most of the time of a small file."""
    has_usual_keys = all(row.keys() >= {*ROLES} for row in sample) and is_settled({*chain(*sample)})
    if not has_usual_keys:
        return False
    text = bytes(block.text)
    titles = text.count(b'itle"') + text.count(b'ITLE"')
    return titles == text.count(b'"mod_reason_title"')  # Comments have that one.


def _first_rows(blocks: Iterator[Block], may_stop: bool) -> tuple[list[dict[str, Any]], list[Block], Damage | None]:
    """Enough rows to tell the keys from, the blocks taken for them, and any damage that was met."""
    sample: list[dict[str, Any]] = []
    taken: list[Block] = []
    size = 0
    try:
        for block in blocks:
            for _, parsed in block.objects():
                if not taken or taken[-1] is not block:
                    taken.append(block)
                    size += len(block.text)
                if not isinstance(parsed, str):
                    sample += map(flattened, parsed)
                if len(sample) >= SAMPLE_ROWS or (len(sample) == _FEW_ROWS and may_stop and _is_a_dump(sample, block)):
                    return sample, taken, None
            if size >= _SAMPLE_BYTES and (sample or size >= 4 * _SAMPLE_BYTES):
                break
    except Damage as damage:
        return sample, taken, damage
    return sample, taken, None


def _is_by_column(row: dict[str, Any]) -> bool:
    """As pandas writes a table by default, with orient="split", or with to_dict("list")."""
    is_split = isinstance(row.get("columns"), list) and "data" in row
    return is_split or (
        len(set(map(role_of, row)) - {None}) > 1
        and all(isinstance(value, dict | list) and "id" not in value for value in row.values())
    )


class JsonTable(Table):
    """Its columns are the keys of its first rows."""

    def __init__(self, blocks: Iterable[Block], options: ReadOptions, tally: Tally, constants: dict[str, str]) -> None:
        blocks = iter(blocks)
        self._first, taken, self._damage = _first_rows(blocks, may_stop=not options.columns)
        if not self._first and (self._damage or taken):
            raise self._damage or lines.no_objects(str(next(taken[0].objects())[1]))
        self._blocks, self._all_constants = chain(taken, () if self._damage else blocks), constants
        super().__init__(list(dict.fromkeys(chain(*self._first))), options, tally, constants)

    def sample(self, place: int) -> list[str]:
        return [text_of(row.get(self.names[place])) or "" for row in self._first]

    def column_of(self, path: str) -> str:
        if folded(path) in map(folded, self.names):
            return path
        for row in self._first:
            if paths.value_at(paths.Scope(row), path) is not paths.ABSENT:
                return re.split(r"[.\[]", path)[0]
        return path

    def _objects(self, block: Block) -> Iterator[tuple[int, dict[str, Any]]]:
        for line, parsed in block.objects():
            if parsed == lines.ONLY_NULL and self.declaration.null_items:
                self.tally.repairs["not_comments_or_posts"] += 1
                self.tally.note("has items that are only null, as its API gives for a missing one. They were left out")
            elif isinstance(parsed, str):
                self.tally.reject([line], parsed)
            else:
                yield from ((line, row) for row in parsed)

    def outline(self) -> list[dict[str, Any]]:
        return self._first

    def records(self) -> Iterator[tuple[int, dict[str, Any]]]:
        for block in self._blocks:
            yield from self._objects(block)
        if self._damage:
            raise self._damage

    def read(self, places: list[int]) -> Iterator[Cells]:
        def cell(value: Any) -> bytes | None:
            return cell_bytes(json.dumps(value) if isinstance(value, bool) else value)

        for block in self._blocks:
            rows = list(self._objects(block))
            columns = [pa.array([cell(row.get(self.names[n])) for _, row in rows], pa.binary()) for n in places]
            yield Cells(columns, np.array([line for line, _ in rows], np.int64))
        if self._damage:
            raise self._damage

    @cached_property
    def _walked(self) -> list[Found]:
        walker = Walker(self.options, Tally(), self._all_constants)
        return [walker.walk(row, 0) for row in self._first]

    @cached_property
    def _flat_layout(self) -> Layout | None:
        """None if its comments must be walked. Raises Unfit if neither way finds any."""
        if _is_by_column(self._first[0]):
            raise Unfit(
                "holds a whole table in one JSON object, column by column. Give one object per comment, as pandas "
                'does with to_json(orient="records", lines=True)'
            )
        is_nested = any(value and isinstance(value, dict | list) for row in self._first for value in row.values())
        if is_nested and any(len(each.rows) > 1 for each in self._walked):
            self._check_walked()
            return None
        try:
            layout = self.layout(Tally())
        except Unfit:
            if not self._is_wrapped():
                raise
            self._check_walked()
            return None
        is_mixed = "link_id" in layout.from_urls or not layout.places.keys().isdisjoint({KIND, POST_FLAG})
        return None if is_mixed and "link_id" in layout.places and not layout.has_paths else layout

    def _is_wrapped(self) -> bool:
        """Whether walking finds comments with parents, or distinct posts, where the rows' own keys give none."""
        links = [row.link_id for each in self._walked for row in each.rows if row.is_post and not is_made_up(row.id)]
        are_posts = len(set(links)) > 0.9 * sum(len(each.rows) for each in self._walked)
        return are_posts or any(each.has_structure for each in self._walked)

    @cached_property
    def _follows_parents(self) -> bool:
        """Whether it has flat lists of comments that name their parents, and no thread."""
        if self.options.columns.get("link_id") == "":
            return True
        comments = [row for each in self._walked for row in each.rows if not row.is_post]
        if any(row.link_id for row in comments) or any(each.is_nested for each in self._walked):
            return False
        return any(row.parent_id for row in comments)

    def _check_walked(self) -> None:
        comments = [row for each in self._walked for row in each.rows if not row.is_post]
        if comments and not any(each.has_structure for each in self._walked):
            raise Unfit(
                "has comments with no parent_id and no nested replies, so its trees cannot be built. "
                "Name the key with --columns parent_id=NAME, or fetch the comments again with their parents"
            )
        if comments and not any(row.link_id for row in comments) and not self._follows_parents:
            raise Unfit(
                "has comments that name no thread, so its trees cannot be built. Name the key with "
                "--columns link_id=NAME, or put each thread's comments in an object: "
                '{"post_id": "…", "comments": […]}. '
                "If each outermost comment is a post, add --columns link_id="
            )

    def has_comments(self) -> bool:
        if not self._first:
            return False
        if self.declaration.reads_alone or (self._flat_layout and not self._flat_layout.only_posts):
            return True
        return any(not row.is_post for each in self._walked for row in each.rows)

    def may_hold_lists(self) -> list[int]:
        return [n for n, name in enumerate(self.names) if any(isinstance(row.get(name), str) for row in self._first)]

    def _add(self, block: Block, walker: Walker) -> None:
        for line, row in self._objects(block):
            found = walker.walk(row, line)
            walker.keep(found)
            is_empty_listing = any(isinstance(value, dict | list) for value in row.values())
            if not (found.rows or found.stubs or found.others or is_empty_listing):
                self.tally.reject([line], "neither a comment nor a post")

    def by_general_rules(self) -> Iterator[RawBatch]:
        if not self._first:
            return
        walker, flat = Walker(self.options, self.tally, self._all_constants), None
        if self._flat_layout:
            layout = self.layout(self.tally)
            self.note_unread_comments()
            flat = FlatRows(
                [*self.names, *self.constants], layout, self._all_constants, self.options, walker, self.tally
            )

        def batches() -> Iterator[RawBatch]:
            if flat and flat.parts:
                yield flat.take()
            if len(walker):
                yield walker.take()._replace(lacks_links=not flat and self._follows_parents)

        damage, size = self._damage, 0
        try:
            for block in self._blocks:
                rejected, size = self.tally.rejected.total(), size + len(block.text)
                flat.add(block) if flat else self._add(block, walker)
                is_full = len(walker) + (flat.count if flat else 0) >= BATCH_ROWS or size >= _BATCH_BYTES
                if is_full or self.tally.rejected.total() > rejected + 100:
                    size = 0
                    yield from batches()
        except Damage as found:
            damage = found
        yield from batches()
        if damage:
            raise damage


def _table(source: Source, by_line: bool) -> Iterator[Table]:
    blocks = json_blocks(source.text, by_line, keys_named_by(source.options))
    yield JsonTable(blocks, source.options, source.tally, source.constants)


def tables(source: Source) -> Iterator[Table] | None:
    """For a text that starts as JSON does."""
    head = source.text.peek(HEAD_BYTES)
    start = head.lstrip(lines.PADDING)
    if start[:1] in (b"{", b"") or re.match(rb"(\[\s*)+([]{]|$)", start):
        return _table(source, not start or lines.is_line_by_line(head))
    return None


def tables_after_a_fault(source: Source) -> Iterator[Table] | None:
    """For JSON whose first line or element is broken."""
    head = source.text.peek(HEAD_BYTES)
    is_array = head.lstrip(lines.PADDING).startswith(b"[")
    return _table(source, not is_array) if is_array or b'\n{"' in head else None
