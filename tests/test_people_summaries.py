"""`participants_mean` and `reciprocal_share`, against counts made from the rows themselves."""

import math
from collections import Counter, defaultdict

import pandas as pd
import pytest

import cascade_udfs as cu
from benchmarks import summary_sql
from benchmarks.tables import largest_differences
from cascade_udfs.demo.made_up import Planted, dump_fields, made_up_rows
from cascade_udfs.job import commands
from tests.archives import table, write
from tests.conftest import succeed
from tests.memory import MemoryFolder, shrink

COLUMNS = ["participants_mean", "reciprocal_share"]
PLANTED = (
    Planted("talk", "genealogy-1", {"gamma": -1}, 60, 3, answers_back=0.8),
    Planted("stars", "genealogy-1", {"gamma": 100}, 10, 2),
    Planted("unsigned", "genealogy-1", {"gamma": 0}, 10, 2),
)


@pytest.fixture(scope="module")
def rows():
    """One subreddit has no reply to a comment, one has no author, and some threads have no subreddit or no author."""
    made = made_up_rows(PLANTED, months=2, seed=3, largest=20, has_authors=True)
    made.loc[(made.subreddit == "unsigned") | (made.link_id % 5 == 0), "author"] = "[deleted]"
    made.loc[made.link_id % 7 == 0, "subreddit"] = ""
    return made


@pytest.fixture(scope="module")
def dump(rows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("people")
    write(folder / "RC.zst", list(dump_fields(rows[~rows.is_post])))
    write(folder / "RS.zst", list(dump_fields(rows[rows.is_post])))
    return folder


def counts_of(thread):
    post = thread[thread.is_post].iloc[0]
    comments = thread[~thread.is_post].set_index("id")
    author = {-1: post.author, **comments.author}
    counts = Counter(participants=len(set(author.values()) - {"[deleted]"}))
    if not counts["participants"]:
        return Counter()
    counts["cascades"] = 1
    for own, parent in comments.parent_id[comments.parent_id >= 0].items():
        counts["nested"] += 1
        if author[own] not in ("[deleted]", author[parent]):
            counts["reciprocal"] += author[own] == author[comments.parent_id[parent]]
    return counts


def wanted_of(rows):
    totals = defaultdict(Counter)
    for _, thread in rows.groupby("link_id"):
        post = thread[thread.is_post].iloc[0]
        for subreddit in {post.subreddit, "*"} - {""}:
            for month in (post.month, "*"):
                totals[subreddit, month].update(counts_of(thread))
    wanted = {}
    for key, sums in totals.items():
        wanted[key] = [
            sums["participants"] / (sums["cascades"] or math.nan),
            sums["reciprocal"] / (sums["nested"] or math.nan),
        ]
    return pd.DataFrame(wanted, COLUMNS).T.sort_index().rename_axis(["subreddit", "month"])


@pytest.mark.parametrize("nodes", ["comments", "people"])
def test_many_tasks_give_the_exact_ratios(rows, dump, nodes, monkeypatch):
    shrink(monkeypatch)
    out = MemoryFolder()
    out.do(commands.run, dump, cores=3, nodes=nodes, no_fit=True, no_report=True)
    wanted = wanted_of(rows)
    if nodes == "people":  # A thread of one person is no cascade.
        cascades = [int(link[3:], 36) for link in out.table("cascades").link_id]
        wanted = wanted_of(rows[rows.link_id.isin(cascades)])
    monthly = out.table("monthly").set_index(["subreddit", "month"])[COLUMNS]
    summary = out.table("summary").set_index("subreddit")[COLUMNS]
    pd.testing.assert_frame_equal(monthly, wanted, check_exact=True)
    pd.testing.assert_frame_equal(summary, wanted.xs("*", level="month"), check_exact=True)
    assert summary.isna().sum(axis=1).to_dict() == {"*": 0, "stars": 1, "talk": 0, "unsigned": 2}


def test_the_sql_baseline_gives_the_same_tables(rows, dump, tmp_path, no_jvm):
    out = tmp_path / "out"
    comments = list(dump_fields(rows[~rows.is_post]))
    write(tmp_path / "early.zst", comments[:-2])
    succeed("run", tmp_path / "early.zst", dump / "RS.zst", "--out", out, "--no-fit", "--no-report")
    write(tmp_path / "late.zst", comments[-2:])  # So few rows make a patch.
    succeed("run", tmp_path / "late.zst", "--out", out, "--no-fit", "--no-report")
    summary_sql.summarize(out, tmp_path / "duck")
    differences = largest_differences(out, tmp_path / "duck", ["summary", "scores", "entropy", "surface", "ccdf"])
    assert max(differences.values()) < 1e-9
    assert table(tmp_path / "duck", "summary").reciprocal_share.count() == 2


def test_a_study_gives_them_too(rows, dump):
    with cu.study(dump) as study:
        monthly = study.table("monthly").set_index(["subreddit", "month"])[COLUMNS]
    pd.testing.assert_frame_equal(monthly.sort_index(), wanted_of(rows), check_exact=True)
