"""What a comparison says of missing comments, against what really losing them does."""

import numpy as np
import pandas as pd
import pytest

import cascade_udfs as cu
from tests.test_compare import grown
from tests.thinning import archive_comments, grown_comments, modern_comments, thinned

pytestmark = pytest.mark.filterwarnings("ignore:.*(orphan|parent|no time column)")


def compared(first, second):
    """The row of virality for the first less the second, and its finding."""
    rows = pd.concat([first.assign(group="a"), second.assign(group="b")]).drop(columns="link_id")
    found = cu.compare(rows, cluster=None)
    return found.differences.iloc[2], found.findings[0]


def in_half(rows, links, seed):
    return rows.link_id.isin(links.sample(frac=0.5, random_state=seed))


@pytest.fixture(scope="module", params=[archive_comments, modern_comments])
def real(request, data):
    """The scores of real threads as they are, and with a tenth of the comments lost."""
    comments = request.param(data)
    return thinned(comments, 0, 0), thinned(comments, 0.1, 0)


def test_the_estimate_is_near_the_effect_of_thinning_real_threads(real):
    whole, damaged = real
    row, _ = compared(damaged, whole)
    print(f"thinning: {row.matched:.2f}; estimate: {row.missing_effect:.2f}")
    assert row.lacks_more == "a" and row.missing_effect == pytest.approx(row.matched, rel=0.25)
    assert compared(whole, damaged)[0].missing_effect == -row.missing_effect
    groups = cu.compare(damaged.assign(group="all")).groups
    assert groups.orphan_share[0] == damaged.orphans.sum() / (damaged["size"] - 1).sum()


def test_real_loss_is_named_as_a_cause_only_where_it_is_unequal(real):
    whole, damaged = real
    for seed in range(8):
        first, second = in_half(damaged, whole.link_id, seed), ~in_half(whole, whole.link_id, seed)
        row, finding = compared(damaged[first], whole[second])
        assert row.high < 0 and "“a” lacks more" in finding and "may be the cause: they could explain" in finding
        row, finding = compared(damaged[first], damaged[~first])
        assert row.missing_effect == 0 and "issing comments" not in finding


def test_a_real_difference_with_equal_loss_is_not_explained_away(data):
    old = archive_comments(data)
    complete = cu.measure_cascades(old).query("orphans == 0").link_id
    row, finding = compared(thinned(modern_comments(data), 0.1, 1), thinned(old[old.link_id.isin(complete)], 0.1, 1))
    assert row.high < 0 and "issing comments" not in finding


@pytest.fixture(scope="module")
def made():
    """Grown threads, by their γ and the share of their comments that is lost."""
    scores = {}
    for seed, gamma in enumerate((-2, 1)):
        comments = grown_comments("genealogy-1", gamma, 2500, 1000 * seed)
        for loss in (0, 0.1):
            scores[gamma, loss] = thinned(comments, loss, seed, ids="opaque")
    return scores


@pytest.mark.parametrize("gamma", [-2, 1])
def test_on_grown_threads_the_estimate_errs_on_the_high_side(made, gamma):
    rows = pd.concat([made[gamma, 0.1].assign(group="a"), made[gamma, 0].assign(group="b")]).drop(columns="link_id")
    found = cu.compare(rows)
    print(found.differences[["metric", "matched", "missing_effect"]])
    assert (found.differences.matched / found.differences.missing_effect).between(0.05, 1.25).all()
    assert "may be the cause: they could explain" in found.findings[0]
    assert "not known" in cu.compare(rows, metrics="leaves").findings[0]


@pytest.mark.slow
def test_loss_from_grown_threads_is_named_only_where_it_is_unequal():
    first, second = (grown_comments("genealogy-1", 0.667, 4000, seed) for seed in (0, 1000))
    whole = thinned(second, 0, 0, ids="opaque")
    for seed in range(8):
        damaged = thinned(first, 0.1, seed, ids="opaque")
        row, finding = compared(damaged, whole)
        assert row.high < 0 and "“a” lacks more" in finding and "may be the cause: they could explain" in finding
        assert "issing comments" not in compared(damaged, thinned(second, 0.1, seed + 8, ids="opaque"))[1]


def test_a_true_difference_stands(made):
    row, finding = compared(made[-2, 0.1], made[1, 0.1])
    assert row.low > 0 and row.missing_effect == 0 and "issing comments" not in finding
    assert "but not all" in compared(made[-2, 0], made[1, 0.1])[1]
    assert "work against this difference" in compared(made[-2, 0.1], made[1, 0])[1]


def test_scores_with_no_orphans_column_and_labels_that_are_numbers(made):
    rows = grown(1, 300, 0)
    found = cu.compare(rows, by=np.arange(len(rows)) % 2)
    assert found.groups.orphan_share.isna().all() and found.differences.missing_effect.isna().all()
    rows = pd.concat([made[1, 0.1].assign(group=0), made[1, 0].assign(group=1)]).drop(columns="link_id")
    assert "“0” lacks more" in cu.compare(rows).findings[0]
