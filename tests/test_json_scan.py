"""The compiled JSON scanner, against Python's parser."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade_udfs.readers.formats.byte_search import find_byte
from cascade_udfs.readers.formats.json import rows as json_rows
from cascade_udfs.readers.formats.json.scan import DECIMAL, INTEGER, MISSING, NULL, OTHER, TEXT, Scanner
from tests.archives import comment, json_lines, read

KEYS = ["id", "ie", "", "parent_id", "é", "k" * 34]
SCANNER = Scanner(KEYS)
PIECES = [*'{}[]",:\\ \t\r\0-+.eE019u/é\x7f', "null", "true", "false", "nul", "\\u00e9", "\\ud83d", "\\u12g", '"id":']

names = st.sampled_from([*KEYS, "i", "idx", "kk", "k" * 66, '"'])
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text('at_ "\\\n{é', max_size=70)
values = st.recursive(scalars, lambda value: st.lists(value, max_size=3) | st.dictionaries(names, value, max_size=3))
objects = st.dictionaries(names, values, max_size=6)
styles = st.fixed_dictionaries(
    {"ensure_ascii": st.booleans(), "separators": st.sampled_from([(",", ":"), (", ", ": "), ("\t,\r", " : ")])}
)


class Number(str):
    """As it was written."""


def assert_agrees(lines):
    """Each line that the scanner takes is valid, and has the values that it says. Returns their places."""
    text = "".join(line + "\n" for line in lines).encode()
    places, kinds, cells, _, bounds = SCANNER.scan(text, len(lines))
    assert bounds.tolist() == [0, *np.cumsum([len(line.encode()) + 1 for line in lines])]
    found = iter(zip(kinds.ravel(), cells.to_pylist(), strict=True))
    for place in places:
        row = json.loads(lines[place], parse_int=Number, parse_float=Number, parse_constant=pytest.fail)
        for key in KEYS:
            (kind, cell), value = next(found), row.get(key)
            assert (kind == MISSING, kind == NULL) == (key not in row, key in row and value is None)
            if kind in (TEXT, INTEGER, DECIMAL):
                assert value == cell and type(value) is (str if kind == TEXT else Number)
                assert kind == TEXT or cell.replace(".", "", int(kind == DECIMAL)).isdigit()
    return places.tolist()


@given(st.lists(objects, min_size=1, max_size=4), styles)
def test_fuzzed_objects_are_all_taken_if_they_are_plain(rows, style):
    lines = [json.dumps(row, **style) for row in rows]

    def is_plain(row, line):
        keys = json.dumps(list(row), ensure_ascii=style["ensure_ascii"])
        may_nest_a_comment = '"parent_id"' in json.dumps(
            [value for value in row.values() if not isinstance(value, str)]
        )
        return not may_nest_a_comment and "\\" not in keys and "NaN" not in line and "Infinity" not in line

    assert assert_agrees(lines) == [place for place, row in enumerate(rows) if is_plain(row, lines[place])]


@given(objects, styles, st.randoms(use_true_random=True))
def test_fuzzed_lines_are_never_misread(row, style, rng):
    line, lines = json.dumps(row, **style), []
    for _ in range(100):
        start = rng.randrange(len(line) + 1)
        end = start + rng.choice([0, 0, 1, 1, 2, 5, len(line)])
        lines.append(line[:start] + "".join(rng.choices(PIECES, k=rng.randrange(3))) + line[end:])
    assert_agrees(lines)


def assert_read_as_if_alone(lines):
    """What earlier lines held changes nothing of how a line is read."""
    lines = [*lines, " " * 200]  # Nothing is compared near the end of a text.
    together = SCANNER.scan("".join(line + "\n" for line in lines).encode(), len(lines))
    alone = [SCANNER.scan(f"{line}\n".encode(), 1) for line in lines]
    assert assert_agrees(lines) == [place for place, each in enumerate(alone) if len(each.places)]
    assert together.signatures.tolist() == [signature for each in alone for signature in each.signatures]


def test_members_that_repeat_are_passed_over_only_if_every_byte_does():
    members = {"likes": None, "long": "x" * 70, "id": "a", "meta": {"ie": [1]}, "n": 10, "ie": 5, "last": True}
    line = json.dumps(members, separators=(",", ":"))
    for other in ('"', ",", "1", "}", ""):
        lines = []
        for place in range(len(line)):
            lines += [line, line[:place] + other + line[place + 1 :]]
        assert_read_as_if_alone(lines)


@given(objects, st.lists(objects, max_size=6), styles)
def test_fuzzed_rows_that_share_members_are_read_as_if_alone(shared, changes, style):
    assert_read_as_if_alone([json.dumps(shared | change, **style) for change in changes])


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        *[('"t1_a"', TEXT), ('""', TEXT), ("0", INTEGER), ("1" * 30, INTEGER), ("1136074029.5", DECIMAL)],
        *[(value, OTHER) for value in ("1136074029.99999999", "-1", "1e5", '"\\u0061"', '"é"', "[]", "{}", "true")],
        ('1,"id":null', NULL),
    ],
)
def test_kinds(value, kind):
    assert SCANNER.scan(f'{{"id":{value}}}'.encode(), 1).kinds[0, 0] == kind


def test_deep_nesting_and_an_escaped_key_are_left_to_the_parser():
    nested = ['{"a":' + "[" * depth + "]" * depth + "}" for depth in (50, 64, 200)]
    assert assert_agrees([*nested, '{"\\u0069d":"a"}', '{"a":{"\\u0069d":"a"}}', "{}{}", "[]", "1", ""]) == [0, 4]


def test_a_search_finds_a_byte_at_any_place_and_stays_within_the_text():
    for size in range(100):
        text = np.frombuffer(b"\xff" * size + b",", np.uint8)
        assert {find_byte(text, start, (44, 59), 32) for start in range(size + 1)} == {size}
        assert find_byte(text[:-1], 0, (44, 59), 32) == size


def test_a_dump_needs_no_second_reading_and_gives_the_same_rows_with_one(tmp_path, monkeypatch):
    rows = [comment(f"c{n}", [None, "t3_p", 1234][n % 3], time=[7e8, "700000000"][n % 2], body="é\n") for n in range(9)]
    content = json_lines([*rows, {"id": "p", "title": "é", "created_utc": 700000000, "subreddit": None}])
    with monkeypatch.context() as patch:
        patch.setattr(json_rows.FlatRows, "_parsed_cells", None)
        scanned = read(tmp_path / "file", content)
    parsed = read(tmp_path / "file", content.replace(b'"id"', b'"\\u0069d"'))
    assert len(scanned[0]) == 10 and (scanned[0], scanned[1].repairs) == (parsed[0], parsed[1].repairs)
