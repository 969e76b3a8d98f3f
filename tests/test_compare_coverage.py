"""How often the intervals hold the true difference, which is 0 when whole clusters are dealt to two groups at random.

`COMPARE_TRIALS=400 scripts/test -m "" tests/test_compare_coverage.py -rP` prints the figures of docs/compare.md.
"""

import os
import warnings

import numpy as np
import pandas as pd
import pytest

import cascade_udfs as cu
from tests.test_compare import grown

TRIALS = int(os.environ.get("COMPARE_TRIALS", "100"))
WEEK = 7 * 86_400


def trial(rows, cluster):
    """Whether each interval holds 0, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", cu.CascadesWarning)
        row = cu.compare(rows, cluster=cluster, metrics="virality").differences.iloc[0]
    return {
        "independent": row.low <= 0 <= row.high,
        "clustered": row.cluster_low <= 0 <= row.cluster_high,
        "in_rank": row.rank_low <= 0 <= row.rank_high,
        "warned": any(warning.category is cu.CascadesWarning for warning in said),
    }


def coverage(rows, cluster, mixed=0.0):
    """The share of trials for each of those. A share `mixed` of the threads goes against its cluster."""
    generator = np.random.default_rng(1)
    rows = rows[["size", "depth", "max_breadth", "virality", "wiener", cluster]]
    numbers, clusters = pd.factorize(rows[cluster])
    trials = []
    for _ in range(TRIALS):
        groups = generator.permutation(len(clusters)) % 2
        goes_against = generator.random(len(rows)) < mixed
        trials.append(trial(rows.assign(group=groups[numbers] ^ goes_against), cluster))
    shares = pd.DataFrame(trials).mean()
    print(f"{len(clusters)} clusters:", shares.to_dict())
    return shares


def grown_clusters(counts):
    """Clusters of those numbers of threads, each with a γ of its own."""
    gammas = np.random.default_rng(0).permutation(np.linspace(-0.5, 1.5, len(counts)))
    clusters = []
    for site, (gamma, count) in enumerate(zip(gammas, counts, strict=True)):
        clusters.append(grown(gamma, count, 200 * site).assign(site=site, gamma=gamma))
    return pd.concat(clusters, ignore_index=True)


@pytest.mark.parametrize("mixed", [0, pytest.param(0.2, marks=pytest.mark.slow)])
def test_on_equal_grown_clusters(mixed):
    shares = coverage(grown_clusters([80] * 24), "site", mixed)
    assert shares.independent < 0.8 and 0.9 <= shares.clustered < 1 and 0.9 <= shares.in_rank < 1
    assert shares.warned < 0.05


@pytest.mark.slow
def test_on_uneven_grown_clusters():
    shares = coverage(grown_clusters([2000 // place**2 + 5 for place in range(1, 25)]), "site")
    assert shares.independent < 0.8 and shares.clustered >= 0.9 and shares.warned == 1


@pytest.mark.slow
def test_on_ten_grown_clusters():
    shares = coverage(grown_clusters([200] * 10), "site")
    assert shares.independent < 0.8 and shares.clustered >= 0.9 and shares.warned == 1


def test_a_difference_between_groups_of_clusters_is_still_found():
    rows = grown_clusters([80] * 24)
    found = cu.compare(rows, by=rows.gamma > 0.5, cluster="site", metrics="virality")
    assert found.differences.cluster_low[0] > 0


@pytest.fixture(scope="module")
def archive(data):
    return cu.measure_cascades(data / "archive")


def test_on_the_weeks_of_2006(archive):
    shares = coverage(archive.assign(week=archive.first_comment_utc // WEEK), "week")
    assert shares.independent < 0.88 and shares.clustered >= 0.9 and shares.in_rank >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("without", ["", "reddit.com"])
def test_on_the_uneven_subreddits_of_2006(archive, without):
    shares = coverage(archive[archive.subreddit != without], "subreddit")
    assert shares.independent < 0.9 and shares.clustered >= 0.9 and shares.warned == 1


@pytest.mark.slow
def test_on_modern_weeks(data):
    rows = cu.measure_cascades(data / "modern")
    shares = coverage(rows.assign(week=rows.first_comment_utc // WEEK), "week")
    assert 0.9 <= shares.clustered < 1 and shares.in_rank >= 0.9 and shares.warned == 0
