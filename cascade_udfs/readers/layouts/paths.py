"""Paths into nested values, such as `record.reply.parent.uri`, and the expressions that are made of them."""

import ast
import json
import re
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

from cascade_udfs.readers.cells.ids import ANY_NO_VALUE
from cascade_udfs.readers.cells.names import folded
from cascade_udfs.readers.cells.raw import UNREADABLE, text_of

ABSENT: Any = object()  # What a path gives where a key is not there at all.

_STEP = re.compile(r"\[(?P<place>\d{1,9})\]|\[(?P<key>[^=\]]+)=(?P<wanted>[^\]]*)\]|(?P<name>[^.\[\]]+)")
_SLOT = re.compile(r"\{([^{}]+)\}")
_LONGEST_PARSED_CELL = 100_000


class Scope(NamedTuple):
    """An object, and the objects around it."""

    value: dict[str, Any]
    outer: "Scope | None" = None
    key: str = ""  # That of the outer object, under which it stands.


class _Step(NamedTuple):
    """A key, a place in a list, or the item of a list whose `key` is `wanted`."""

    name: str = ""
    place: int | None = None
    key: str = ""
    wanted: str = ""


@lru_cache(maxsize=1024)
def _steps(path: str) -> tuple[_Step, ...]:
    steps = []
    for found in _STEP.finditer(path):
        if found["name"]:
            steps.append(_Step(name=folded(found["name"])))
        elif found["place"]:
            steps.append(_Step(place=int(found["place"])))
        else:
            steps.append(_Step(key=found["key"], wanted=found["wanted"]))
    return tuple(steps)


@lru_cache(maxsize=1024)
def spellings(keys: tuple[str, ...]) -> dict[str, str]:
    """Give each key by its folded name. Of `id` and `_id`, the plainer one counts."""
    return {folded(key): key for key in sorted(keys, key=len, reverse=True)}


def _opened(cell: str) -> Any:
    """Give the list or object that a cell of a table holds as JSON, or as Python prints it."""
    if cell in ANY_NO_VALUE:
        return None
    if cell[0] in "[{" and len(cell) <= _LONGEST_PARSED_CELL:
        for parse in (json.loads, ast.literal_eval):
            try:
                with warnings.catch_warnings(action="ignore"):
                    return parse(cell)
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                continue
    return UNREADABLE


def _item(items: list[Any], step: _Step) -> Any:
    if step.place is not None:
        return items[step.place] if step.place < len(items) else ABSENT
    for item in items:
        if isinstance(item, dict) and text_of(item.get(step.key)) == step.wanted:
            return item
    return ABSENT


def _follow(value: Any, steps: tuple[_Step, ...]) -> Any:
    if not steps:
        return value
    if isinstance(value, str):
        value = _opened(value)
        if value is UNREADABLE:
            return value
    if not steps[0].name:
        return _follow(_item(value, steps[0]), steps[1:]) if isinstance(value, list) else ABSENT
    if not isinstance(value, dict):
        return ABSENT

    # A flattened table has several steps in the name of one column.
    keys = spellings(tuple(map(str, value)))
    name = ""
    for taken, step in enumerate(steps, 1):
        if not step.name:
            break
        name += step.name
        if name in keys:
            found = _follow(value.get(keys[name]), steps[taken:])
            if found is not ABSENT:
                return found
    return ABSENT


def value_at(scope: Scope, path: str) -> Any:
    """Give what a path leads to, or ABSENT. One that starts with ^ starts at the nearest outer object that has it."""
    if not path.startswith("^"):
        return _follow(scope.value, _steps(path))
    outer = scope.outer
    while outer is not None:
        found = _follow(outer.value, _steps(path[1:]))
        if found is not ABSENT:
            return found
        outer = outer.outer
    return ABSENT


def _text_at(scope: Scope, path: str) -> str | None:
    value = value_at(scope, path)
    if value is ABSENT or value == [] or value == {}:
        return None
    return text_of(value) or None


def evaluate(scope: Scope, expression: str) -> str | None:
    r"""Give the text of a path, of a template with paths in braces, or of the part of either that a pattern captures.

    >>> scope = Scope({"did": "me", "post": {"path": "0.12.15"}})
    >>> evaluate(scope, "at://{did}/x"), evaluate(scope, r"post.path ~ (\d+)\.\d+$")
    ('at://me/x', '12')
    """
    source, _, pattern = expression.partition(" ~ ")
    if "{" in source:
        parts = _SLOT.split(source)
        for place in range(1, len(parts), 2):
            parts[place] = _text_at(scope, parts[place])
        text = None if None in parts else "".join(parts)
    else:
        text = _text_at(scope, source)
    if not pattern or text is None or text == UNREADABLE:
        return text
    found = re.search(pattern, text)
    return found[1] if found else None


def is_there(scope: Scope, condition: str) -> bool:
    """Say whether any of the tests in `a or b=c` passes. A path alone passes if its key is there, even with null."""
    for test in condition.split(" or "):
        path, wanted = _split_test(test)
        if wanted is None and value_at(scope, path) not in (ABSENT, UNREADABLE):
            return True
        if wanted is not None and _equals(scope, path, wanted):
            return True
    return False


def is_true(scope: Scope, condition: str) -> bool:
    """As `is_there`, but a path alone passes only if it leads to a value."""
    for test in filter(None, condition.split(" or ")):
        path, wanted = _split_test(test)
        if wanted is None:
            value = value_at(scope, path)
            if value and value is not ABSENT and value is not UNREADABLE and value not in ANY_NO_VALUE:
                return True
        elif _equals(scope, path, wanted):
            return True
    return False


def _equals(scope: Scope, path: str, wanted: str) -> bool:
    return (_text_at(scope, path) or "").strip().lower().removesuffix(".0") == wanted.lower()


@lru_cache(maxsize=1024)
def _split_test(test: str) -> tuple[str, str | None]:
    found = re.fullmatch(r"(.*)=([^\]]*)", test)
    return (found[1], found[2]) if found else (test, None)


@lru_cache(maxsize=1024)
def paths_in(expression: str) -> tuple[str, ...]:
    """Give the paths of an expression or a condition."""
    source = expression.partition(" ~ ")[0]
    tests = _SLOT.findall(source) or source.split(" or ")
    return tuple(_split_test(test)[0].lstrip("^") for test in tests if test)


def keys_in(path: str) -> list[str]:
    """Give the folded name of each key that a path passes."""
    return [step.name or folded(step.key) for step in _steps(path) if step.place is None]


@lru_cache(maxsize=1024)
def first_keys(path: str) -> frozenset[str]:
    """Give the folded names under which an object may have the start of a path."""
    names = [""]
    for step in _steps(path):
        if not step.name:
            break
        names.append(names[-1] + step.name)
    return frozenset(names[1:])
