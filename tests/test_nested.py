"""Threads as Reddit's API and scrapers write them. Each layout of the same random threads gives the oracle's scores."""

import json
import tracemalloc

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cascade_udfs as cu
from cascade_udfs.errors import Damage
from cascade_udfs.readers.formats.json import large
from tests import oracle
from tests.archives import JANUARY, b36, comment, json_lines, read, record, stored
from tests.conftest import succeed
from tests.test_damage import mutations

pytestmark = pytest.mark.filterwarnings("ignore::cascade_udfs.CascadesWarning")

TREES = [tree.tolist() for size in (2, 9, 30) for tree in cu.grow("degree", 0.5, size, 2, seed=size)]


def link(thread):
    return b36(36**5 + thread)


def url(thread):
    return f"https://www.reddit.com/r/science/comments/{link(thread)}/a_title/"


def flat(thread):
    ids = [f"t3_{link(thread)}", *(f"t1_{b36(36**6 + 100 * thread + node)}" for node in range(1, len(TREES[thread])))]
    return [
        comment(ids[node][3:], ids[parent], ids[0], JANUARY + node, body="Hi.")
        for node, parent in enumerate(TREES[thread])
        if node
    ]


def post(thread, **more):
    return {"id": link(thread), "title": "A title", "created_utc": JANUARY, "subreddit": "science", **more}


def nested(thread, shape, below=0):
    """`shape(row, replies)` writes one comment."""
    rows = flat(thread)
    return [
        shape(rows[node - 1], nested(thread, shape, node))
        for node, parent in enumerate(TREES[thread])
        if parent == below
    ]


def only(*keys, under="replies", **renamed):
    return lambda row, replies: {under: replies} | {renamed.get(key, key): row[key] for key in keys}


def listing(things):
    return {"kind": "Listing", "data": {"after": None, "children": things}}


def api(thread):
    def thing(row, replies):
        awards = [{"id": "award_1", "name": "Gold", "count": 1, "description": "Nice"}]
        return {"kind": "t1", "data": {"replies": listing(replies) if replies else "", "all_awardings": awards, **row}}

    poll = {"options": [{"id": "1234", "text": "Yes"}]}
    unknown = [{"id": "x1", "title": "t", "body": "b", "created_at": JANUARY}]
    own = post(thread, poll_data=poll, crosspost_parent_list=[post(99)], url=url(98), subreddit_id="t5_1", new=unknown)
    return [listing([{"kind": "t3", "data": own}]), listing(nested(thread, thing))]


def with_top(row, top):
    return row | {"thread_id": top, "replies": [with_top(each, top) for each in row["replies"]]}


def with_reply_ids(rows, above=None):
    return [
        ({"comment_id": above, "reply_id": row["id"]} if above else {"comment_id": row["id"]})
        | {"body": "b", "replies": with_reply_ids(row["replies"], row["id"])}
        for row in rows
    ]


def apify(thread):
    def row(each):
        own = {"id": f"t1_{each['id']}", "parentId": each["parent_id"], "url": f"{url(thread)}{each['id']}/"}
        return own | {"body": "Hi.", "createdAt": "2017-01-01T00:00:00.000Z", "dataType": "comment"}

    community = {"id": "2qh1i", "title": "Science", "url": "https://www.reddit.com/r/science/", "dataType": "community"}
    return [
        community,
        {"id": f"t3_{link(thread)}", "url": url(98), "title": "t", "dataType": "post"},
        *map(row, flat(thread)),
    ]


WHOLE = only("id", "link_id", "parent_id", "body", "created_utc", "subreddit")
# Each gives the values that stand for one thread.
LAYOUTS = {
    "the API": lambda n: [api(n)],
    "the API's things": lambda n: [{"kind": "t1", "data": row} for row in flat(n)],
    "nested, with every id": lambda n: nested(n, WHOLE),
    "nested, with parents alone": lambda n: nested(n, only("id", "parent_id", "body", under="children")),
    "nested, with threads alone": lambda n: nested(n, only("id", "link_id", "body")),
    "any key": lambda n: [post(n, discussion=nested(n, only("id", "body", "created_utc", under="sub", id="ID")))],
    "ids alone": lambda n: [post(n, comments=nested(n, only("id", under="branches")))],
    "no ids": lambda n: [post(n, comments=nested(n, only("body", body="text")))],
    "the thread as every parent": lambda n: [
        post(n, comments=nested(n, only("id", "link_id", "body", link_id="parent_id")))
    ],
    "a post with a flat list": lambda n: [
        post(n, comments=[{"comment_id": r["id"], "parent": r["parent_id"]} for r in flat(n)[::-1]])
    ],
    "a post with no id": lambda n: [
        {"title": "t", "comments": [{"id": r["id"], "parent_id": r["parent_id"]} for r in flat(n)[::-1]]}
    ],
    "a post by its URL": lambda n: [{"title": "t", "url": url(n), "comments": nested(n, only("id", "body"))}],
    "a post after its comments": lambda n: [{"comments": nested(n, only("id", "body")), "submission": post(n)}],
    "a post's id alone": lambda n: [{"post_id": link(n), "comments": nested(n, only("id", "body", under="comments"))}],
    "wrapped comments": lambda n: [
        post(n, comments=nested(n, lambda row, below: {"comment": {"id": row["id"], "body": "b"}, "replies": below}))
    ],
    "by id": lambda n: [{link(n): nested(n, only("id", "body"))}],
    "replies by id": lambda n: [
        post(n, comments=dict(nested(n, lambda row, below: (row["id"], {"body": "b", "replies": dict(below)}))))
    ],
    "an answer with data": lambda n: [{"data": flat(n), "metadata": {"took": 3}}],
    "posts within a subreddit": lambda n: [{"subreddit": "science", "posts": [post(n, comments=nested(n, WHOLE))]}],
    "posts and comments by URL": apify,
    "replies as lists of ids": lambda n: [
        post(
            n,
            comments=[
                {"id": r["id"], "body": "b", "replies": [c["id"] for c in flat(n) if c["parent_id"][3:] == r["id"]]}
                for r in flat(n)
            ],
        )
    ],
    "a thread_id that is the top comment's": lambda n: [
        post(n, comments=[with_top(each, each["id"]) for each in nested(n, only("id", "body"))])
    ],
    "a reply_id beside its comment's id": lambda n: [post(n, comments=with_reply_ids(nested(n, only("id", "body"))))],
    "a link to another thread": lambda n: [
        {"title": "t", "link": url(98), "URL": url(n), "comments": nested(n, only("id", "body"))}
    ],
}
FILES = {
    "lines": lambda values: json_lines(values),
    "an array": lambda values: json.dumps(values).encode(),
    "indented": lambda values: "\n".join(json.dumps(value, indent=1) for value in values).encode(),
    "one object": lambda values: json.dumps({"results": values}).encode(),
}


def assert_right(found, by_id=True):
    wanted = [oracle.metrics(oracle.graph(tree)) for tree in TREES]
    scores = list(map(tuple, found[oracle.METRICS].astype(object).values))
    assert (scores if by_id else sorted(scores)) == (wanted if by_id else sorted(wanted)) and not found.orphans.any()
    assert not by_id or found.link_id.tolist() == [f"t3_{link(n)}" for n in range(len(TREES))]
    assert found.attrs["rows"]["rejected"] == 0


def values_of(layout):
    return [value for thread in range(len(TREES)) for value in LAYOUTS[layout](thread)]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("nested") / "file"


@pytest.mark.parametrize("form", FILES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_in_every_form(file, layout, form, monkeypatch):
    file.write_bytes(FILES[form](values_of(layout)))
    assert_right(whole := cu.measure_cascades(file))
    assert not [note for note in read(file)[1].notes if "not read" in note]
    for name in ("lines", "array"):  # Nearly every value is now too long to be held, and is streamed.
        monkeypatch.setattr(f"cascade_udfs.readers.formats.json.{name}.MAX_LINE_BYTES", 300)
    monkeypatch.setattr("cascade_udfs.readers.stream.CHUNK_BYTES", 100)
    monkeypatch.setattr(large, "_GIVEN_OUT_PAST", 8)
    assert_right(streamed := cu.measure_cascades(file))
    assert streamed.subreddit.equals(whole.subreddit)


@pytest.mark.parametrize("layout", ["nested, with every id", "any key", "a post with a flat list"])
def test_nested_comments_in_a_frame_or_in_parquet(file, layout):
    pd.DataFrame(values_of(layout)).to_parquet(file)
    for given_as in (pd.DataFrame(values_of(layout)), file, pd.read_parquet(file)):
        assert_right(cu.measure_cascades(given_as))


@pytest.mark.parametrize(
    ("odd", "cause"),
    [
        (pa.array([b"\xff"]).view(pa.string()), "text that is not UTF-8"),
        (pa.array([2**31 - 1], pa.date32()), "a date outside the years"),
    ],
)
def test_nested_parquet_with_a_value_that_python_cannot_hold(file, odd, cause):
    comments = pa.StructArray.from_arrays([pa.array(["c1"]), pa.array(["t3_p1"]), odd], ["id", "parent_id", "odd"])
    pq.write_table(pa.table({"id": ["p1"], "comments": pa.ListArray.from_arrays([0, 1], comments)}), file)
    with pytest.raises(cu.CascadesError, match=f"its column 'comments' holds {cause}"):
        cu.measure_cascades(file)


def test_threads_with_no_ids_at_all_and_no_order(tmp_path, no_jvm):
    posts = [{"title": f"Title {n}", "comments": nested(n, only("body"))} for n in range(len(TREES))]
    (tmp_path / "file").write_text(json.dumps(posts + posts[:2]))
    assert_right(cu.measure_cascades(tmp_path / "file"), by_id=False)
    said = succeed("run", tmp_path / "file", "--out", tmp_path / "out", "--min-cascades", 1, "--gamma=1", "--no-report")
    likelihood = pd.read_parquet(tmp_path / "out/likelihood")
    assert "made-up" in said.err and set(likelihood.cascades) == {4}
    assert likelihood.note.str.contains("the order of 100% of the replies is unknown").all()


def test_a_deleted_comment_with_no_id_keeps_its_replies_in_place(file):
    def shape(row, replies):
        return {"body": "[deleted]", "replies": replies} | ({"id": row["id"]} if row["created_utc"] % 3 else {})

    file.write_text(json.dumps([post(n, comments=nested(n, shape)) for n in range(len(TREES))]))
    assert_right(cu.measure_cascades(file))


def test_ids_of_replies_that_are_not_there_are_told_of(file):
    comments = [{"id": "a1b2c", "body": "b", "replies": []}, {"id": "a1b2d", "body": "b", "replies": ["z9z9z"]}]
    assert [note for note in read(file, json.dumps([post(0, comments=comments)]))[1].notes if "'replies'" in note]


def test_stubs_are_counted_as_comments_not_fetched(tmp_path, no_jvm):
    def more(count):
        return {"count": count, "id": "k1", "parent_id": f"t3_{link(2)}", "children": ["k1", "k2"][:count]}

    answer = api(2)
    answer[1]["data"]["children"] += [{"kind": "more", "data": more(7)}, {"kind": "more", "data": more(0)}]
    (tmp_path / "a.json").write_text(json.dumps(answer))
    (tmp_path / "b.json").write_bytes(json_lines([*flat(3), more(2)]))
    said = succeed("run", *tmp_path.glob("*.json"), "--out", out := tmp_path / "out", "--no-fit")
    assert "2 `more` stubs, for at least 8 comments not fetched" in said.err
    assert record(out)["repairs"] == {"orphans": 0, "comments_not_fetched": 10, "more_stubs": 3}
    assert record(out)["rows"]["read"] == 17 and "at least 10 comments" in (out / "report/index.html").read_text()


def chain(depth):
    opened = '{"kind":"t1","data":{"replies":{"kind":"Listing","data":{"children":['
    closed = (']}},"id":"' + b36(36**6 + node) + '","body":"b"}}' for node in range(depth, 0, -1))
    return '{"id":"p","title":"t","comments":[' + opened * depth + "".join(closed) + "]}\n"


def test_ten_thousand_levels_are_read_and_more_are_refused(file):
    file.write_text(chain(10_000))
    assert cu.measure_cascades(file).depth.tolist() == [10_000]
    assert "nested too deeply" in read(file, chain(13_000))[1].damage


def test_one_huge_object_is_streamed(file, monkeypatch):
    monkeypatch.setattr("cascade_udfs.readers.formats.json.lines.MAX_LINE_BYTES", 1 << 20)
    rows = [comment(b36(36**6 + n), body="x" * 30_000) for n in range(4000)]
    file.write_text(json.dumps({"data": rows}))
    read(file.with_suffix(".warm"), json_lines(rows[:1]))
    tracemalloc.start()
    try:
        assert sorted(read(file)[0]) == stored(rows) and tracemalloc.get_traced_memory()[1] < 60 << 20
    finally:
        tracemalloc.stop()
    assert "cut short" in read(file, file.read_bytes()[:9_000_000])[1].damage


def test_nesting_or_an_alias_that_starts_late_in_a_flat_file(file):
    first = [{"id": b36(n), "link_id": "t3_p", "parent_id": "t3_p"} for n in range(3000)]
    late = {"id": "zzz", "link_id": "t3_p", "parent_id": "t3_p", "Created": JANUARY, "subreddit_name": "science"}
    holder = first[0] | {"id": "yyy", "kids": [{"id": "xxx", "text": "b", "author": "a"}]}
    bare = first[0] | {"id": "www", "replies": [{"id": "vvv"}]}
    found = {row[1]: row[2:] for row in read(file, json_lines([*first, late, holder, bare]))[0]}
    assert found[int("vvv", 36)][0] == int("www", 36)
    assert found[int("zzz", 36)] == (None, JANUARY, "science") and found[int("xxx", 36)][0] == int("yyy", 36)


def test_comments_with_no_structure_are_refused_and_the_advice_works(file):
    content = json.dumps(
        [post(n, comments=[{"id": r["id"], "body": "b", "to": r["parent_id"]} for r in flat(n)]) for n in range(6)]
    )
    assert "--columns parent_id=NAME" in read(file, content)[1].damage
    assert_right(cu.measure_cascades(file, columns="parent_id=to"))
    assert "name no thread" in read(file, json.dumps(nested(2, only("id", "body"))))[1].damage


@pytest.mark.parametrize("held", [["A plain text."], json.dumps(flat(2)), [{"id": "k1", "text": "b"}]], ids=range(3))
def test_comments_that_are_not_read_are_told_of(file, held):
    key = "extra" if isinstance(held[0], dict) else "replies"
    notes = read(file, json.dumps([post(0, comments=[flat(0)[0] | {key: held}])]))[1].notes
    assert [note for note in notes if f"'{key}'" in note and "not read" in note]


@pytest.mark.parametrize("layout", ["the API", "wrapped comments", "replies by id", "posts and comments by URL"])
@given(data=st.data(), ids=st.sampled_from(["reddit", "opaque"]))
def test_fuzzed_exports_end_with_every_row_counted(file, layout, data, ids):
    found, tally = read(
        file, data.draw(mutations(json.dumps(LAYOUTS[layout](0) + LAYOUTS[layout](2)).encode())), ids=ids
    )
    assert len(found) == tally.comments + tally.posts


keys = st.sampled_from(
    [
        "id",
        "parent_id",
        "link_id",
        "title",
        "body",
        "replies",
        "comments",
        "kind",
        "data",
        "url",
        "count",
        "children",
        "name",
        "created",
        "subreddit",
        "date",
        "post",
        "k0a0001",
    ]
)
scalars = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["a", "t1_a", "t3_p", "t1", "more", "", "1_2", "\ud800/", url(0)])
)
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=5), max_leaves=25
)


@settings(max_examples=max(400, settings().max_examples))
@given(
    st.lists(st.dictionaries(keys, values, max_size=6), min_size=1, max_size=3), st.sampled_from(["reddit", "opaque"])
)
def test_fuzzed_objects_of_any_shape_never_crash(file, objects, ids):
    found, tally = read(file, json_lines(objects), ids=ids)
    assert len(found) == tally.comments + tally.posts


@given(st.lists(values, min_size=1), st.integers(1, 20), st.sampled_from([None, 1]), st.data())
def test_fuzzed_skeletons_agree_with_pythons_parser(value, step, indent, data):
    def parsed(text):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(large, "is_meaningful", lambda _: True)
            skeleton = large.Skeleton((text[start : start + step] for start in range(0, len(text), step)), 1)
            return json.dumps([each for _, each in skeleton.values()][-1]), skeleton.line

    text = json.dumps(value, indent=indent).encode()
    assert parsed(text) == (json.dumps(value), 1 + text.count(b"\n"))
    spoilt = data.draw(mutations(text))
    try:
        found = parsed(spoilt)[0]
    except Damage:
        return
    assert found == json.dumps(json.JSONDecoder(strict=False).raw_decode(spoilt.decode(errors="replace").lstrip())[0])
