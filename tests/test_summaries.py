"""The summaries' kernels, and the steps on cascades too varied and too many for a test to grow as trees."""

import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cascade_udfs.job import commands
from cascade_udfs.summaries import grouping, plans, profiles, ranks
from tests.memory import MemoryFolder

rows_of_keys = st.lists(st.tuples(st.integers(0, 3), st.sampled_from([0, 1, 2**31, 2**62])), max_size=40)


@given(rows_of_keys)
def test_groups_are_those_of_sorting(rows):
    keys = np.array(rows, np.int64).reshape(-1, 2).T.copy()
    assert grouping.grouped(*keys).of_row.tolist() == [sorted(set(rows)).index(row) for row in rows]
    assert grouping.distinct(list(keys)).of_row.tolist() == [list(dict.fromkeys(rows)).index(row) for row in rows]


@given(st.lists(st.floats(1, 1e9), min_size=1, max_size=30))
def test_a_sum_is_exact_whatever_the_order(values):
    one_group = grouping.Groups(np.zeros(len(values), np.int64), np.arange(1))
    first, second = (one_group.limbs(np.array(each), np.ones(len(values))) for each in (values, values[::-1]))
    assert first.tolist() == second.tolist() and grouping.from_limbs(first)[0] == pytest.approx(
        math.fsum(values), rel=3e-16
    )


def test_a_subreddit_is_shown_in_its_most_frequent_spelling():
    names = pa.chunked_array([["b", "B", "é", None, "a"], ["É", "É", "*", "b", "B"]])
    found = profiles.subreddits_of(*profiles.encode(names), np.array([1, 1, 5, 1, 1, 2, 2, 1, 1, 1]))
    assert (found.names.to_pylist(), found.of_row.tolist()) == (["B", "a", "é"], [0, 0, 2, -1, 1, 2, 2, -1, 0, 0])


def test_a_long_ccdf_is_thinned_and_stays_exact():
    values = np.sort(1 + np.random.default_rng(0).pareto(1, 40_000))
    curve = ranks.rank(np.zeros(40_000, np.int64), values, np.ones(40_000, np.int64))[0].thinned()
    assert 3000 < len(curve.value) <= 10_000 and curve.value[0] == values[0]
    assert curve.value[-500:].tolist() == values[-500:].tolist() and np.diff(curve.below).max() < 40
    assert curve.below.tolist() == np.searchsorted(values, curve.value).tolist()


def test_the_cut_is_numpys_percentile():
    generator = np.random.default_rng(0)
    sizes = [generator.integers(2, 1100, count) for count in (*range(1, 70), 101, 1001)]
    group = np.repeat(np.arange(len(sizes)), list(map(len, sizes)))
    found = plans.cuts(ranks.rank(group, np.concatenate(sizes), np.ones_like(group))[0], len(sizes), 1000)
    for each, max_size, cascades in zip(sizes, *found, strict=True):
        cut = min(max(100, np.percentile(each, 95)), 1000)
        assert (max_size, cascades) == (int(cut), ((each >= 3) & (each <= cut)).sum())


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    """30,000 random trees, of which over 10,000 have a virality of their own, in one giant subreddit and many small."""
    generator = np.random.default_rng(1)
    sizes = np.minimum(1 + generator.lognormal(2.6, 1, 30_000).astype(int), 400)
    link, place = np.repeat(np.arange(len(sizes)), sizes), np.concatenate([np.arange(size) for size in sizes])
    parent = (generator.random(len(link)) * (place + 1)).astype(int) - 1
    names = np.array([f"r{n}" if n % 9 else None for n in generator.zipf(2.2, len(sizes))])
    rows = {"link_id": link + 1, "id": place + 10**6, "parent_id": np.where(parent < 0, link + 1, parent + 10**6)}
    file = tmp_path_factory.mktemp("varied") / "RC"
    pd.DataFrame(rows | {"subreddit": names[link]}).to_parquet(file)
    (out := MemoryFolder()).do(commands.run, file, cores=1, gamma=(0.0, 1.0), pool=128, no_report=True)
    return file, out


def test_all_and_a_giant_subreddit_against_pandas(varied):
    out = varied[1]
    cascades, summary, ccdf = out.table("cascades"), out.table("summary").set_index("subreddit"), out.table("ccdf")
    for name, rows in (("*", cascades), ("r1", cascades[cascades.subreddit == "r1"])):
        assert summary.virality_median[name] == rows.virality.median() and rows.virality.nunique() > 10_000
        assert summary.spearman_depth[name] == pytest.approx(
            stats.spearmanr(rows.depth, rows.virality).statistic, abs=1e-12
        )
        curve = ccdf.query("subreddit == @name and metric == 'virality'")
        assert curve.cascades.tolist() == (len(rows) - np.searchsorted(np.sort(rows.virality), curve.value)).tolist()
        assert 3000 < len(curve) < 10_000


def test_many_tasks_give_the_very_same_tables(varied, monkeypatch):
    monkeypatch.setattr("cascade_udfs.upkeep.measure.pipeline.SHARD_REPLIES", (10_000, 50_000))
    monkeypatch.setattr("cascade_udfs.steps.ends.TASK_CASCADES", (1000, 4000))
    monkeypatch.setattr("cascade_udfs.steps.by_subreddit._COMBINED_PAST", 3000)
    monkeypatch.setattr("cascade_udfs.steps.fit.pipeline.SUBREDDITS_PER_TASK", 3)
    (out := MemoryFolder()).do(commands.run, varied[0], cores=3, gamma=(0.0, 1.0), pool=128, no_report=True)
    assert len(list(out.walk("ccdf"))) > 5 and len(list(out.walk("ks"))) > 1
    for name in (
        "cascades",
        "entropy",
        "scores",
        "ccdf",
        "surface",
        "summary",
        "ks",
        "fits",
        "likelihood",
        "parameters",
    ):
        pd.testing.assert_frame_equal(out.table(name), varied[1].table(name), check_exact=True)
