"""The three views of a thread, against their plain definitions."""

import itertools
import random
import shlex
import warnings
from datetime import timedelta
from io import StringIO

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import cascade_udfs as cu
from cascade_udfs.errors import CascadesError, CascadesWarning, WrongCall
from cascade_udfs.notebook.options import settings_of
from cascade_udfs.steps.measure.udfs import score_runs
from cascade_udfs.trees.batches import forest_of, whole_threads
from cascade_udfs.trees.numbering import NOBODY
from cascade_udfs.trees.runs import pack, unpack
from cascade_udfs.trees.view import View
from tests import archives, oracle
from tests.archives import JANUARY, assert_same, comment
from tests.conftest import refused, succeed

COLUMNS = ["link_id", "id", "parent_id", "created_utc", "subreddit", "author"]
DAY = 86_400
VIEWS = [
    View(*choice) for choice in itertools.product([False, True], [(), ("bot", "cy")], [None, 20 * DAY], [False, True])
]


def untidy_thread(rng):
    """It may have orphans, cycles and replies older than their parents, and lack its post, times or authors."""
    ids = rng.sample(range(30), rng.choice([1, 2, 4, 8, 14]))
    parent_of = {}
    for place, own in enumerate(ids):
        parent_of[own] = rng.choice([None, *ids[:place], *ids[:place]])
        if rng.random() < 0.1:
            parent_of[own] = rng.choice([99, *ids])
    time_of, author_of = {}, {}
    timed_share, authored_share = rng.choice([0, 0.7, 1, 1]), rng.choice([0, 0.7, 0.7, 1])
    for node in rng.choice([ids, ["post", *ids]]):
        if rng.random() < timed_share:
            time_of[node] = JANUARY + rng.randrange(3 if node == "post" else 6) * 10 * DAY + rng.randrange(2)
        if rng.random() < authored_share:
            author_of[node] = rng.choice(["ann", "ann", "ann", "bob", "bob", "bob", "cy", "di", "ed", "bot"])
    return oracle.Thread(parent_of, time_of, author_of)


def rows_of(link, thread, rng):
    """Some rows come twice, and the copy may have lost its author."""
    nodes = list(thread.parent_of)
    if "post" in thread.time_of or "post" in thread.author_of:
        nodes.append("post")
    for node in nodes:
        name = thread.author_of.get(node, "[deleted]")
        own = None if node == "post" else node
        row = (link, own, thread.parent_of.get(node), thread.time_of.get(node), f"of {node}")
        yield *row, rng.choice([name, name.upper(), f"u/{name}"])
        if rng.random() < 0.1:
            yield *row, rng.choice([name, "[deleted]", None])


def runs_of(rows, kind, batch_rows=1000):
    table = pa.table(list(zip(*rows, strict=True)), COLUMNS)
    table = table.cast(pa.schema(zip(COLUMNS, [kind, kind, kind, pa.int64(), pa.string(), pa.string()], strict=True)))
    return pa.concat_tables(pack(batch).runs for batch in table.to_batches(batch_rows))


@pytest.fixture(scope="module")
def untidy():
    rng = random.Random(22)
    threads = [untidy_thread(rng) for _ in range(150)]
    rows = []
    for link, thread in enumerate(threads):
        rows += rows_of(link, thread, rng)
    rng.shuffle(rows)
    return threads, rows


@pytest.mark.parametrize("view", VIEWS, ids=str)
def test_every_view_is_what_its_definition_says(untidy, view):
    threads, rows = untidy
    wanted = [oracle.viewed(thread, *view)[1] for thread in threads]
    for kind, batch_rows in ((pa.int64(), 10_000), (pa.string(), 200)):
        runs = runs_of(rows, kind, batch_rows)
        found = score_runs(runs, view)
        for row in found.to_pylist():
            columns = wanted[int(row["link_id"] or row["thread"])]
            assert {name: row[name] for name in columns} == columns
        assert len(found) == len(threads)

        unchanged = ["thread", "subreddit", "month", "comments", "posts", "duplicates"]
        assert found.select(unchanged) == score_runs(runs, View()).select(unchanged)


@pytest.mark.parametrize("view", VIEWS, ids=str)
def test_each_node_has_its_row_and_its_person(untidy, view):
    threads, rows = untidy
    (batch,) = whole_threads(runs_of(rows, pa.int64()))
    viewed = forest_of(batch, view)
    forest, ids = viewed.forest, unpack(batch).ids
    for link, thread in enumerate(threads):
        nodes = slice(forest.offsets[link], forest.offsets[link + 1])
        labels = ["post", *ids[forest.rows[nodes][1:]].tolist()]
        orphans = oracle.repaired(thread.parent_of)[1]
        assert forest.is_orphan[nodes].tolist() == [label in orphans for label in labels]

        numbers = {}
        for label, number in zip(labels, viewed.people[nodes], strict=True):
            if label in thread.author_of:
                assert number == numbers.setdefault(thread.author_of[label], len(numbers))
            else:
                assert number == NOBODY

        tree = oracle.viewed(thread, *view)[0]
        if view.counts_people:
            labels = [thread.author_of.get(label, ("whoever wrote", label)) for label in labels]
        else:
            assert labels == oracle.by_arrival(tree, thread.time_of)
        assert nx.utils.graphs_equal(
            nx.relabel_nodes(oracle.graph(forest.parents[nodes]), dict(enumerate(labels))), tree
        )


@pytest.mark.parametrize("own", [None, 1])
def test_copies_that_name_two_authors_resolve_the_same_in_any_order(own):
    copies = [(7, own, None, 5, "s", "ann"), (7, own, None, 6, "s", "bob"), (7, own, None, 4, "s", "[deleted]")]
    others = [(7, 2, None, 9, "s", "ann"), (7, 3, 1, 9, "s", "cy")]
    found = []
    for order in itertools.permutations(copies):
        found.append(score_runs(runs_of([*order, *others], pa.int64(), 2), View(counts_people=True)))
    assert all(table == found[0] for table in found)
    assert found[0]["anonymous"].to_pylist() == [0]


def test_a_cut_thread_has_the_history_of_an_earlier_scrape():
    early = [(7, None, None, 0, "s", "ann"), (7, 1, None, 1, "s", "bob"), (7, 2, 1, 2, "s", "ann")]
    late_orphan = (7, 9, 8, 500, "s", "cy")
    cut = score_runs(runs_of([*early, late_orphan], pa.int64()), View(max_age=60))
    assert cut["history"][0].is_valid
    assert cut.drop_columns("comments") == score_runs(runs_of(early, pa.int64()), View()).drop_columns("comments")


def conversation(replies=30, **more):
    """Bob and Ann, who wrote the post, answer each other once a minute."""
    rows = [{"id": "p", "title": "t", "created_utc": JANUARY, "subreddit": "science", "author": "Ann", **more}]
    parent = "t3_p"
    for place in range(replies):
        rows.append(
            comment(f"c{place}", parent, time=JANUARY + 60 * (place + 1), author=["Bob", "Ann"][place % 2]) | more
        )
        parent = f"t1_c{place}"
    return rows


def test_two_people_who_talk_are_two_nodes():
    columns = ["size", "depth", "participants", "reciprocal", "anonymous"]
    assert cu.measure_cascades(conversation())[columns].to_numpy().tolist() == [[31, 30, 2, 29, 0]]
    assert cu.measure_cascades(conversation(), nodes="people")[columns].to_numpy().tolist() == [[2, 1, 2, 29, 0]]


def test_a_thread_that_loses_every_comment_is_no_cascade():
    with pytest.warns(CascadesWarning, match="under exclude_authors, no thread has a reply left"):
        assert cu.measure_cascades(conversation(), exclude_authors="u/BOB").empty
    unanswered = {"id": "q", "title": "t", "created_utc": JANUARY}
    with cu.study([*conversation(), unanswered], max_age="0.5m") as study:
        with pytest.warns(CascadesWarning, match="under max_age, no thread"):
            assert study.table("cascades").empty
        assert (study.status["cascades"], study.status["rows"]["comments"]) == (0, 30)
        assert study.status["posts_without_comments"] == 1


def test_a_run_whose_view_leaves_no_cascade_says_so(no_jvm, tmp_path):
    dump = archives.write(tmp_path / "rows.zst", conversation())
    said = succeed("run", dump, "--out", tmp_path / "out", "--exclude-authors", "bob", "--no-fit", "--no-report").err
    assert "under --exclude-authors, no thread has a reply left" in said
    assert archives.record(tmp_path / "out")["posts_without_comments"] == 0


def test_the_post_of_an_excluded_author_stays():
    found = cu.measure_cascades(conversation(), exclude_authors="ann")
    assert found[["size", "participants"]].to_numpy().tolist() == [[2, 2]]


OPTIONS = {"exclude_authors": ["AutoModerator", "u/Ed"], "max_age": "20m", "nodes": "people"}
DEFINITION = {"exclude": ("automoderator", "ed"), "max_age": 1200, "people": True}


@pytest.fixture(scope="module")
def archive():
    rows = archives.with_authors(archives.untidy_rows(seed=5, threads=80))
    return rows, oracle.viewed_cascades(rows, **DEFINITION)


def test_files_and_rows_give_the_viewed_cascades(archive, tmp_path):
    rows, wanted = archive
    archives.write_months(tmp_path / "dumps", rows)
    assert_same(cu.measure_cascades(rows, **OPTIONS), wanted)
    with cu.study(tmp_path / "dumps", **OPTIONS) as study:
        assert_same(study.table("cascades"), wanted)

    config = tmp_path / "view.toml"
    config.write_text('exclude-authors = ["AutoModerator", "u/Ed"]\nmax-age = "20m"\nnodes = "people"\n')
    flags = ["--exclude-authors", "AutoModerator,u/Ed", "--max-age", "20m", "--nodes", "people"]
    for words in (flags, ["--config", config]):
        printed = StringIO(succeed("threads", tmp_path / "dumps", "--format", "csv", *words).out)
        found = pd.read_csv(printed, float_precision="round_trip")
        assert_same(found, wanted.drop(columns="subreddit"))


def test_a_spark_dataframe_gives_the_viewed_cascades(archive, spark):
    rows, wanted = archive
    comments = [row for row in rows if "link_id" in row]
    posts = [row for row in rows if "link_id" not in row]
    with cu.study([spark.createDataFrame(comments), spark.createDataFrame(posts)], **OPTIONS) as study:
        assert_same(study.table("cascades").toPandas().sort_values("link_id", ignore_index=True), wanted)


def test_real_threads_match_under_every_set_of_options(data, no_jvm, tmp_path):
    expected = pd.read_parquet(data / "expected" / "modern.parquet")
    assert expected.options.nunique() == 5
    succeed("ingest", data / "modern", "--out", tmp_path)
    for options, wanted in expected.groupby("options"):
        words = shlex.split(options)
        keywords = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
        succeed("measure", "--out", tmp_path, *words)
        wanted = wanted.drop(columns="options").sort_values("link_id", ignore_index=True)
        for found in (cu.measure_cascades(data / "modern", **keywords), cu.open_results(tmp_path).table("cascades")):
            assert_same(found.sort_values("link_id", ignore_index=True).astype(wanted.dtypes), wanted)


@pytest.mark.parametrize("words", [["--nodes", "people"], ["--exclude-authors", "ann"]])
def test_a_view_that_needs_authors_refuses_where_none_is_known(tmp_path, words):
    deleted = archives.write(tmp_path / "deleted.zst", conversation(author="[deleted]"))
    assert f"no comment or post has a known author, so {words[0]}" in refused("threads", deleted, *words)
    named = archives.write(tmp_path / "named.zst", conversation())
    assert "has a known author" in refused("threads", named, "--columns", "author=", *words)
    assert "warning" not in succeed("threads", named, *words).err.lower()


def test_a_study_refuses_too():
    with cu.study(conversation(author=None), nodes="people") as study, pytest.raises(CascadesError, match="author"):
        study.table("summary")


def test_many_missing_authors_get_a_warning_only_if_they_matter():
    rows = conversation(9) + [comment(f"d{place}", author="[deleted]") for place in range(10)]
    with pytest.warns(CascadesWarning, match=r"10 of 20 comments and posts \(50%\) have no known author"):
        cu.measure_cascades(rows, nodes="people")
    with warnings.catch_warnings(action="error", category=CascadesWarning):
        cu.measure_cascades(rows, max_age="1h")
        cu.measure_cascades(rows[:12], nodes="people")


def test_a_name_that_matches_nothing_gets_a_warning():
    with pytest.warns(CascadesWarning, match="no comment or post is by automodreator. Check"):
        cu.measure_cascades(conversation(), exclude_authors=["ann", "AutoModreator"])


def test_a_warning_reaches_code_that_is_in_no_module():
    with pytest.warns(CascadesWarning, match="by nobody"):
        exec("cu.measure_cascades(rows, exclude_authors='nobody')", {"cu": cu, "rows": conversation()})


def test_an_age_gets_a_warning_where_there_are_no_times():
    with pytest.warns(CascadesWarning, match="1 of 1 threads have no times"):
        found = cu.measure_cascades(conversation(), columns="created_utc=", max_age="1m")
    assert found["size"].tolist() == [31]


AGES = ["90m", "1.5h", " 1.5 H", "0.0625d", "90min", "1.5 hours", "5400 seconds"]


@pytest.mark.parametrize("age", [*AGES, timedelta(minutes=90), pd.Timedelta("90min"), np.timedelta64(90, "m")])
def test_an_age_may_be_written_in_several_ways(age):
    assert settings_of("threads", {"inputs": ["-"], "max_age": age}).view == View(max_age=5400)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(
            ("max_age", age)
            for age in (24, "24", "1w", "6M", "6 months", "9ms", "0h", "-1h", "", "9" * 30 + "d", True, ["1h"])
        ),
        *(("max_age", age) for age in (timedelta(0), timedelta(hours=-1), np.timedelta64("NaT"), pd.NaT)),
        *(("exclude_authors", names) for names in ("[deleted]", ["ann", "u/"], ",", True)),
        ("nodes", "users"),
    ],
)
def test_a_wrong_value_is_refused_by_its_name(name, value):
    with pytest.raises(WrongCall, match=name):
        settings_of("threads", {"inputs": ["-"], name: value})


@pytest.mark.parametrize(
    "names", ["Bob, u/ann,ANN", "bob\r\nann\n", ["bob", "/u/Ann"], {"ann", "bob"}, pd.Series(["bob", "ann"])]
)
def test_names_are_recorded_in_one_form(names):
    assert settings_of("threads", {"inputs": ["-"], "exclude_authors": names}).exclude_authors == ("ann", "bob")


def test_every_name_on_the_command_line_counts(tmp_path):
    names = ["Smith, John", "Mary Ann", "bot", "cy"]
    rows = [comment(f"c{place}", None, f"t3_p{place}", author=name) for place, name in enumerate(names)]
    words = ["--exclude-authors", '"smith, john",mary ann', "--exclude-authors", "bot"]
    printed = succeed("threads", archives.write(tmp_path / "rows.zst", rows), "--format", "csv", *words).out
    assert pd.read_csv(StringIO(printed)).link_id.tolist() == ["t3_p3"]
