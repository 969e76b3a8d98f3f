"""The report's opening sentences claim what is there, and nothing that is not."""

from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cascade_udfs.report import findings, month_figures
from cascade_udfs.report.results import Results

MONTHS = [f"2017-{month:02}" for month in range(1, 13)]


def communities(ranks, ranked=400, orphans=0.0):
    rows = {
        "subreddit": [f"s{n}" for n in range(len(ranks))],
        "rank": ranks,
        "ranked": ranked,
        "rank_se": 0.25 / ranked**0.5,
    }
    compared = pd.DataFrame(rows).assign(orphan_share=orphans)
    return findings.of_communities(SimpleNamespace(compared=compared, prefix="r/"))


def over_time(ranks, months=MONTHS, read=None):
    rows = {"subreddit": "s", "month": months, "rank": ranks, "ranked": 400, "rank_se": 0.0125, "cascades": 900}
    empty = dict.fromkeys(
        (field.name for field in fields(Results)), pd.DataFrame(columns=["subreddit", "month", "model", "aic"])
    )
    held = {"months": dict.fromkeys(months, 5000) if read is None else read}
    return Results(**empty | {"monthly": pd.DataFrame(rows), "shown": ["s"], "holdings": held})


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
