"""One set of threads, in every form, gives one answer."""

import csv
import gzip
import io
import json
from datetime import UTC, datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.archives import COMPRESSIONS, JANUARY, b36, comment, delimited, json_lines, read, stored, zst_blocks, zstd

ALIASES = {"id": "Comment ID", "link_id": "submission_id", "parent_id": "Reply-To", "created_utc": "TIMESTAMP"}


@st.composite
def comments(draw):
    rows = []
    for number in range(draw(st.integers(1, 25))):
        link = f"t3_{draw(st.sampled_from(['1e5', '123456', 'abc']))}"
        parent = draw(st.sampled_from([link, *(f"t1_{row['id']}" for row in rows)]))
        subreddit = draw(st.sampled_from(["science", "null", "NaN", "u_some-name", "2007", None]))
        body = draw(st.text("ab ,;\t\"'\\\n\r{}[]é\u2028💀", max_size=12))
        rows.append(comment(b36(36**5 + number * 1001), parent, link, JANUARY + draw(st.integers(0, 10**8)), subreddit))
        rows[-1] = {"body": body, **rows[-1]}
    return rows


def renamed(rows):
    return [{ALIASES.get(key, key): value for key, value in row.items()} for row in rows]


def bare(rows):
    return [{**row, "link_id": row["link_id"][3:], "parent_id": row["parent_id"][3:]} for row in rows]


def timed(rows, *writers):
    return [{**row, "created_utc": writers[i % len(writers)](row["created_utc"])} for i, row in enumerate(rows)]


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def parquet(rows, **changes):
    table = pa.Table.from_pylist(rows)
    for name, change in changes.items():
        table = table.set_column(table.column_names.index(name), name, change(table[name]))
    sink = io.BytesIO()
    pq.write_table(table, sink, row_group_size=10)
    return sink.getvalue()


def sparks_csv(rows):
    def cell(value):
        return '"' + str(value or "").replace("\\", "\\\\").replace('"', '\\"') + '"'

    return "\n".join(",".join(map(cell, row)) for row in [rows[0], *(row.values() for row in rows)]) + "\n"


def in_two(content, compress):
    return compress(content[:41]) + compress(content[41:])


FORMS = {
    "lines": json_lines,
    **{name: lambda rows, c=compress: c(json_lines(rows)) for name, compress in COMPRESSIONS.items()},
    **{
        f"two {name} members": lambda rows, c=compress: in_two(json_lines(rows), c)
        for name, compress in COMPRESSIONS.items()
    },
    "skippable frame": lambda rows: b"\x50\x2a\x4d\x18\x02\0\0\0ab" + zstandard.compress(json_lines(rows)),
    "zst_blocks": lambda rows: zst_blocks(json_lines(rows)),
    "compressed twice": lambda rows: gzip.compress(zstd(json_lines(rows))),
    "no last newline": lambda rows: json_lines(rows)[:-1],
    "CRLF and a mark": lambda rows: b"\xef\xbb\xbf" + json_lines(rows).replace(b"\n", b"\r\n\r\n"),
    "NULs": lambda rows: b"\0" * 9 + json_lines(rows).replace(b"\n", b"\0\0\n\0"),
    "UTF-16 lines": lambda rows: json_lines(rows).decode().encode("utf-16"),
    "joined without newlines": lambda rows: json_lines(rows).replace(b"}\n{", b"}{"),
    "array": lambda rows: json.dumps(rows, ensure_ascii=False),
    "indented array": lambda rows: gzip.compress(json.dumps(rows, indent=2).encode()),
    "indented objects": lambda rows: "\n".join(json.dumps(row, indent=2) for row in rows),
    "aliases": lambda rows: json_lines(renamed(bare(rows))),
    "mixed times": lambda rows: json_lines(timed(rows, str, float, iso, lambda t: t * 1000 + 999, lambda t: t * 10**9)),
    "nulls left out": lambda rows: json_lines({k: v for k, v in row.items() if v is not None} for row in rows),
    "csv": delimited,
    "tsv": lambda rows: zstd(delimited(rows, delimiter="\t").encode()),
    "semicolons": lambda rows: delimited(renamed(bare(rows)), delimiter=";", quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "UTF-16 tsv": lambda rows: delimited(rows, delimiter="\t").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: delimited(rows).encode("utf-16-le"),
    "code page": lambda rows: delimited(rows).encode("cp1252", errors="replace"),
    "title and empty rows": lambda rows: "Export, May\r\n\r\n" + delimited(rows) + ",,,,,\r\n\r\n",
    "concatenated csv": lambda rows: "".join("\ufeff" + delimited([row]) for row in rows),
    "pandas csv": lambda rows: pd.DataFrame(timed(rows, float)).to_csv(lineterminator="\r\n"),
    "csv dates": lambda rows: delimited(timed(rows, lambda t: iso(t)[:19].replace("T", " "))),
    "spark csv": sparks_csv,
    "parquet": parquet,
    "parquet aliases": lambda rows: parquet(renamed(bare(timed(rows, float)))),
    "parquet types": lambda rows: parquet(
        rows,
        created_utc=lambda times: times.cast(pa.timestamp("s")).cast(pa.timestamp("ns", "Asia/Tokyo")),
        link_id=lambda links: links.dictionary_encode(),
        id=lambda ids: ids.cast(pa.large_binary()),
    ),
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("forms") / "no suffix 100% [é]"


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=20)
@given(rows=comments(), chunk_bytes=st.sampled_from([7, 64, 1 << 20]))
def test_every_form_gives_the_same_rows(form, rows, chunk_bytes, file):
    with pytest.MonkeyPatch.context() as patch:  # Small chunks put every kind of thing across a boundary.
        patch.setattr("cascade_udfs.readers.formats.source.CHUNK_BYTES", chunk_bytes)
        patch.setattr("cascade_udfs.readers.stream.CHUNK_BYTES", chunk_bytes)
        found, tally = read(file, FORMS[form](rows))
    assert (found, tally.damage, tally.rows) == (stored(rows), None, len(rows))


def test_many_batches_and_a_huge_cell(file):
    rows = [comment(b36(36**5 + n), body="x\n" * 100_000 * (n == 70_000)) for n in range(120_000)]
    for form in ("zst", "csv", "array", "parquet"):
        assert read(file, FORMS[form](rows) if form != "parquet" else pd.DataFrame(rows).to_parquet())[0] == stored(
            rows
        )


def test_rows_longer_than_the_header(file):
    found, tally = read(file, "id,body,link_id,parent_id\na,x,t3_p,t3_p,more,cells\nb,x,y,t3_p,t1_a\n", max_bad_rows=1)
    assert found == [(25, 10, None, None, None)] and tally.rejects == [(3, "too many cells")]


def test_an_unquoted_tsv_with_quotes_in_its_text(file):
    text = 'id\tbody\tlink_id\tparent_id\na\t"Well\tp\tp\nb\tyes" he said\tp\ta\nc\t"\tp\tb\n'
    assert [row[1:3] for row in read(file, text)[0]] == [(10, None), (11, 10), (12, 11)]


def test_folders_name_a_column(tmp_path):
    rows = [comment("a", subreddit="a b"), comment("b", subreddit="science"), comment("c", subreddit=None)]
    pq.write_to_dataset(pa.Table.from_pylist(rows), tmp_path / "parquet", ["subreddit"])
    assert sorted(read(tmp_path / "parquet")[0]) == stored(rows)
    (folder := tmp_path / "text" / "subreddit=science").mkdir(parents=True)
    lacking = [{key: value for key, value in rows[1].items() if key != "subreddit"}]
    (folder / "part-0.json").write_bytes(json_lines(lacking))
    (folder / "part-1.csv").write_text(delimited(lacking))
    (folder / "part-2.json").touch()
    assert read(tmp_path / "text")[0] == stored([rows[1]] * 2)


def test_a_convokit_corpus(tmp_path):
    common = {"conversation_id": "p", "meta": {"subreddit": "Cornell"}, "timestamp": JANUARY}
    rows = [{"id": own, "reply-to": parent, **common} for own, parent in (("p", None), ("a", "p"), ("b", "a"))]
    (tmp_path / "utterances.jsonl").write_bytes(json_lines(rows))
    for name in ("conversations", "speakers", "corpus", "index"):
        (tmp_path / f"{name}.json").write_text("{}")
    assert read(tmp_path)[0] == [
        (25, own, parent, JANUARY, "Cornell") for own, parent in ((None, None), (10, None), (11, 10))
    ]


def test_columns_that_are_named_or_in_doubt(file):
    assert read(file, "a,b,c\np,x,p\n", columns={"link_id": "a", "id": "B", "parent_id": "c"})[0] == [
        (25, 33, None, None, None)
    ]
    assert "no column 'z'" in read(file, columns={"link_id": "a", "id": "b", "parent_id": "z"})[1].damage
    found, _ = read(file, "id,comment_id,post_id,parent_id\n1,a,p,p\n2,b,p,a\n")
    assert [row[1:3] for row in found] == [(10, None), (11, 10)]
    assert "--columns link_id=NAME" in read(file, "id,post_id,thread_id,parent_id\na,p,q,p\n")[1].damage
    assert read(file, "post_id,title\np,Hello\n")[0] == [(25, None, None, None, None)]


def test_opaque_ids(file):
    root, reply, uuid = 1234567890123456789, 1234567890123456790, "0E5F-é"
    rows = [{"id": i, "conversation_id": root, "reply_to": p} for i, p in ((root, None), (reply, root), (uuid, reply))]
    wanted = [
        (str(root), own, parent, None, None) for own, parent in ((None, None), (str(reply), None), (uuid, str(reply)))
    ]
    assert read(file, json_lines(rows), ids="opaque")[0] == read(file, delimited(rows), ids="opaque")[0] == wanted
    assert read(file, parquet(rows[:2]), ids="opaque")[0] == wanted[:2]
    assert "--ids opaque" in read(file, json_lines(rows))[1].damage
    assert (
        "spreadsheet"
        in read(file, parquet(rows[:2], reply_to=lambda c: c.cast("float64", safe=False)), ids="opaque")[1].damage
    )


def test_a_code_page_is_guessed_aloud_or_named(file):
    found, tally = read(file, delimited([comment("a", subreddit="café")]).encode("cp1252"))
    assert found[0][4] == "café" and "--encoding" in tally.notes[0]
    assert (
        read(file, delimited([comment("a", subreddit="наука")]).encode("cp1251"), encoding="cp1251")[0][0][4] == "наука"
    )


def test_only_wanted_subreddits_are_kept(file):
    rows = [comment("a", subreddit="r/SCIENCE"), comment("b", subreddit="other"), {"id": "p", "title": ""}]
    found, tally = read(file, json_lines(rows), subreddits=("science",))
    assert [row[4] for row in found] == ["SCIENCE", None] and (tally.comments, tally.posts, tally.filtered) == (1, 1, 1)
