"""pandas' JSON, Feather, ambiguous dates, and files that are refused with a command that converts them."""

import gzip
import io
import json
import os
import pickle
import shlex
import shutil
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import feather

import cascade_udfs as cu
from cascade_udfs.errors import Damage
from cascade_udfs.readers.formats.json import by_column, large
from tests.archives import JANUARY, comment, read, stored
from tests.test_damage import mutations
from tests.test_nested import keys, values

ROWS = [
    comment("kc00001", "t3_18abcde", "t3_18abcde", JANUARY + 5),
    comment("kc00002", "t1_kc00001", "t3_18abcde", JANUARY + 6),
    comment("kc00003", "t1_kc00002", "t3_18abcde", JANUARY + 7),
]
FRAME = pd.DataFrame(ROWS)
DATED = FRAME.assign(created_utc=pd.to_datetime(FRAME.created_utc, unit="s"))
FUZZ_EXAMPLES = settings().max_examples // 3
HOSTILE_NAME = 'it\'s $(touch x) "a" file'


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "file"


def feather_bytes(frame, **options):
    sink = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        feather.write_feather(frame, sink, **options)
    return sink.getvalue()


def arrow_stream(frame):
    table, sink = pa.Table.from_pandas(frame), io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table, 2)
    return sink.getvalue()


FORMS = {
    "columns": lambda frame: frame.to_json().encode(),
    "indented": lambda frame: frame.to_json(indent=2, date_format="iso").encode(),
    "split": lambda frame: frame.to_json(orient="split").encode(),
    "index": lambda frame: frame.to_json(orient="index").encode(),
    "table": lambda frame: frame.to_json(orient="table").encode(),
    "records": lambda frame: frame.to_json(orient="records").encode(),
    "lists": lambda frame: json.dumps(frame.to_dict("list"), default=str).encode(),
    "appended": lambda frame: f"{frame[:2].to_json()}\n{frame[2:].to_json()}\n".encode(),
    "feather 1": lambda frame: feather_bytes(frame.reset_index(drop=True), version=1),
    "feather": lambda frame: feather_bytes(frame, compression="uncompressed", chunksize=2),
    "feather lz4": lambda frame: feather_bytes(frame, compression="lz4"),
    "feather zstd": lambda frame: feather_bytes(frame, compression="zstd"),
    "arrow stream": arrow_stream,
}
FRAMES = {
    "plain": FRAME,
    "times as dates": DATED,
    "times with a zone": DATED.assign(created_utc=DATED.created_utc.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    "filtered": FRAME.set_axis([70001, 3, 12]),
    "categories": FRAME.astype({"subreddit": "category", "link_id": "category"}),
    "with text": FRAME.assign(body=['}, "x": {', None, "é\\"], score=[1, None, 2.5]).iloc[:, ::-1],
}


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_rows(file, form, frame):
    found, tally = read(file, FORMS[form](FRAMES[frame]))
    assert (found, tally.damage) == (stored(ROWS), None)


@pytest.mark.parametrize("form", FORMS)
def test_integer_ids_that_became_floats_are_read_only_while_they_are_whole(file, form):
    def numbered(first):
        ids = [first, first + 1, first + 2]
        return pd.DataFrame({"link_id": 5, "id": ids, "parent_id": [None, *ids[:2]]})

    first = 10**15
    found = read(file, FORMS[form](numbered(first)), ids="opaque")[0]
    assert [row[2] for row in sorted(found)] == [None, str(first), str(first + 1)]
    assert "as floats" in read(file, FORMS[form](numbered(10**18)), ids="opaque")[1].damage


@pytest.mark.parametrize("form", ["columns", "split", "feather"])
def test_ids_may_be_the_index(file, form):
    assert read(file, FORMS[form](FRAME.set_index("id")))[0] == stored(ROWS)


def test_row_numbers_are_not_taken_for_ids(file):
    assert "no id column" in read(file, pd.DataFrame({"link_id": 9, "parent_id": [9, 0, 1]}).to_json())[1].damage


def test_cells_are_matched_by_label_and_never_by_place(file):
    table = json.loads(FRAME.to_json())
    table["id"] = {label: table["id"][label] for label in "021"}
    assert sorted(read(file, json.dumps(table))[0]) == stored(ROWS)
    del table["parent_id"]["1"]
    assert "same rows" in read(file, json.dumps(table))[1].damage


def test_rows_with_no_names_are_refused(file):
    assert "no column names" in read(file, FRAME.to_json(orient="values"))[1].damage


@pytest.mark.parametrize("form", ["columns", "split", "feather 1", "feather lz4", "arrow stream"])
def test_many_rows_in_a_zip(file, form):
    rows = [comment(f"k{n}", f"t1_k{n // 2}", "t3_p", JANUARY + n) for n in range(1, 11_000)]
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("comments", FORMS[form](pd.DataFrame(rows)))
    assert read(file)[0] == stored(rows)


def test_a_struct_in_feather_gives_its_fields(file):
    frame = FRAME.drop(columns="subreddit")
    frame.insert(0, "meta", [{"score": 1, "subreddit": row["subreddit"]} for row in ROWS])
    assert read(file, feather_bytes(frame))[0] == stored(ROWS)


@pytest.mark.parametrize("form", ["columns", "split", "feather 1", "feather", "arrow stream"])
def test_a_file_that_is_cut_is_refused(file, form):
    content = FORMS[form](FRAME)
    for length in range(1, len(content), 37):
        assert read(file, content[:length])[1].damage, length


@pytest.mark.parametrize("form", ["columns", "split", "lists", "feather 1", "feather", "feather lz4", "arrow stream"])
@settings(max_examples=FUZZ_EXAMPLES)
@given(data=st.data())
def test_fuzzed_files_never_crash(file, form, data):
    content = bytearray(FORMS[form](DATED.astype({"subreddit": "category"})))
    if content.startswith(b"{"):
        content = data.draw(mutations(content))
    else:  # Bytes that moved would be refused at the footer.
        for place in data.draw(st.lists(st.integers(0, len(content) - 1), min_size=1, max_size=4)):
            content[place] = data.draw(st.integers(0, 255))
    found, tally = read(file, bytes(content))
    assert len(found) == tally.comments + tally.posts


@pytest.mark.parametrize("form", ["csv", "nested"])
def test_ambiguous_dates_under_a_vague_name(file, form):
    def content(*dates):
        frame = FRAME.drop(columns="created_utc").assign(date=dates)
        return frame.to_csv() if form == "csv" else json.dumps({"comments": frame.to_dict("records")})

    found, tally = read(file, content("01-02-2017", "01-03-2017", "01-04-2017"))
    assert tally.damage is None and [row[3] for row in found] == [None] * 3
    assert any("ambiguous" in note and "--date-order" in note for note in tally.notes)
    damage = read(file, columns={"created_utc": "date"})[1].damage
    assert "ambiguous" in damage and "--date-order" in damage
    assert not any("no time column" in note for note in tally.notes)
    days = [JANUARY // 86_400 * 86_400 + 86_400 * day for day in (1, 2, 3)]
    assert [row[3] for row in read(file, date_order="mdy")[0]] == days
    assert read(file, content("01-02-2017", "01-03-2017", "01-24-2017"))[0][0][3] == days[0]
    assert read(file, content("soon", "", "later"))[1].damage is None


def converted(folder, content, what, *columns, **options):
    """Run the command that a refusal shows in a shell, and read what it writes."""
    path = folder / HOSTILE_NAME
    damage = read(path, content, **options)[1].damage
    assert what in damage
    command = damage.partition("instead: ")[2].replace(" FILE", " " + shlex.quote(str(path)))
    command = command.replace("ID_COLUMN PARENT_COLUMN", " ".join(columns))
    search_path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(command, shell=True, check=True, cwd=folder, env=os.environ | {"PATH": search_path})
    (result,) = set(folder.iterdir()) - {path}
    found, tally = read(result, **options)
    assert tally.damage is None
    return found


def saved(path, write):
    write(path)
    content = path.read_bytes()
    path.unlink()
    return content


def write_duckdb(path):
    with duckdb.connect(path) as database:
        database.from_df(FRAME).create("comments")


WRITERS = {
    "pickle": DATED.to_pickle,
    "Stata": lambda path: DATED.to_stata(path, version=118),
    "ORC": FRAME.to_orc,
    "XML": lambda path: FRAME.to_xml(path, parser="etree"),
    "DuckDB": write_duckdb,
}


@pytest.mark.parametrize("what", WRITERS)
def test_the_command_converts_a_table(tmp_path, what):
    assert converted(tmp_path, saved(tmp_path / "made", WRITERS[what]), what) == stored(ROWS)


@pytest.mark.parametrize("form", ["columns", "split"])
def test_the_command_converts_a_table_that_is_past_the_limit(tmp_path, form, monkeypatch):
    content = FORMS[form](FRAME)
    monkeypatch.setattr(by_column, "MAX_JSON_TABLE_BYTES", len(content) - 10)
    monkeypatch.setattr(by_column, "_LOOK_AHEAD", 50)
    assert converted(tmp_path, content, "past the limit") == stored(ROWS)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("saving", ["save(d, n, file=f)", "saveRDS(d, f)", "saveRDS(list(comments=d, n=n), f)"])
def test_the_command_converts_r_data(tmp_path, saving):
    def write(path):
        table = "data.frame(link_id=7, id=c(1e5, 2e5), parent_id=c(NA, 1e5), tags=I(list(1, 2:3)))"
        subprocess.run(["Rscript", "-e", f"f <- commandArgs(TRUE); n <- 1; d <- {table}; {saving}", path], check=True)

    found = converted(tmp_path, saved(tmp_path / "made", write), "R data", ids="opaque")
    assert [row[:3] for row in found] == [("7", "100000", None), ("7", "200000", "100000")]


def test_the_command_converts_a_mailbox(tmp_path):
    headers = ["", "In-Reply-To: <m0@x> (from A)\n", "References: <m0@x>\n <m1@x>\n"]
    mails = [
        f"From a at x  Sun Jan  1 01:00:00 2017\nDate: Sun, 1 Jan 2017 01:00:00 +0100\n"
        f"{more}Message-ID: <m{n}@x>\n\nHi\n\n"
        for n, more in enumerate(headers)
    ]
    found = converted(tmp_path, "".join(mails), "mailbox", ids="opaque")
    assert [row[:3] for row in found] == [("m0@x", None, None), ("m0@x", "m1@x", None), ("m0@x", "m2@x", "m1@x")]
    assert found[0][3] == 1483228800


def test_the_command_converts_a_tree_of_retweets(tmp_path):
    nodes = [["ROOT", "ROOT", "0.0"], ["1", "9", "0.0"], ["2", "9", "1.5"], ["3", "9", "2.0"]]
    text = "".join(f"{nodes[n]}->{nodes[n + 1]}\n" for n in range(3))
    found = converted(tmp_path, text, "Twitter15", ids="opaque")
    assert [row[1:3] for row in found] == [(None, None), ("2/9/1.5", None), ("3/9/2.0", "2/9/1.5")]


@pytest.mark.parametrize("method", ["to_csv", "to_parquet"])
def test_the_command_finds_parents_that_became_floats(tmp_path, method):
    ids = [1990000000000000001 + 1300000007 * n for n in range(3)]
    frame = pd.DataFrame({"link_id": ids[0], "id": ids, "reply_to": [None, *ids[:2]]})
    found = converted(tmp_path, getattr(frame, method)(), "as floats", "id", "reply_to", ids="opaque")
    assert [row[1:3] for row in found] == [(None, None), (str(ids[1]), None), (str(ids[2]), str(ids[1]))]


@pytest.mark.parametrize("protocol", range(6))
def test_a_pickle_is_never_loaded(tmp_path, protocol):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "loaded"),)

    for value in ([MakesFolder()], {"a": MakesFolder()}, FRAME):
        assert "pickle" in read(tmp_path / "file", gzip.compress(pickle.dumps(value, protocol)))[1].damage
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("start", "what"),
    [
        (b"RDX3\nX\n", "R data"),
        (b"X\n\0\0\0\3", "R data"),
        (b'<?xml version="1.0"?>\n<Error><Code>AccessDenied', "server's error"),
        (b'<?xml version="1.0"?>\n<graphml>', "GraphML"),
        (b"--\n-- PostgreSQL database dump\n", "SQL dump"),
        (gzip.compress(b"ARROW1\0\0", mtime=0), "Unpack it"),
    ],
)
def test_other_files_are_named(file, start, what):
    assert what in read(file, start)[1].damage


def test_a_title_that_starts_like_a_mailbox_is_a_title(file):
    assert read(file, "From Reddit, at 10:30\n" + FRAME.to_csv())[0] == stored(ROWS)


@settings(max_examples=FUZZ_EXAMPLES)
@given(st.lists(st.dictionaries(keys, values, max_size=5) | st.sampled_from(ROWS), min_size=3), st.data())
def test_small_objects_parsed_whole_give_what_their_tokens_do(objects, data):
    def skeleton(text, small_bytes):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(large, "_GIVEN_OUT_PAST", 6)  # More than any collection within the objects has.
            patch.setattr(large, "_SMALL_BYTES", small_bytes)
            try:
                return json.dumps(list(large.Skeleton([text], 1).values()))
            except Damage as damage:
                return str(damage)

    objects = [{"id": "a"}] * 6 + objects
    for value in (objects, dict(enumerate(objects))):
        text = json.dumps(value, indent=1).encode()
        assert skeleton(text, 1 << 14) == skeleton(text, 0)
        spoilt = data.draw(mutations(text))
        assert skeleton(spoilt, 1 << 14) == skeleton(spoilt, 0)


def test_the_limit_counts_small_objects(monkeypatch):
    monkeypatch.setattr(large, "MAX_HELD_OBJECTS", 4001)
    comments = [{"id": "a", "replies": []}] * 2000
    assert len(list(large.Skeleton([json.dumps(comments).encode()], 1).values())) == 1
    with pytest.raises(Damage, match="more than 4,001 objects"):
        list(large.Skeleton([json.dumps([*comments, {"id": "b"}]).encode()], 1).values())


@pytest.mark.parametrize("name", ["pandas_columns.json", "pandas.feather", "communalytic.csv"])
def test_real_files(data, name):
    wanted = pd.read_csv(data / "expected/layouts.csv", float_precision="round_trip")
    with warnings.catch_warnings(action="ignore"):
        found = cu.measure_cascades(data / "layouts" / name, date_order="mdy")
    assert sorted(found.virality) == sorted(wanted.virality[wanted.input == name])
