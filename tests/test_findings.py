"""The report's opening sentences claim what is there, and nothing that is not."""

from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cascade_udfs as cu
from cascade_udfs.report import findings, month_figures
from cascade_udfs.report.overview import Overview
from cascade_udfs.report.results import Results
from cascade_udfs.report.wording import Wording

MONTHS = [f"2017-{month:02}" for month in range(1, 13)]


def communities(ranks, ranked=400, orphans=0.0):
    rows = {
        "subreddit": [f"s{n}" for n in range(len(ranks))],
        "rank": ranks,
        "ranked": ranked,
        "rank_se": 0.25 / ranked**0.5,
    }
    compared = pd.DataFrame(rows).assign(orphan_share=orphans)
    return findings.of_communities(SimpleNamespace(compared=compared, wording=Wording()))


def results_with(monthly, read):
    """Results that have only these rows of `monthly`, and whose inputs had so many comments in each month."""
    empty = dict.fromkeys(
        (field.name for field in fields(Results)), pd.DataFrame(columns=["subreddit", "month", "model", "aic"])
    )
    given = {"monthly": monthly, "shown": list(monthly.subreddit.unique()), "holdings": {"months": read}}
    return Results(**empty | given | {"overview": Overview(Wording(), None, [], [])})


def monthly_rows(ranks, months, subreddit="s", se=0.0125):
    rows = {"subreddit": subreddit, "month": months, "rank": ranks, "ranked": 400, "rank_se": se, "cascades": 900}
    return pd.DataFrame(rows)


def over_time(ranks, months=MONTHS, read=None):
    return results_with(monthly_rows(ranks, months), read or dict.fromkeys(months, 5000))


@pytest.mark.parametrize("count", [2, 300])
def test_chance_alone_seldom_names_a_community(count):
    generator = np.random.default_rng(0)
    assert np.mean(["none of" in communities(generator.normal(0.5, 0.0125, count)) for _ in range(200)]) >= 0.92


def test_only_a_clear_leader_is_the_most_viral():
    said = communities([0.7, 0.5, 0.4, 0.41])
    assert "r/s0 is the most viral (rank 0.700, 95% interval 0.675 to 0.725)" in said
    assert "18% of its comments are orphans" in communities([0.5, 0.3], orphans=0.18) and "orphans" not in said
    assert "r/s2 is the clearest case of less viral" in said and "cannot be compared" in communities([0.9])


def test_a_trend_is_found_and_chance_and_the_newest_month_make_none():
    generator = np.random.default_rng(0)
    for scatter in (0.0125, 0.05):
        said = [findings.of_change(over_time(generator.normal(0.5, scatter, 12))) for _ in range(200)]
        assert np.mean(["no clear trend" in each for each in said]) >= 0.92
    assert (
        findings.of_change(over_time(np.linspace(0.55, 0.45, 12)))
        == "From 2017-01 to 2017-11, virality at equal size fell in r/s."
    )
    assert "no clear trend" in findings.of_change(over_time([0.5] * 11 + [0.9]))
    stray, stumps = dict.fromkeys(MONTHS[:3], 5000) | {MONTHS[3]: 1}, dict.fromkeys(MONTHS[1:4], 5000)
    assert "no clear trend" in findings.of_change(over_time([0.5, 0.5, 0.9], MONTHS[:3], stray))
    assert "no clear trend" in findings.of_change(over_time([0.2, 0.5, 0.5, 0.5], MONTHS[:4], stumps))
    assert "cannot be judged" in findings.of_change(over_time([0.3, 0.7], MONTHS[:2]))


def test_a_missing_month_is_a_gap_and_the_newest_is_marked():
    results = over_time([0.4, 0.5, 0.6], ["2017-01", "2017-03", "2017-04"])
    line, newest, _ = month_figures.by_month(results).axes[1].lines
    np.testing.assert_array_equal(line.get_ydata(), [0.4, np.nan, 0.5, 0.6])
    assert (newest.get_ydata(), newest.get_markerfacecolor()) == ([0.6], "white")


@pytest.mark.parametrize("earlier", [1, 2, 3, 10])
def test_a_fall_in_the_last_finished_month_is_told(earlier):
    months = MONTHS[: earlier + 2]
    ranks = np.array([0.595] * earlier + [0.466, 0.6])
    assert f"fell in r/s (from a rank of 0.595 to 0.466, by {months[-2]})" in findings.of_change(
        over_time(ranks, months)
    )
    generator = np.random.default_rng(earlier)
    told = []
    for _ in range(20):
        series = [monthly_rows(generator.normal(ranks, 0.0125), months)]
        series += [monthly_rows(0.5, months, f"other{number}") for number in range(5)]
        told.append("fell in r/s" in findings.of_change(results_with(pd.concat(series), dict.fromkeys(months, 5000))))
    assert np.mean(told) >= 0.95


def test_a_step_and_a_fall_after_a_rise_are_told():
    assert "rose in r/s (from a rank of 0.400 to 0.550, by 2017-03)" in findings.of_change(
        over_time([0.4, 0.4, 0.55, 0.55, 0.5], MONTHS[:5])
    )
    ranks = [*np.linspace(0.35, 0.595, 10), 0.466, 0.5]
    assert "fell in r/s (from a rank of 0.595 to 0.466, by 2017-11)" in findings.of_change(over_time(ranks))


def test_each_subreddit_has_its_own_months():
    rows = [monthly_rows(0.5, MONTHS, "old"), monthly_rows(np.linspace(0.4, 0.6, 6), MONTHS[6:], "new")]
    results = results_with(pd.concat(rows), dict.fromkeys(MONTHS, 5000))
    assert findings.of_change(results) == (
        "From 2017-07 to 2017-11, virality at equal size rose in r/new. "
        "It shows no clear trend in r/old (2017-01 to 2017-11)."
    )
    widths = [np.ptp(axes.get_xlim()) for axes in month_figures.by_month(results).axes[::2]]
    assert widths == [12, 6]


def dealt_to_two_months(threads, weeks_a_month, generator):
    """The rows of `monthly` if some weeks, drawn at random, were January's, and as many others February's."""
    weeks = generator.permutation(threads.week.unique())
    weeks_a_month = weeks_a_month or len(weeks) // 2
    month_of_week = dict(zip(weeks, np.repeat(MONTHS[:2], weeks_a_month), strict=False))
    ranks = threads.groupby(["subreddit", threads.week.map(month_of_week).rename("month")])["rank"]
    return ranks.agg(ranked="count", rank="mean", rank_se="sem").reset_index()


@pytest.mark.parametrize("weeks_a_month", [4, None])
@pytest.mark.parametrize(("folder", "since"), [("archive", "2006-01"), ("modern", "2021-04")])
def test_real_weeks_dealt_at_random_seldom_make_a_trend(data, folder, since, weeks_a_month):
    threads = cu.measure_cascades(data / folder).query("size > 2 and month >= @since")
    by_size = threads.groupby("size").virality
    threads = threads.assign(
        rank=(by_size.rank() - 0.5) / by_size.transform("count"), week=threads.first_comment_utc // (7 * 86_400)
    )
    largest = threads[threads.subreddit == threads.subreddit.mode()[0]]
    generator = np.random.default_rng(0)
    for some in (threads, largest):
        said = []
        for _ in range(100):
            monthly = dealt_to_two_months(some, weeks_a_month, generator)
            said.append(findings.of_change(results_with(monthly, dict.fromkeys(MONTHS[:3], 5000))))
        judged = [sentence for sentence in said if "cannot be judged" not in sentence]
        assert len(judged) > 50
        assert np.mean(["rose" in sentence or "fell" in sentence for sentence in judged]) <= 0.06
