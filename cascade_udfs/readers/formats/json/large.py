"""A JSON value that is too long or too deep for a library's parser, read as a stream and with no recursion.

Only its *skeleton* is kept: long texts are cut, and values under keys that mean nothing here are dropped.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.names import folded
from cascade_udfs.readers.formats.json.shapes import is_meaningful, stands_alone
from cascade_udfs.readers.layouts.recognising import author_keys
from cascade_udfs.readers.options import MAX_HELD_OBJECTS, MAX_JSON_DEPTH, MAX_LINE_BYTES
from cascade_udfs.readers.stream import corrupt, cut_short, too_long

_STRING = rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
_SCALAR = rb"-?(?:\d++(?:\.\d++)?(?:[eE][-+]?\d++)?|Infinity)(?=[\s,\]}])|true|false|null|NaN"
_MEMBER = re.compile(
    rb"\s*+(?:(?P<end>[\]}])|(?P<comma>,)?\s*+(?:(?P<key>%s)\s*+:\s*+)?(?P<value>[\[{]|%s(?=\s*+[,\]}])|%s))"
    % (_STRING, _STRING, _SCALAR),
    re.DOTALL,
)
_UNFINISHED = re.compile(
    rb'\s*+,?\s*+(?:%s\s*+(?::\s*+)?)?(?:%s\s*+|"[^"\\]*+(?:\\.[^"\\]*+)*+\\?|[\w.+-]{0,400})' % (_STRING, _STRING),
    re.DOTALL,
)
# An object within a list or under a key, with at most three levels inside it. Its parser checks the syntax.
_FLAT = rb'[^"\[\]{}]++|%s' % _STRING
_INSIDE = rb"(?:%s)*+" % _FLAT
for _ in range(3):
    _INSIDE = rb"(?:%s|[\[{]%s[\]}])*+" % (_FLAT, _INSIDE)
_SMALL = re.compile(rb"\s*+,\s*+(?:(%s)\s*+:\s*+)?(\{%s\})" % (_STRING, _INSIDE), re.DOTALL)
_SMALL_BYTES = 1 << 14
_LONGEST_KEPT = 2000
_GIVEN_OUT_PAST = 1000  # Items of one list.
_DECODER = json.JSONDecoder(strict=False)


class TooDeep(Damage):
    """A value that is nested past MAX_JSON_DEPTH."""


class _Plan(NamedTuple):
    """What is done with every object that has one set of keys."""

    unwanted: frozenset[str]  # The keys under which a plain value is dropped.
    may_stand_alone: bool


class Skeleton:
    """Reads one value from the start of some chunks. Afterwards, `rest` and `line` say where it ended."""

    def __init__(self, chunks: Iterable[bytes], line: int, chosen: Iterable[str] = ()) -> None:
        self._chunks, self._text, self._place, self._counted = iter(chunks), b"", 0, 0
        self._line, self._chosen, self._keys = line, set(chosen), dict[bytes, tuple[str, bool]]()
        self._plans: dict[tuple[str, ...], _Plan] = {}
        self._held = 0  # Objects and lists.

    @property
    def line(self) -> int:
        """That of the next byte."""
        self._line += self._text.count(b"\n", self._counted, self._place)
        self._counted = self._place
        return self._line

    @property
    def rest(self) -> bytes:
        """What was taken from the chunks and not used."""
        return self._text[self._place :]

    def _member(self) -> re.Match[bytes]:
        while not (member := _MEMBER.match(self._text, self._place)):
            line, parts, held = self.line, [self.rest], len(self._text) - self._place
            if not _UNFINISHED.fullmatch(parts[0]):
                raise corrupt("JSON", f"its syntax breaks on line {line:,}")
            if held > MAX_LINE_BYTES:
                raise too_long(line)
            self._text, self._place, self._counted, size = b"", 0, 0, held
            while size <= min(2 * held, MAX_LINE_BYTES) and (chunk := next(self._chunks, None)) is not None:
                parts.append(chunk)
                size += len(chunk)
            if size == held:
                raise cut_short(f"inside a JSON value, on line {line:,}")
            self._text = b"".join(parts)
        self._place = member.end()
        return member

    def _decoded(self, literal: bytes) -> Any:
        try:
            return "…" if len(literal) > _LONGEST_KEPT else _DECODER.decode(literal.decode(errors="replace"))
        except ValueError:
            raise corrupt("JSON", f"a value on line {self.line:,} cannot be read") from None

    def _is_wanted(self, key: str) -> bool:
        return is_meaningful(key) or key in self._chosen or folded(key) in author_keys()

    def _key(self, literal: bytes) -> tuple[str, bool]:
        """The key, and whether a plain value under it is kept."""
        if literal not in self._keys:
            if len(self._keys) > 10_000:
                self._keys.clear()
            key = self._decoded(literal)
            self._keys[literal] = key, self._is_wanted(key)
        return self._keys[literal]

    def _plan(self, value: dict[str, Any]) -> _Plan:
        keys = tuple(value)
        plan = self._plans.get(keys)
        if plan is None:
            if len(self._plans) > 10_000:
                self._plans.clear()
            unwanted = frozenset(key for key in keys if not self._is_wanted(key))
            may_stand_alone = "data" in value or bool(stands_alone(dict.fromkeys(keys, "filled")))
            plan = self._plans[keys] = _Plan(unwanted, may_stand_alone)
        return plan

    def _pruned(self, value: Any) -> Any:
        """Give the skeleton of a small value that was parsed whole, and count what is held of it."""
        if type(value) is str and len(value) > _LONGEST_KEPT:
            return "…"
        if type(value) is list:
            items = [self._pruned(item) for item in value]
            items = [item for item in items if item not in ({}, [])]
            self._held += bool(items)
            return items
        if type(value) is not dict:
            return value
        unwanted = self._plan(value).unwanted
        kept = {}
        for key, inner in value.items():
            if type(inner) is dict or type(inner) is list:
                inner = self._pruned(inner)
                if inner or is_meaningful(key):
                    kept[key] = inner
                    self._held += not inner
            elif key not in unwanted:
                kept[key] = "…" if type(inner) is str and len(inner) > _LONGEST_KEPT else inner
        self._held += bool(kept)
        return kept

    def _small_objects(self, holder: Any) -> Iterator[tuple[int, Any]]:
        """Add the holder's next members while they are small objects, which a library parses several times faster.

        Those that need no context are given out instead. Whatever is odd is left to be read a token at a time.
        """
        is_keyed = isinstance(holder, dict)
        while self._held <= MAX_HELD_OBJECTS:
            small = _SMALL.match(self._text, self._place, self._place + _SMALL_BYTES)
            if not small or bool(small[1]) != is_keyed:
                return
            try:
                whole = msgspec.json.decode(small[2])
                key = msgspec.json.decode(small[1]) if is_keyed else ""
            except ValueError:
                return
            held_before = self._held
            value = self._pruned(whole)
            if self._plan(whole).may_stand_alone and stands_alone(value):
                self._held, self._place = held_before, small.start(2)
                yield self.line, value
            elif is_keyed and (value or is_meaningful(key)):
                holder[key] = value
            elif value:
                holder.append(value)
            self._place = small.end()

    def values(self) -> Iterator[tuple[int, Any]]:
        """With their lines: the items of its long lists that need no context, and then the rest of the value."""
        opened: list[tuple[Any, str, int, int]] = []  # Each with its key, its line and the objects held before it.
        is_first = True
        while True:
            holder: Any = opened[-1][0] if opened else None
            if holder and len(holder) >= _GIVEN_OUT_PAST:
                yield from self._small_objects(holder)
                self._check(len(opened))
            member = self._member()
            if member["end"]:
                is_sound = isinstance(holder, dict if member["end"] == b"}" else list)
            else:
                is_sound = bool(member["key"]) == isinstance(holder, dict) and bool(member["comma"]) != is_first
            if not is_sound or not (opened or member["value"] in (b"{", b"[")):
                raise corrupt("JSON", f"its syntax breaks on line {self.line:,}")
            key, is_kept = self._key(member["key"]) if member["key"] else ("", bool(opened) and len(holder) < 10**5)
            is_first = member["value"] in (b"{", b"[")
            if is_first:
                opened.append(({} if member["value"] == b"{" else [], key, self.line, self._held))
                self._held += 1
                self._check(len(opened))
                continue
            if member["end"]:
                value, key, line, held_before = opened.pop()
                if not opened:
                    yield line, value
                    return
                holder, is_kept = opened[-1][0], bool(value) or is_meaningful(key)
                is_alone = len(holder) >= _GIVEN_OUT_PAST and stands_alone(value)
                if is_alone:
                    yield line, value
                if is_alone or not is_kept:
                    self._held = held_before
                    continue
            elif is_kept:
                value = self._decoded(member["value"])
            else:
                continue
            if isinstance(holder, dict):
                holder[key] = value
            else:
                holder.append(value)

    def _check(self, depth: int) -> None:
        if depth > MAX_JSON_DEPTH:
            raise TooDeep(f"is nested past the limit of {MAX_JSON_DEPTH:,} levels on line {self.line:,}")
        if self._held > MAX_HELD_OBJECTS:
            raise Damage(
                f"has more than {MAX_HELD_OBJECTS:,} objects in the one JSON value at line {self.line:,}. "
                "Save one post or one comment on each line"
            )
