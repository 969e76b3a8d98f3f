"""Tables of posts, of posts and comments together, and of scrapers' own design."""

import csv

import pandas as pd
import pytest

from tests.archives import JANUARY, comment, delimited, json_lines, read, stored
from tests.test_forms import parquet

IN_EACH_FORM = pytest.mark.parametrize("form", [json_lines, delimited, parquet])
POST = {"id": "18abcde", "created_utc": JANUARY, "subreddit": "science"}
REPLY = comment("kc00001", "t3_18abcde", "t3_18abcde", JANUARY + 5)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "file"


@IN_EACH_FORM
@pytest.mark.parametrize("more", [{"title": "t"}, {"title": ""}, {"title": "t", "body": "b"}, {"selftext": "b"}, {}])
def test_a_table_of_posts(file, form, more):
    found, tally = read(file, form([POST | more]))
    assert found == stored([POST]) and (tally.posts, tally.comments) == (1, 0)
    assert read(file, ids="opaque")[0] == [("18abcde", None, None, JANUARY, "science")]


@IN_EACH_FORM
@pytest.mark.parametrize(
    ("link", "parent"),
    [(None, None), ("nan", "nan"), ("NA", "NA"), ("t3_18abcde", None), ("t3_18abcde",) * 2, ("18abcde",) * 2],
)
def test_a_post_among_its_comments(file, form, link, parent):
    rows = [POST | {"link_id": link, "parent_id": parent, "title": "t"}, REPLY | {"title": "t"}]
    assert read(file, form(rows))[0] == stored([POST, REPLY])
    if link != "t3_18abcde":
        assert read(file, ids="opaque")[0][0][:3] == ("18abcde", None, None)


@IN_EACH_FORM
@pytest.mark.parametrize("row", [{"comment_id": "c", "title": "t", "comment_body": "b"}, POST | {"text": "b"}])
def test_comments_with_no_parents_are_not_taken_for_posts(file, form, row):
    assert "no parent column" in read(file, form([row]))[1].damage


@IN_EACH_FORM
def test_a_joined_table_gives_the_comments_own_time(file, form):
    row = {"post_id": "18abcde", "title": "t", "created_utc": JANUARY, "subreddit": "science", "parent_id": "18abcde"}
    assert read(file, form([row | {"comment_id": "kc00001", "comment_created": JANUARY + 5}]))[0] == stored([REPLY])


@IN_EACH_FORM
def test_mongodbs_own_id_is_passed_over(file, form):
    assert read(file, form([{"_id": "65a4f1"} | REPLY]))[0] == stored([REPLY])


def test_a_title_does_not_hide_a_parent_under_another_name(file):
    late = {"reply_to" if key == "parent_id" else key: value for key, value in comment("b", "t1_a", title="t").items()}
    assert read(file, json_lines([comment("a"), late]))[0] == stored([comment("a"), comment("b", "t1_a")])


def test_a_thread_whose_id_became_a_number(file):
    assert read(file, json_lines([comment("17abc", 123456, 123456)]))[0][0][2] is None


@pytest.mark.parametrize(
    "options",
    [
        {"index_label": False},
        {"index_label": False, "quoting": csv.QUOTE_NONNUMERIC, "sep": "\t"},
        {"index": False, "quoting": csv.QUOTE_NONE, "escapechar": "\\"},
    ],
)
def test_row_numbers_with_no_header_and_escapes_with_no_quotes(file, options):
    rows = [{"body": 'yes, "so"\nit is \\'} | comment(own) for own in ("a", "b", "?", "c")]
    found, tally = read(file, pd.DataFrame(rows).to_csv(**options), max_bad_rows=1)
    assert found == stored(rows[:2] + rows[3:]) and tally.rejects == [(6, "id is not a Reddit id")]


def test_a_delimiter_at_the_end_of_each_row_is_not_a_row_number(file):
    assert [row[:3] for row in read(file, "id,link_id,parent_id\n1,p,p,\n2,p,1,\n")[0]] == [(25, 1, None), (25, 2, 1)]


@pytest.mark.parametrize("options", [{"orient": "records", "lines": True}, {"orient": "index"}, {"orient": "table"}])
def test_pandas_forms_by_row_are_read(file, options):
    assert read(file, pd.DataFrame([REPLY]).to_json(**options))[0] == stored([REPLY])


@pytest.mark.parametrize("good", [1, 2000])
def test_nothing_after_a_hole_is_salvaged(file, good):
    found, tally = read(
        file, json_lines([REPLY] * good) + b'{"id' + bytes(5000) + b'"}\n' + json_lines([REPLY] * 60_000)
    )
    assert len(found) == good and "zeros" in tally.damage


def test_named_columns_beside_a_key_called_data(file):
    columns = {"link_id": "topic", "id": "key", "parent_id": "answers"}
    found, _ = read(file, json_lines([{"topic": "p", "key": "a", "answers": "p", "data": {}}]), columns=columns)
    assert found == [(25, 10, None, None, None)]
