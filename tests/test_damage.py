"""Files that must be refused, and fuzzing: no bytes make a reader crash, hang or pass a cut file for whole."""

import csv
import gc
import gzip
import io
import json
import sqlite3
import tracemalloc
import zipfile

import psutil
import pytest
import zstandard
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from cascade_udfs.readers import read as reading
from cascade_udfs.readers.formats.csv_scan import Dialect, scan
from cascade_udfs.readers.formats.json.array import element_blocks
from cascade_udfs.readers.options import MAX_LINE_BYTES
from tests.archives import COMPRESSIONS, comment, delimited, json_lines, read, stored, untidy_rows, zst_blocks, zstd
from tests.test_forms import FORMS, parquet

ROWS = [row for row in untidy_rows(seed=2, threads=12) if "link_id" in row][:30]
LINES = json_lines(ROWS)
MANY = json_lines(untidy_rows(seed=3, threads=1500))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "RC_2017-01.zst"


@st.composite
def mutations(draw, content, alphabet=b"\0\n\r\",;\\{}[]:'()09-.e\xff "):
    damaged = bytearray(content)
    for _ in range(draw(st.integers(1, 5))):
        start = draw(st.integers(0, len(damaged)))
        junk = draw(st.binary(max_size=4) | st.lists(st.sampled_from(alphabet), max_size=6).map(bytes))
        damaged[start : start + draw(st.sampled_from([0, 1, len(junk), 40]))] = junk
    return bytes(damaged)


@pytest.mark.parametrize("form", [*COMPRESSIONS, "array", "parquet"])
def test_a_file_cut_anywhere_is_refused(file, form):
    content = FORMS[form](ROWS)
    for length in {*range(12), *range(12, len(content), 53), *range(len(content) - 12, len(content))}:
        found, tally = read(file, content[:length])
        assert tally.damage, length
        assert found == stored(ROWS)[: len(found)]


@pytest.mark.parametrize("name", COMPRESSIONS)
def test_a_hole_a_flipped_bit_or_a_broken_second_member_is_refused(file, name):
    content = COMPRESSIONS[name](MANY)
    middle = len(content) // 2
    assert read(file, content[:middle] + bytes(len(content) - middle))[1].damage
    assert read(file, content[:middle] + bytes([content[middle] ^ 4]) + content[middle + 1 :])[1].damage
    assert read(file, content + b"?" + content[1:])[1].damage
    assert "only zeros" in read(file, content + bytes(100_000))[1].damage


def test_the_rows_before_a_cut_can_be_salvaged(file):
    whole, _ = read(file, MANY)
    for content in (zstd(MANY), zst_blocks(MANY, 256), MANY):
        found, tally = read(file, content[: len(content) * 9 // 10])
        assert "cut short" in tally.damage and len(found) > 0.7 * len(whole) and found == whole[: len(found)]


def zipped(name):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(name, "x")
    return content.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table comments (id)")
    return connection.serialize()


REFUSALS = {
    "is empty": b"",
    "only zeros at its start": bytes(10_000),
    "only zeros in its last": LINES + bytes(20_000),
    "only zeros on part of line 2": LINES[:200] + bytes(20_000) + LINES[900:],
    "only zeros after line": delimited(ROWS).encode()[:300] + bytes(20_000) + delimited(ROWS).encode()[900:],
    "cut short: it ends inside line 31": delimited(ROWS).encode()[:-40],
    "inside quotes": b'id,link_id,parent_id,body\na,p,p,"and then',
    "second header": b"id,link_id,parent_id\na,p,p\nlink_id,id,parent_id\np,b,a\n",
    "SQLite": database(),
    "xlsx": zipped("[Content_Types].xml"),
    "zip archive": zipped("comments.csv"),
    "HTML": b"\n<!DOCTYPE html><html><title>404</title>",
    "git lfs pull": b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 12\n",
    "Parquet inside": gzip.compress(parquet(ROWS)),
    "no parent column": json_lines([{"id": "a", "link_id": "t3_p", "body": "x"}]),
    "no thread column": b"id,parent_id\na,b\n",
    "no id column": b'{"error": 404}',
    "not JSON, Parquet, or CSV": b"Some notes\non the data\n",
    "holds list": parquet([comment(["a"])]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_each_wrong_file_gets_its_own_message(file, message):
    assert message in read(file, REFUSALS[message])[1].damage


@pytest.mark.parametrize(
    "start", [b'{"a":"', b'[{"a":"', b'id,link_id,parent_id\n"', b"", LINES + b'{"a":"'], ids=range(5)
)
def test_an_endless_line_is_refused_in_bounded_memory(file, start):
    file.write_bytes(zstandard.compress(start) + zstandard.compress(b"x" * (1 << 24)) * 4000)  # 64 GB.
    tracemalloc.start()
    try:
        assert "limit of 64 MiB" in read(file)[1].damage
        assert tracemalloc.get_traced_memory()[1] < 6 * MAX_LINE_BYTES
    finally:
        tracemalloc.stop()


def test_a_file_that_grows_while_it_is_read_is_not_whole(file, monkeypatch):
    normalise = reading.normalise

    def growing(*arguments):
        file.write_bytes(LINES * 2)
        return normalise(*arguments)

    monkeypatch.setattr(reading, "normalise", growing)
    assert "still being written" in read(file, LINES)[1].damage


@pytest.mark.parametrize("form", ["lines", "array", "csv", "csv dates", "tsv", "zst_blocks", "UTF-16 tsv", "parquet"])
@given(data=st.data(), ids=st.sampled_from(["reddit", "opaque"]))
def test_fuzzed_files_end_with_every_row_counted(file, form, data, ids):
    content = FORMS[form](ROWS[:6])
    found, tally = read(
        file, data.draw(mutations(content if isinstance(content, bytes) else content.encode())), ids=ids
    )
    assert len(found) == tally.comments + tally.posts
    assert len(tally.rejects) == tally.rejected.total()


@given(st.binary(max_size=60))
def test_fuzzed_blocks_inside_sound_frames(file, block):
    frame = zstandard.compress(block)
    found, tally = read(file, len(frame).to_bytes(4, "little") + frame)
    assert not found and (tally.damage or not tally.rows)


@settings(max_examples=300)
@given(st.lists(st.lists(st.text('a,"\n', max_size=5), min_size=2, max_size=4), min_size=1, max_size=5))
def test_the_csv_scanner_agrees_with_pythons(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    records = scan(text.getvalue().encode(), True, 1, Dialect(ord(","), ord("\n")), [0, 1])
    assert records.cells.tolist() == list(map(len, rows))
    assert [column.to_pylist() for column in records.columns] == [
        [row[i].strip().encode() for row in rows] for i in (0, 1)
    ]


values = st.recursive(
    st.none() | st.integers() | st.text('a"\\[]{},'), lambda v: st.lists(v) | st.dictionaries(st.text("}"), v)
)


@given(st.lists(values, max_size=5), st.sampled_from([None, 1]), st.integers(1, 30))
def test_the_array_scanner_agrees_with_pythons(elements, indent, step):
    assume(elements)
    text = json.dumps(elements, indent=indent).encode()
    blocks = element_blocks(text[start : start + step] for start in range(0, len(text), step))
    assert [json.loads(line) for block in blocks for _, line in block.numbered()] == elements


@pytest.mark.parametrize(
    "spoil", [lambda rows: zstd(rows)[:-9], lambda rows: zstd(rows.replace(b"parent_id", b"x") * 30)]
)
def test_a_damaged_files_window_is_freed_before_the_next_is_opened(tmp_path, spoil):
    content = spoil(json_lines([comment("a")] * 9000))
    read(tmp_path / "f", content)
    gc.disable()
    try:
        before = psutil.Process().memory_info().vms
        assert all(read(tmp_path / "f")[1].damage for _ in range(2))
        assert psutil.Process().memory_info().vms - before < 2**31
    finally:
        gc.enable()
