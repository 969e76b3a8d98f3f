"""Which declaration reads a table: the one that --layout gives, one that is recognised, or one made of --columns."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import chain, islice
from typing import Any

from msgspec.structs import replace

from cascade_udfs.errors import Unfit
from cascade_udfs.readers.cells.author_columns import ALL_NAMES
from cascade_udfs.readers.cells.names import GUESSES, TIERS, folded, role_of
from cascade_udfs.readers.layouts import paths
from cascade_udfs.readers.layouts.declaration import GENERAL, Declaration, declared, known
from cascade_udfs.readers.layouts.paths import Scope
from cascade_udfs.readers.options import AUTHOR, ROLES, ReadOptions

_MOST_OBJECTS = 20_000  # Of the first rows, to recognise a layout from.
_THREAD_KEYS = frozenset().union(*TIERS["link_id"][:2])


def objects_in(value: Any) -> Iterator[Scope]:
    """Give every object within a value, in the order in which they are written."""
    waiting: list[tuple[Any, Scope | None, str]] = [(value, None, "")]
    while waiting:
        value, scope, key = waiting.pop()
        if isinstance(value, dict):
            scope = Scope(value, scope, key)
            yield scope
            for key, inner in reversed(value.items()):
                if inner and isinstance(inner, dict | list):
                    waiting.append((inner, scope, key))
        else:
            for inner in reversed(value):
                if inner and isinstance(inner, dict | list):
                    waiting.append((inner, scope, key))


@lru_cache(maxsize=4096)
def may_pass(conditions: tuple[str, ...], keys: tuple[str, ...]) -> bool:
    """Say whether an object with these keys has the start of a path of each condition."""
    names = paths.spellings(keys).keys()
    for condition in conditions:
        if "^" not in condition and all(names.isdisjoint(paths.first_keys(path)) for path in paths.paths_in(condition)):
            return False
    return True


@lru_cache(maxsize=1024)
def _candidates(keys: tuple[str, ...]) -> list[Declaration]:
    return [each for each in known().values() if each.marks and may_pass(each.marks, keys)]


def _has_marks(declaration: Declaration, scope: Scope) -> bool:
    return all(paths.is_there(scope, mark) for mark in declaration.marks)


def _is_only_keys(row: dict[str, Any]) -> bool:
    """Say whether an object is a tree of keys with nothing at its leaves."""
    for scope in objects_in(row):
        for key, value in scope.value.items():
            is_leaf = value == [] or (value is None and scope.outer is not None)
            if not (is_leaf or isinstance(value, dict)) or not re.fullmatch(r"[\w.:-]+", str(key)):
                return False
    return bool(row)


def _are_trees_of_keys(rows: list[dict[str, Any]]) -> bool:
    """An empty answer such as {"data": []} is none."""
    if not rows or not all(map(_is_only_keys, rows)):
        return False
    keys: set[str] = set()
    has_nulls = False
    for scope in objects_in(rows):
        keys.update(scope.value)
        has_nulls = has_nulls or None in scope.value.values()
    # The outline of a table of structs has null leaves too, but under the names of fields.
    if has_nulls and any(role_of(key) or folded(key) in known_keys() for key in keys):
        return False
    return not keys <= {"data", "children", "comments", "replies", "posts", "items", "results", "meta", "metadata"}


def _has_another_thread_key(declaration: Declaration, scope: Scope) -> bool:
    """Someone who has added a thread column to a platform's rows knows their threads best."""
    used: set[str] = set()
    for path in chain.from_iterable(map(paths.paths_in, declaration.expressions())):
        used |= paths.first_keys(path)
    return not (_THREAD_KEYS - used).isdisjoint(map(folded, scope.value))


def _recognised(rows: list[dict[str, Any]], scopes: list[Scope]) -> Declaration:
    matches: dict[str, Scope] = {}
    for scope in scopes:
        for candidate in _candidates(tuple(scope.value)):
            if candidate.name not in matches and _has_marks(candidate, scope):
                matches[candidate.name] = scope
    for declaration in known().values():
        if declaration.nested_keys and _are_trees_of_keys(rows):
            return declaration
        if declaration.name not in matches:
            continue
        scope = matches[declaration.name]
        has_plain_parent = any(folded(key) in tier for key in scope.value for tier in TIERS["parent_id"])
        if declaration.id and has_plain_parent and _has_another_thread_key(declaration, scope):
            return Declaration(name=declaration.name, two_levels=declaration.two_levels)
        return declaration
    return known()[GENERAL]


def _is_found(path: str, scopes: Iterable[Scope]) -> bool:
    return any(paths.value_at(scope, path) is not paths.ABSENT for scope in scopes)


def has_path(rows: list[dict[str, Any]], path: str) -> bool:
    """Say whether a table's first rows have a column, or a path at any depth."""
    if any(path in row for row in rows):
        return True
    return _is_found(path, islice(objects_in(rows), _MOST_OBJECTS))


def _of_paths(columns: dict[str, str], scopes: list[Scope]) -> Declaration | None:
    """Give a declaration for --columns that lead into nested values. Other roles have their usual names."""
    for role, path in columns.items():
        if role == AUTHOR or not re.search(r"[.\[]", path):  # The general rules follow an author's path themselves.
            continue
        holder = next((scope.value for scope in scopes if _is_found(path, [scope])), None)
        if holder is None:
            continue
        keys = paths.spellings(tuple(holder))
        if folded(path) in keys:  # It is the plain name of a column.
            continue
        roles: dict[str, Any] = {}
        for role in ROLES:
            usual = [name for tier in TIERS[role] for name in sorted(tier)]
            if role == "id":
                usual.insert(0, "uri" if folded(columns.get("parent_id", "")).endswith("uri") else "id")
            if role == "created_utc":
                usual += [name for name in GUESSES[role] if "creat" in name or "publish" in name]
            roles[role] = tuple(keys[name] for name in usual if name in keys)
        roles |= columns
        if not (roles["id"] and roles["parent_id"]):
            role = "parent_id" if roles["id"] else "id"
            raise Unfit(f"has no {role} beside {path!r}. Give its path too, with --columns {role}=NAME")
        return Declaration(name=GENERAL, reddit=True, **roles)
    return None


def declaration_for(rows: list[dict[str, Any]], options: ReadOptions) -> Declaration:
    """Give the declaration for a table, from its first rows. Raises Unfit if --layout gives one that it has not."""
    scopes = list(islice(objects_in(rows), _MOST_OBJECTS))
    if options.layout:
        declaration = declared(options.layout)
    else:
        declaration = _recognised(rows, scopes)
        if declaration.nested_keys and any(options.columns.values()):
            declaration = known()[GENERAL]  # A tree of keys has no columns to name.
    if not declaration.reads_alone:
        return _of_paths(options.columns, scopes) or declaration
    paths_of_trees = [path for role, path in options.columns.items() if path and role != AUTHOR]
    if not all(_is_found(path, scopes) for path in paths_of_trees):
        if not options.layout:
            return known()[GENERAL]  # Whose rules say which column is lacking.
        raise Unfit(f"lacks a column that --columns names, so it cannot be read as {declaration.name}")
    if declaration.nested_keys and not _are_trees_of_keys(rows):
        raise Unfit(f"is not a tree of keys, so it does not have the layout {declaration.name}. Leave --layout out")
    if options.columns:
        return replace(declaration, **options.columns)
    return declaration


def has_vague_times(rows: list[dict[str, Any]]) -> bool:
    """Say whether a table's first rows have a key such as `date`, which is only guessed to hold their times."""
    keys: set[str] = set()
    for scope in islice(objects_in(rows), _MOST_OBJECTS):
        keys.update(scope.value)
    return not set(map(folded, keys)).isdisjoint(GUESSES["created_utc"])


def _keys_in(expressions: Iterable[str]) -> set[str]:
    keys: set[str] = set()
    for path in chain.from_iterable(map(paths.paths_in, expressions)):
        keys.update(paths.keys_in(path), paths.first_keys(path))
    return keys


def keys_of(declaration: Declaration) -> set[str]:
    """Give the folded name of every key that a declaration reads for its trees."""
    return _keys_in(declaration.expressions())


def keys_of_roles(declaration: Declaration, roles: Iterable[str]) -> set[str]:
    """Give the folded name of every key that a declaration reads for some roles."""
    return _keys_in(chain.from_iterable(map(declaration.places_of, roles)))


@cache
def known_keys() -> frozenset[str]:
    """Give the keys that all known layouts read for their trees."""
    return frozenset().union(*map(keys_of, known().values()))


@cache
def author_keys() -> frozenset[str]:
    """Give the keys under which an author is looked for, in any known layout or in none."""
    keys = set(ALL_NAMES)
    for declaration in known().values():
        keys |= keys_of_roles(declaration, [AUTHOR])
    return frozenset(keys)


def keys_named_by(options: ReadOptions) -> list[str]:
    """Give the keys that the user's options name, as they are written."""
    expressions = list(options.columns.values())
    if options.layout:
        declaration = declared(options.layout)
        expressions += [*declaration.expressions(), *declaration.places_of(AUTHOR)]
    keys = list(options.columns.values())
    for path in chain.from_iterable(map(paths.paths_in, expressions)):
        keys += [path, *re.findall(r"[^.\[\]=]+", path)]
    return keys


def is_declared_header(cells: Sequence[str]) -> bool:
    """Say whether some cells are the names of a known layout's columns."""
    scope = Scope(dict.fromkeys(cells))
    return any(_has_marks(candidate, scope) for candidate in _candidates(tuple(cells)))
