"""The rows of a table, as a declaration reads them."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import Damage, Unfit
from cascade_udfs.readers.cells.authors import author_of, name_in
from cascade_udfs.readers.cells.columns import NO_TIME_NOTE
from cascade_udfs.readers.cells.ids import ANY_NO_VALUE, NO_VALUE
from cascade_udfs.readers.cells.raw import BATCH_ROWS, UNREADABLE, RawBatch, text_of
from cascade_udfs.readers.layouts import paths
from cascade_udfs.readers.layouts.declaration import Declaration
from cascade_udfs.readers.layouts.paths import Scope
from cascade_udfs.readers.layouts.recognising import may_pass, objects_in
from cascade_udfs.readers.layouts.row_shapes import RowShapes
from cascade_udfs.readers.options import ALL_ROLES, AUTHOR
from cascade_udfs.readers.tally import Tally


class _Row(NamedTuple):
    """A comment that names a thread and no parent answers the root."""

    link_id: str | None
    id: str | None
    parent_id: str | None
    created_utc: str | None = None
    subreddit: str | None = None
    author: str | None = None
    is_root: bool = False
    root_may_be_absent: bool = False


def _whole_number(text: str) -> str:
    """pandas writes a column of integers as floats if it has a gap."""
    digits = text.removesuffix(".0")
    return digits if digits.isdigit() and len(digits) <= 15 else text


class _Reader:
    """For one table."""

    def __init__(self, declaration: Declaration, tally: Tally) -> None:
        self._declaration = declaration
        self._tally = tally
        self._places = {role: declaration.places_of(role) for role in ALL_ROLES}
        self._conditions = declaration.has or declaration.marks or self._has_role("id")
        # If nothing says what a row is, an author or an attachment within one must not pass for another.
        self._inner_conditions = () if declaration.has or declaration.marks else self._has_role("parent_id")
        self._has_id_or_parent = (" or ".join(self._has_role("id") + self._has_role("parent_id")),)
        self._only_thread: str | None = None
        self.has_times = False
        self.passed_over = self.stubs = self.rejected = 0

    def _has_role(self, role: str) -> tuple[str]:
        """Give the condition that an object has some place of a role."""
        first_paths = [path for expression in self._places[role] for path in paths.paths_in(expression)[:1]]
        return (" or ".join(first_paths),)

    def _cell(self, scope: Scope, role: str, looks_out: bool = True) -> str | None:
        unreadable = None
        for expression in self._places[role]:
            if expression.startswith("^") and not looks_out:
                continue
            text = paths.evaluate(scope, expression)
            if text == UNREADABLE:
                unreadable = text
            elif text and text.strip() not in (NO_VALUE if role == "id" else ANY_NO_VALUE):
                return _whole_number(text.strip())
        return unreadable

    def _author(self, scope: Scope, is_root: bool) -> str | None:
        if self._declaration.author == "":
            return None
        is_declared = False
        for expression in self._places[AUTHOR]:
            if "{" in expression or " ~ " in expression:
                value = paths.evaluate(scope, expression)
            else:
                value = paths.value_at(scope, expression)
            if value is paths.ABSENT or value is UNREADABLE:
                continue
            is_declared = True
            name = name_in(value)
            if name:
                return name
        if is_declared:
            return None
        return author_of(scope.value, is_root)

    def _thread_of_the_file(self, first_id: str | None) -> str:
        if self._only_thread is None:
            self._only_thread = f"thread-of-{first_id}"
            self._tally.note("names no thread, so all of its comments were read as one. Give one file for each thread")
        return self._only_thread

    def _row(self, scope: Scope) -> _Row:
        declaration = self._declaration
        own = self._cell(scope, "id")
        parent = self._cell(scope, "parent_id")
        link = self._cell(scope, "link_id")
        time = self._cell(scope, "created_utc")
        subreddit = self._cell(scope, "subreddit")
        self.has_times = self.has_times or time is not None
        if link is None and declaration.one_thread:
            link = self._thread_of_the_file(own)

        # Where the layout has its own mark for a top-level comment, a comment may have its thread's number.
        shares_numbers = declaration.no_parent is not None
        if declaration.root:
            # In a table of comments that is joined to their posts, each comment has what marks a post.
            is_root = parent in (None, own, "0", "-1") and paths.is_true(scope, declaration.root)
        else:
            is_root = not shares_numbers and parent in (None, own) and link in (None, own)
        if is_root:
            link = self._cell(scope, "link_id", looks_out=False) or own
            return _Row(link, link, None, time, subreddit, self._author(scope, is_root), is_root=True)
        if declaration.no_parent is None:
            answers_root = parent == link
        else:
            answers_root = (parent or "").lower() == declaration.no_parent.lower()
        if answers_root:
            parent = None
        root_may_be_absent = paths.is_true(scope, declaration.root_may_be_absent)
        return _Row(link, own, parent, time, subreddit, self._author(scope, is_root), False, root_may_be_absent)

    def _is_row(self, scope: Scope) -> bool:
        if not may_pass(self._conditions, tuple(scope.value)):
            return False
        return all(paths.is_there(scope, condition) for condition in self._conditions)

    def _account_for(self, scope: Scope, line: int) -> None:
        """Reject an object that is shaped like a row, unless it is a post or a test finds it to be of another kind."""
        failed = [each for each in (*self._conditions, *self._inner_conditions) if not paths.is_there(scope, each)]
        is_another_kind = False
        for condition in failed:
            if all(paths.is_there(scope, path) for path in paths.paths_in(condition)):
                is_another_kind = True
        is_post = paths.is_true(scope, self._declaration.root) and self._cell(scope, "parent_id") is None
        if is_another_kind or is_post or paths.is_true(scope, self._declaration.skip):
            self.passed_over += 1
        else:
            self.rejected += 1
            self._tally.reject([line], f"is shaped like a comment, but fails the layout's test `{failed[0]}`")

    def _account_for_others(self, others: list[Scope], rows: list[Scope], within_rows: set[int], line: int) -> None:
        """Count the objects of one value that are no rows, if they are stubs or are shaped like its rows."""
        shapes = RowShapes(rows)
        misfits = []
        for scope in others:
            is_stub = paths.is_true(scope, self._declaration.stub)
            if shapes.is_like_a_row(scope):
                is_misfit = bool(self._cell(scope, "id") or self._cell(scope, "parent_id"))
            else:
                is_misfit = bool(self._cell(scope, "parent_id") and self._cell(scope, "id"))
            # Elsewhere within a row, a stub stands for something that the row quotes.
            if is_stub and (is_misfit or id(scope.value) not in within_rows):
                self.stubs += 1
            elif is_misfit:
                misfits.append(scope)
        if not misfits:
            return

        # One with the ids of a row only wraps it or points to it, so nothing is lost.
        read = {(self._cell(row, "link_id"), self._cell(row, "id")) for row in rows}
        for scope in misfits:
            if (self._cell(scope, "link_id"), self._cell(scope, "id")) not in read:
                self._account_for(scope, line)

    def rows_in(self, value: dict[str, Any], line: int) -> list[_Row]:
        """Give the posts and comments within one value, and count what is left out."""
        if self._declaration.nested_keys:
            self.passed_over += not value
            return list(_rows_of_keys(value))
        passing, others = [], []
        within_rows: set[int] = set()
        for scope in objects_in(value):
            is_inner = scope.outer is not None and id(scope.outer.value) in within_rows
            is_row = self._is_row(scope) and (not is_inner or may_pass(self._inner_conditions, tuple(scope.value)))
            if is_row or is_inner:
                within_rows.add(id(scope.value))
            if is_row:
                passing.append(scope)
            elif may_pass(self._has_id_or_parent, tuple(scope.value)):
                others.append(scope)

        counted_before = self.passed_over + self.stubs + self.rejected
        if others:
            self._account_for_others(others, passing, within_rows, line)
        rows = [self._row(scope) for scope in passing if not paths.is_true(scope, self._declaration.skip)]
        if not rows and self.passed_over + self.stubs + self.rejected == counted_before:
            self.passed_over += 1
        return rows


def _rows_of_keys(value: dict[str, Any]) -> Iterator[_Row]:
    """Each outermost key is a root, and each key within another answers it."""
    for root, replies in value.items():
        link = text_of(root)
        yield _Row(link, link, None, is_root=True)
        waiting: list[tuple[str | None, Any]] = [(None, replies)]
        while waiting:
            parent, replies = waiting.pop()
            if isinstance(replies, dict):
                for own, below in replies.items():
                    yield _Row(link, text_of(own), parent)
                    waiting.append((text_of(own), below))
            elif replies:
                raise Damage(f"has more than ids within the thread {root!r}, where all before it has only ids as keys")


def _batch(rows: list[_Row], lines: list[int], declaration: Declaration) -> RawBatch:
    declared_link = ""
    if declaration.no_parent is not None and declaration.link_id:
        declared_link = declaration.places_of("link_id")[0]
    by_field = dict(zip(_Row._fields, zip(*rows, strict=True), strict=True))
    columns = {role: pa.array(by_field[role], pa.string()) for role in ALL_ROLES}
    return RawBatch(
        columns,
        np.array(lines, np.int64),
        numeric_parent=False,
        lacks_links=columns["link_id"].null_count > 0,
        declared_link=declared_link,
        roots=np.array(by_field["is_root"], np.bool_),
        root_may_be_absent=np.array(by_field["root_may_be_absent"], np.bool_),
    )


def declared_batches(
    values: Iterable[tuple[int, dict[str, Any]]], declaration: Declaration, tally: Tally
) -> Iterator[RawBatch]:
    """Give the rows within some values, each of which comes with its line. Damage follows the rows before it."""
    reader = _Reader(declaration, tally)
    rows: list[_Row] = []
    lines: list[int] = []
    read = 0
    damage = None
    try:
        for line, value in values:
            found = reader.rows_in(value, line)
            read += len(found)
            rows += found
            lines += [line] * len(found)
            if len(rows) >= BATCH_ROWS:
                yield _batch(rows, lines, declaration)
                rows, lines = [], []
    except Damage as error:
        damage = error
    if rows:
        yield _batch(rows, lines, declaration)
    if reader.stubs:
        tally.repairs["comments_not_fetched"] += reader.stubs
        tally.note("has stubs in place of posts that are deleted or blocked, so its threads are incomplete")
    if reader.passed_over:
        tally.repairs["not_comments_or_posts"] += reader.passed_over
        tally.note(f"has rows that are neither posts nor comments in the layout {declaration.name}, and were left out")
    if damage:
        raise damage
    if reader.passed_over and not read:
        raise Unfit(f"has no post or comment of the layout {declaration.name}. Choose another with --layout NAME")
    if read and not reader.has_times:
        tally.note(NO_TIME_NOTE)
