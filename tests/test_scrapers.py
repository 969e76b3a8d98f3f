"""Flat tables as scrapers write them, files that hold several tables, and the guards against misreading."""

import io
import sqlite3
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cascade_udfs as cu
from tests.archives import JANUARY, b36, comment, delimited, json_lines, read, record, snapshot, stored, zstd
from tests.conftest import refused, succeed
from tests.test_damage import mutations
from tests.test_forms import parquet
from tests.test_nested import TREES, assert_right, flat, link, post, url

pytestmark = pytest.mark.filterwarnings("ignore::cascade_udfs.CascadesWarning")

THREADS = range(len(TREES))
COMMENTS, POSTS = [row for n in THREADS for row in flat(n)], [post(n) for n in THREADS]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in (["An export"], [], [*rows[0]], *([*row.values()] for row in rows)):
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def database(**tables):
    connection = sqlite3.connect(":memory:")
    for name, rows in tables.items():
        pd.DataFrame(rows).to_sql(name, connection, index=False)
    connection.execute(
        "create view endless as with recursive n(id) as (select 1 union all select id from n) select * from n"
    )
    return connection.serialize()


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


FORMS = {
    "json": json_lines,
    "csv": lambda rows: delimited(rows).encode(),
    "parquet": parquet,
    "xlsx": lambda rows: workbook(comments=rows),
    "sqlite": lambda rows: database(comments=rows),
}
IN_EACH_FORM = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("scrapers") / "a file? 100% #é"


def measured(file, content, **options):
    file.write_bytes(content)
    return cu.measure_cascades(file, **options)


def without(row, *keys):
    return {key: value for key, value in row.items() if key not in keys}


@IN_EACH_FORM
@pytest.mark.parametrize("name", ["permalink", "Post URL", "link_id"])
def test_the_thread_and_the_subreddit_from_a_url(file, form, name):
    rows = [
        {
            "url": "https://example.org/comments/zzz/",
            **without(row, "link_id", "subreddit"),
            name: url(n)[22 * (name == "permalink") :],
        }
        for n in THREADS
        for row in flat(n)
    ]
    assert_right(found := measured(file, form(rows)))
    assert set(found.subreddit) == {"science"}


@IN_EACH_FORM
@pytest.mark.parametrize("ids", ["reddit", "opaque"])
def test_ids_that_are_paths(file, form, ids):
    rows = []
    for n, tree in enumerate(TREES):
        paths = [""]
        for node, parent in list(enumerate(tree))[1:]:
            paths.append(f"{paths[parent]}_{tree[: node + 1].count(parent)}".lstrip("_"))
        rows += [
            {"id": len(rows) + k, "url": url(n), "comment": "Hi.", "structure": path}
            for k, path in enumerate(paths[1:])
        ]
    assert_right(measured(file, form(rows[::-1]), ids=ids))


@IN_EACH_FORM
def test_posts_communities_and_comments_in_one_table(file, form):
    blank = dict.fromkeys(("id", "parentId", "url", "title", "dataType"))
    rows = [
        blank | {"id": "2qh1i", "title": "Science", "url": "https://www.reddit.com/r/science/", "dataType": "community"}
    ]
    for n in THREADS:
        rows.append(blank | {"id": link(n), "url": url(98), "title": "t", "dataType": "post"})
        rows += [
            blank | {"id": r["id"], "parentId": r["parent_id"], "url": url(n), "dataType": "comment"} for r in flat(n)
        ]
    assert_right(found := measured(file, form(rows)))
    assert found.attrs["repairs"] == {"not_comments_or_posts": 1}


def marked(word):
    return [
        row | {"parent_id": word if row["parent_id"] == row["link_id"] else row["parent_id"][3:]} for row in COMMENTS
    ]


@pytest.mark.parametrize("form", [json_lines, FORMS["csv"]])
@pytest.mark.parametrize("word", ["na", 0, "0", -1, -1.0, "root", "ROOT", "Top-Level", "keiner"])
def test_a_word_for_no_parent(file, form, word):
    assert_right(measured(file, form(marked(word))))
    assert [note for note in read(file)[1].notes if "read as no parent" in note]


def test_a_word_that_is_an_id_stays_one(file, tmp_path, no_jvm):
    filler = "".join(f"{b36(10**6 + n)},r,{b36(10**6 + n - 1)}\n" for n in range(60_000))
    rows, _ = read(file, f"id,link_id,parent_id\nnb,p,na\nnb,q,na\n{filler}na,p,0\n")
    assert [row[2] for row in (*rows[:2], rows[-1])] == [int("na", 36), None, None]
    assert read(file, "id,link_id,parent_id\nnb,p,p\nnc,p,na\nnd,p,t1_0\n")[0][1:] == [
        (25, 840, 838, None, None),
        (25, 841, 0, None, None),
    ]
    file.write_bytes(json_lines(marked("na")))
    succeed("ingest", file, "--out", tmp_path)
    assert "'na'" in record(tmp_path)["inputs"][0]["notes"][0]


@IN_EACH_FORM
def test_with_no_thread_column_the_parents_lead_to_the_post(file, form):
    assert_right(measured(file, form([{"id": r["id"], "parent_id": r["parent_id"], "body": "b"} for r in COMMENTS])))


@IN_EACH_FORM
def test_posts_and_comments_that_are_each_numbered_from_one(file, form):
    numbers = {f"t1_{row['id']}": number for number, row in enumerate(COMMENTS, 1)}
    rows = [
        {"post_id": str(n + 1), "id": str(numbers[f"t1_{r['id']}"]), "parent_id": str(numbers.get(r["parent_id"], ""))}
        for n in THREADS
        for r in flat(n)
    ]
    assert rows[0]["id"] == rows[0]["post_id"]
    assert_right(measured(file, form(rows)), by_id=False)
    assert not [note for note in read(file, form(rows))[1].notes if "t3_" in note]


@IN_EACH_FORM
@pytest.mark.parametrize(("name", "of_posts", "of_comments"), [("type", "post", "comment"), ("is_post", "1", "0")])
def test_a_column_that_says_which_rows_are_posts(file, form, name, of_posts, of_comments):
    posts = [{"link_id": "", "id": link(n), "parent_id": "", name: of_posts} for n in THREADS]
    comments = [{key: row[key] for key in ("link_id", "id", "parent_id")} | {name: of_comments} for row in COMMENTS]
    assert_right(measured(file, form(posts + comments)))


@IN_EACH_FORM
def test_stubs_in_a_table_are_no_comments(file, form):
    stub = {key: COMMENTS[-1][key] for key in ("link_id", "parent_id")} | {
        "id": "z1z1z",
        "count": 7,
        "children": ["z1z1z"],
    }
    rows = [*COMMENTS, stub]
    if form is not json_lines:
        rows = pd.DataFrame(rows, dtype=object).fillna("").map(str).to_dict("records")
    assert_right(found := measured(file, form(rows)))
    assert found.attrs["repairs"]["comments_not_fetched"] == 7


@IN_EACH_FORM
@pytest.mark.parametrize(("own", "other"), [("date_posted", "timestamp"), ("comment_date", "created_utc")])
def test_a_comments_own_time_beside_that_of_the_scrape_or_the_post(file, form, own, other):
    times = {other: "2024-05-06 07:08:09", own: "2017-01-02 03:04:05"}
    rows = [{key: row[key] for key in ("link_id", "id", "parent_id")} | times for row in COMMENTS]
    assert set(measured(file, form(rows)).month) == {"2017-01"}


@IN_EACH_FORM
def test_tables_of_posts_with_their_text(file, form):
    by_id = [
        {"postID": link(n), "title": "t", "body": "b", "timestamp": JANUARY, "community": "r/science"} for n in THREADS
    ]
    by_url = [{"url": url(n), "title": "t", "text": "b", "timestamp": JANUARY, "comments": 3} for n in THREADS]
    assert read(file, form(by_id))[0] == read(file, form(by_url))[0] == stored(POSTS)
    assert "has no" in read(file, form(by_id[:1] * 5))[1].damage


@IN_EACH_FORM
def test_other_names_for_the_subreddit_and_the_time(file, form):
    def renamed(**names):
        return form([{names.get(key, key): value for key, value in row.items()} for row in COMMENTS])

    for name in ("subreddit.display_name", "communityName", "sub"):
        assert read(file, renamed(subreddit=name, created_utc="date"))[0] == stored(COMMENTS)
    assert "add --columns subreddit='my subreddit'" in read(file, renamed(subreddit="my subreddit"))[1].notes[0]
    assert read(file, columns={"subreddit": "my subreddit"})[0] == stored(COMMENTS)
    rows, tally = read(file, form([without(row, "created_utc") | {"date": "2 hours ago"} for row in COMMENTS]))
    assert len(rows) == len(COMMENTS) and "no time column" in tally.notes[0]


@pytest.mark.parametrize(("holder", "noun"), [(workbook, "sheet"), (database, "table")])
def test_several_tables(file, tmp_path, no_jvm, holder, noun):
    rows, tally = read(file, holder(posts=POSTS, comments=COMMENTS, users=[{"name": "a", "karma": 1}]))
    assert set(rows) == set(stored(POSTS + COMMENTS)) and "'users'" in tally.notes[0]
    file.write_bytes(holder(raw=COMMENTS, Clean=flat(2), posts=POSTS))
    said = refused("run", file, "--out", tmp_path, "--no-fit", "--no-report")
    assert (
        f"more than one {noun} could be meant" in said
        and "'raw'" in said
        and "'Clean'" in said
        and "--table NAME" in said
    )
    for choice, count in (("clean", 8), ("*", 8 + len(COMMENTS + POSTS)), ("clean,posts", 14)):
        succeed("ingest", file, "--out", tmp_path, "--table", choice)
        assert record(tmp_path)["rows"]["read"] == count
    assert "could be meant" in refused("threads", file, "--table", "typo")


def test_what_excel_makes_of_ids_and_times(file):
    book = openpyxl.Workbook()
    for row in (
        ["id", "link_id", "parent_id", "created"],
        [123456, "p", "p", datetime(2017, 1, 1)],
        [100000, "p", "p"],
        [datetime(2024, 3, 1), "p", "p"],
        [True, "p", "p"],
    ):
        book.active.append(row)
    book.active["A3"].number_format, book.active["A4"].number_format = "0.00E+00", "d-mmm"
    book.save(file)
    rows, tally = read(file, max_bad_rows=3)
    assert rows == [(25, int("123456", 36), None, JANUARY, None)]
    assert tally.rejects == [
        (line, "id was turned into a number or a date, as by a spreadsheet (in sheet 'Sheet')") for line in (3, 4, 5)
    ]


def test_a_database_is_only_read_and_none_of_its_rows_is_missed(tmp_path):
    connection = sqlite3.connect(tmp_path / "reddit.db")
    connection.execute("pragma journal_mode = wal")
    pd.DataFrame(COMMENTS).to_sql("comments", connection)
    assert "still in reddit.db-wal" in read(tmp_path)[1].damage
    connection.close()
    before = snapshot(tmp_path)
    assert read(tmp_path)[0] == stored(COMMENTS) and snapshot(tmp_path) == before


def test_a_zip_is_read_as_a_folder(file):
    members = {
        f"data/{n}": form(flat(n)) for n, form in enumerate([*FORMS.values(), lambda rows: zstd(json_lines(rows))])
    }
    beside = {"README.md": "Hello", "__MACOSX/._0": "x", "plot.png": b"\x89PNG\0", "posts.csv": delimited(POSTS)}
    assert_right(measured(file, zipped(members | beside)))
    rows, tally = read(file)
    assert len(rows) == len(COMMENTS + POSTS) and len(tally.notes) == 1 and "'plot.png'" in tally.notes[0]
    assert read(file, table=["2"])[0] == stored(flat(2))
    assert read(file, zipped(members | {"z": zstd(json_lines(COMMENTS))[:-9]}))[1].damage.startswith("'z': cut short")
    assert "within another" in read(file, zipped({"inner.zip": zipped(members)}))[1].damage


@pytest.mark.parametrize("name", ["comments.csv", "[Content_Types].xml"])
def test_an_archive_that_unpacks_too_far_is_refused_unread(file, name, monkeypatch):
    content = zipped({name: bytes(40 << 20)})
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    assert "200 times its size" in read(file, content)[1].damage


HOLDERS = {
    "xlsx": workbook(a=COMMENTS[:4]),
    "sqlite": database(a=COMMENTS[:4]),
    "zip": zipped({"a": delimited(COMMENTS[:4])}),
}


@pytest.mark.parametrize("form", HOLDERS)
def test_a_holder_cut_anywhere_is_refused(file, form):
    assert all(read(file, HOLDERS[form][:length])[1].damage for length in range(1, len(HOLDERS[form]), 97))


@pytest.mark.parametrize("form", HOLDERS)
@given(data=st.data())
def test_fuzzed_holders_never_crash(file, form, data):
    found, tally = read(file, data.draw(mutations(HOLDERS[form])))
    assert len(found) == tally.comments + tally.posts


@given(data=st.data())
def test_fuzzed_sheets_never_crash(file, data):
    with zipfile.ZipFile(io.BytesIO(HOLDERS["xlsx"])) as book:
        members = {name: book.read(name) for name in book.namelist()}
    name = data.draw(st.sampled_from(["xl/worksheets/sheet2.xml", "xl/workbook.xml", "xl/styles.xml"]))
    found, tally = read(file, zipped(members | {name: data.draw(mutations(members[name], b'<>/"19rstAZ'))}))
    assert len(found) == tally.comments + tally.posts


def test_a_comma_in_a_text_shifts_nothing_in_silence(file):
    good = "".join(f"{row['id']},p,p,Well then,anna,science\n" for row in COMMENTS)
    odd = "a,p,p,Well, then,bob,science\nb,p,p,Yes,no,bob,history\n"
    odd += "c,p,p,Fine so,bob,science,7,more\nd,p,p,Fine so,bob,history,,\n"
    rows, tally = read(file, f"id,link_id,parent_id,body,author,subreddit\n{odd}{good}", max_bad_rows=2)
    assert tally.rejects == [(2, "too many cells"), (3, "too many cells")] and [row[4] for row in rows[:2]] == [
        "science",
        "history",
    ]


def test_two_columns_of_one_name(file):
    def with_another_id(values):
        table = pa.Table.from_pylist(COMMENTS).add_column(0, "id", pa.array(values))
        pq.write_table(table, file)
        return read(file)

    assert (
        with_another_id(range(len(COMMENTS)))[0]
        == with_another_id([row["id"] for row in COMMENTS])[0]
        == stored(COMMENTS)
    )
    assert (
        "'id', 'id.1'. Say which with --columns id=NAME"
        in with_another_id([row["id"] for row in COMMENTS[::-1]])[1].damage
    )
    assert read(file, columns={"id": "id.1"})[0] == stored(COMMENTS)


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx", "sqlite", "json"])
def test_comments_within_a_cell_are_told_of(file, form):
    tally = read(file, FORMS[form]([post(n, comments=repr(flat(n)[:3])) for n in THREADS]))[1]
    assert [note for note in tally.notes if "column 'comments', which were not read" in note]


@pytest.mark.parametrize(
    ("wrong", "said"), [("link_id", "nearly all of its comments are top-level"), ("author", "comments are orphans")]
)
def test_a_wrong_parent_column_is_told_of_and_the_advice_works(tmp_path, no_jvm, wrong, said):
    rows = [row | {"answers": row["parent_id"], "parent_id": row.get(wrong, f"u{n}")} for n, row in enumerate(COMMENTS)]
    (tmp_path / "bad.csv").write_text(delimited(rows))
    sound = [comment(b36(10**7 + n), f"t1_{b36(10**7 + n - 1)}" if n else "t3_p") for n in range(900)]
    for part in range(9):  # Each of these lacks its parents, which the others have.
        (tmp_path / f"good{part}").write_bytes(json_lines(sound[part::9]))
    files = sorted(tmp_path.iterdir())
    for words in (("threads", *files), ("run", *files, "--out", tmp_path / "out", "--no-fit", "--no-report")):
        (warning,) = (line for line in succeed(*words).err.splitlines() if line.startswith("warning"))
        assert said in warning and "bad.csv" in warning and "good" not in warning and "parent_id=NAME" in warning
        assert said not in succeed(*words, "--columns", "parent_id=answers").err
    assert_right(cu.measure_cascades(tmp_path / "bad.csv", columns="parent_id=answers"))


def test_user_names_in_the_parent_column_are_refused_with_advice_that_works(file):
    rows = [row | {"answers": row["parent_id"], "parent_id": f"Some_user-{n}"} for n, row in enumerate(COMMENTS)]
    with pytest.raises(cu.CascadesError, match='user names, name another with columns="parent_id=NAME"'):
        measured(file, FORMS["csv"](rows))
    assert_right(cu.measure_cascades(file, columns="parent_id=answers"))
