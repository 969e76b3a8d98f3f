"""Authors, as each format and layout gives them to the packer."""

import io
import json
import sqlite3
from contextlib import closing
from datetime import timedelta
from itertools import permutations

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

from cascade_udfs.job.inputs import OUTPUTS
from cascade_udfs.readers.cells.authors import ODD_AUTHORS_NOTE
from cascade_udfs.readers.formats.json import rows as json_rows
from cascade_udfs.readers.frames import read_frame
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.read import read_file
from cascade_udfs.readers.sources.discover import find_inputs
from cascade_udfs.readers.tally import Tally
from tests.archives import comment, delimited, json_lines, read
from tests.test_platforms import written


def names_in(batches, tally):
    names = []
    for batch in batches:
        names += batch["author"].cast(pa.string()).to_pylist()
    assert not tally.damage and not tally.rejected
    return names


@pytest.fixture
def authors(tmp_path):
    """A function that gives the authors and the notes of a file's content, or of a table in memory."""

    def of(content, **options):
        tally = Tally()
        if isinstance(content, pd.DataFrame | pa.Table):
            return names_in(read_frame(content, ReadOptions(**options), tally), tally), tally.notes
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        (file,) = find_inputs([str(path)], OUTPUTS).files
        return names_in(read_file(file, ReadOptions(**options), tally), tally), tally.notes

    return of


def written_by(values, key="author", **more):
    return [comment(f"c{number}", **more, **{key: value}) for number, value in enumerate(values)]


def saved(write, content):
    buffer = io.BytesIO()
    write(content, buffer)
    return buffer.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    book.active.append(list(rows[0]))
    for row in rows:
        book.active.append(list(row.values()))
    return saved(openpyxl.Workbook.save, book)


def database(rows):
    with closing(sqlite3.connect(":memory:")) as connection:
        pd.DataFrame(rows).to_sql("comments", connection, index=False)
        return connection.serialize()


FORMS = {
    "lines": json_lines,
    "array": lambda rows: json.dumps(rows, indent=1),
    "by column": lambda rows: pd.DataFrame(rows).to_json(),
    "listing": lambda rows: json.dumps({"data": {"children": [{"kind": "t1", "data": row} for row in rows]}}),
    "csv": delimited,
    "parquet": lambda rows: saved(pq.write_table, pa.Table.from_pylist(rows)),
    "feather": lambda rows: saved(feather.write_feather, pa.Table.from_pylist(rows)),
    "xlsx": workbook,
    "sqlite": database,
    "pandas": pd.DataFrame,
    "arrow": pa.Table.from_pylist,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_authors_and_obeys_the_option(authors, form):
    names = ["Ann", None, "Zoë", "[deleted]", "None", "nan", "Redditor(name='bo')", "a.b", "007"]
    content = FORMS[form](written_by(names, editor="ed"))
    assert authors(content) == (["Ann", None, "Zoë", "[deleted]", None, None, "bo", "a.b", "007"], [])
    assert authors(content, columns={"author": "editor"}) == (["ed"] * 9, [])
    assert authors(content, columns={"author": ""}) == ([None] * 9, [])


@pytest.mark.parametrize("form", FORMS)
def test_words_for_null_are_names_in_a_format_that_has_a_null(authors, form):
    names = ["NA", "null", "NULL"]
    assert authors(FORMS[form](written_by(names)))[0] == ([None] * 3 if form == "csv" else names)


@pytest.mark.parametrize("form", ["lines", "listing", "csv", "parquet", "pandas"])
def test_numbers_and_objects(authors, form):
    assert authors(FORMS[form](written_by([7, 2**60]))) == (["7", str(2**60)], [])
    assert authors(FORMS[form](written_by([7.0, None, 1.5e18]))) == (["7", None, None], [ODD_AUTHORS_NOTE])
    people = [{"id": 1, "name": "Ann Lee", "username": "ann"}, None, {"id": 2, "name": "Bo", "username": "bo"}]
    assert authors(FORMS[form](written_by(people))) == (["ann", None, "bo"], [])


@pytest.mark.parametrize("form", ["lines", "listing", "parquet", "pandas"])
@pytest.mark.parametrize("value", [["ann"], True, {"karma": 5}])
def test_an_author_that_is_no_name_costs_no_row(authors, form, value):
    assert authors(FORMS[form](written_by([value, None])))[0] == [None, None]


def test_a_column_of_a_type_that_holds_no_text_costs_no_row(authors):
    table = pa.Table.from_pylist(written_by([timedelta(1)]))
    assert authors(table)[0] == [None]
    interval = pa.array([(1, 2, 3)], pa.month_day_nano_interval())
    assert authors(table.set_column(5, "author", interval))[0] == [None]
    assert authors(pa.Table.from_pylist(written_by(["ann"])).append_column("title", interval))[0] == ["ann"]
    flags = pa.Table.from_pylist(written_by([True]))
    assert authors(flags, columns={"author": "author"}) == ([None], [ODD_AUTHORS_NOTE])
    tweet = {"id": ["2"], "conversation_id": ["1"], "referenced_tweets": [[{"type": "replied_to", "id": "1"}]]}
    assert authors(pa.table(tweet | {"author_id": interval}), ids="opaque")[0] == [None]


def test_praws_own_objects_in_a_frame(authors):
    class Redditor:
        def __str__(self):
            return "ann"

    assert authors(pd.DataFrame(written_by([Redditor(), None, float("nan")]))) == (["ann", None, None], [])


@pytest.mark.parametrize("form", ["lines", "listing", "csv"])
def test_which_names_are_the_authors(authors, form):
    others = dict.fromkeys(["author_flair_text", "author_fullname", "link_author", "parent_author", "post_author"], "x")
    assert authors(FORMS[form]([comment("c1", **others)])) == ([None], [])
    for key in ("author", "Author Name", "userName", "user", "speaker", "by", "comment_author", "user_id"):
        assert authors(FORMS[form](written_by(["ann", "bo"], key, **others))) == (["ann", "bo"], [])
    for keys in permutations(["comment_author", "author", "author_id"]):
        assert authors(FORMS[form]([comment("c1", **{key: key for key in keys})])) == (["comment_author"], [])


@pytest.mark.parametrize("form", ["lines", "csv", "pandas"])
def test_comments_that_are_joined_to_their_posts(authors, form):
    names = [f"user{number}" for number in range(12)]
    for of_post, own in (("author", "user"), ("author_x", "author_y"), ("author_y", "author_x")):
        assert authors(FORMS[form](written_by(names, own, **{of_post: "poster"}))) == (names, [])
    only_posters = FORMS[form](written_by(["poster"] * 12, title="A post"))
    found, (note,) = authors(only_posters)
    assert found == [None] * 12 and "--columns author=author" in note
    assert authors(only_posters, columns={"author": "author"}) == (["poster"] * 12, [])


@pytest.mark.parametrize(("first", "second"), [("author_x", "author_y"), ("author", "Author")])
def test_twin_columns_that_nothing_tells_apart_get_a_warning(authors, first, second):
    with_parents = [comment("c1", **{first: "bo", second: "ann"}), comment("c2", **{first: "cy", second: "bo"})]
    for rows in (with_parents, with_parents[:1]):
        found, (note,) = authors(delimited(rows))
        assert found == [row[first] for row in rows] and f"could be the author, and {first!r} was used" in note
    assert authors(delimited(with_parents), columns={"author": second}) == (["ann", "bo"], [])
    assert authors(delimited(written_by(["ann"], first, **{second: "ann"}))) == (["ann"], [])


@pytest.mark.parametrize("form", ["lines", "csv", "parquet"])
def test_posts_take_the_posts_author(authors, form):
    post = {"id": "p", "title": "A post", "created_utc": 1500000000, "post_author": "ann"}
    assert authors(FORMS[form]([post]))[0] == ["ann"]
    mixed = [
        comment("t3_p", None, post_author="ann", comment_author=None),
        comment("c1", post_author="ann", comment_author="bo"),
        comment("c2", post_author="ann", comment_author=None),
    ]
    assert authors(FORMS[form](mixed))[0] == ["ann", "bo", None]
    assert authors(FORMS[form](mixed), columns={"author": ""})[0] == [None] * 3


def test_a_row_of_csv_that_is_short_or_shifted_loses_only_its_author(authors):
    rows = ["c1,t3_p,t3_p,so it is,ann", "c2,t3_p,t3_p,so", "c3,t3_p,t3_p,yes,no,bo", "c4,t3_p,t3_p,it is not,bo", ""]
    assert authors("\n".join(["id,link_id,parent_id,body,author", *rows]))[0] == ["ann", None, None, "bo"]
    rows = ["1,,1700000000,story,ann", "2,1,1700000001,comment", ""]
    assert authors("\n".join(["id,parent,time,type,by", *rows]), ids="opaque")[0] == ["ann", None]


def test_a_sheets_repeated_header_may_name_the_author_otherwise(authors):
    first, second = written_by(["ann", "bo"])
    header = {name: name for name in first} | {"author": "user"}
    assert authors(workbook([first, header, second]))[0] == ["ann", "bo"]


def test_the_scanner_alone_reads_authors_even_if_the_first_rows_have_none(authors, monkeypatch):
    monkeypatch.setattr(json_rows.FlatRows, "_parsed_cells", None)
    assert authors(json_lines([*written_by(["ann", None]), comment("c9")]))[0] == ["ann", None, None]
    assert authors(json_lines([comment("c1")] * 1100 + written_by(["ann"])))[0] == [None] * 1100 + ["ann"]


def thread(key, person):
    reply = {"id": "c2", "body": "", key: person("cy"), "replies": []}
    top = {"id": "c1", "body": "", key: person("bo"), "replies": [reply]}
    return {"id": "p", "title": "A post", key: person("ann"), "comments": [top]}


def test_nested_comments_and_paths(authors):
    assert authors(json.dumps(thread("author", str)))[0] == ["ann", "bo", "cy"]
    nested = json.dumps(thread("user", lambda name: {"name": "Shown", "nick": name}))
    assert authors(nested, columns={"author": "user.nick"})[0] == ["ann", "bo", "cy"]
    flat = json_lines(written_by([{"name": "Shown", "nick": "ann"}], "user"))
    assert authors(flat, columns={"author": "user.nick"}) == (["ann"], [])


def test_a_value_that_is_streamed_keeps_its_authors(authors):
    depth = 3000
    comments = "".join(f'{{"id":"c{number}","body":"","by":"u{number}","replies":[' for number in range(depth))
    text = '{"id":"p","title":"A post","by":"ann","comments":[' + comments + "]}" * (depth + 1)
    assert authors(text)[0] == ["ann", *(f"u{number}" for number in range(depth))]


DECLARED = {
    "hacker-news": {"id": 1, "type": "story", "by": "wanted"},
    "bluesky": {"uri": "a", "record": {"createdAt": "2024-01-01"}, "author": {"did": "wanted", "handle": "shown"}},
    "mastodon": {"id": "1", "in_reply_to_id": None, "account": {"username": "shown", "acct": "wanted"}},
    "lemmy": {"comment": {"id": 2, "post_id": 1, "path": "0.2", "creator_id": "wanted"}, "creator": {"name": "shown"}},
    "discourse": {"topic_id": 1, "post_number": 1, "raw": "", "name": "shown", "username": "wanted"},
    "youtube": {"id": "a", "snippet": {"videoId": "v", "textDisplay": "", "authorDisplayName": "wanted"}},
    "yt-dlp": {"id": "v", "title": "A video", "comments": [], "channel": "shown", "channel_id": "wanted"},
    "yt-dlp-comments": {"id": "a", "parent": "root", "author": "shown", "author_id": "wanted"},
    "twitter": {"id": "1", "conversation_id": "1", "username": "wanted"},
    "twitter-v1": {"id_str": "1", "in_reply_to_status_id_str": None, "user": {"name": "shown", "id_str": "wanted"}},
}


@pytest.mark.parametrize("layout", DECLARED)
def test_declared_layouts_prefer_a_stable_id(authors, layout):
    row = DECLARED[layout] | {"other": "chosen"}
    for content in (json_lines([row]), pd.json_normalize(row).to_csv(index=False), pa.Table.from_pylist([row])):
        options = {"ids": "opaque", "layout": layout}
        assert authors(content, **options)[0] == ["wanted"]
        assert authors(content, **options, columns={"author": "other"})[0] == ["chosen"]
        assert authors(content, **options, columns={"author": ""})[0] == [None]


@pytest.mark.parametrize("layout", ["general", "nested", "bluesky", "discourse"])
def test_a_named_author_that_a_file_lacks_changes_no_row(authors, layout):
    contents = {
        "general": "comment_id,post_id,reply_to,user\nc1,p,p,wanted\n",
        "nested": json.dumps(thread("author", str)),
        "bluesky": json_lines(written("bluesky")[1]),
        "discourse": json_lines(written("discourse")[1]),
    }
    names, notes = authors(contents[layout], ids="opaque")
    note = "has no column 'writer', so any authors were found by their usual names"
    assert authors(contents[layout], ids="opaque", columns={"author": "writer"}) == (names, [note, *notes])


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("id,link_id,reply_to", ["c{n},p{n},annlee", "d{n},p{n},c{n}"], "read as no parent"),
        ("id,reply_to", ["c{n},", "d{n},annlee"], "none of its parents is the id of a row"),
        ("id,reply_to", ["annlee,", "bolee,annlee", "annlee,bolee"], "ids that stand for several rows"),
    ],
)
def test_no_message_quotes_a_name_that_stands_in_place_of_an_id(tmp_path, header, rows, cause):
    lines = [row.format(n=number) for number in range(20) for row in rows]
    _, tally = read(tmp_path / "input", "\n".join([header, *lines, ""]))
    assert cause in str(tally) and "lee" not in str(tally)
