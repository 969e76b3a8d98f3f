"""Estimates from threads with missing comments, missing or rounded times, and ids that tell nothing."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cascade_udfs as cu
from cascade_udfs.trees.arrival import Thread, order_of_arrival
from cascade_udfs.trees.histories import history_columns, unpack_histories
from cascade_udfs.trees.threads import NO_TIME, POST, Rows, build_forest
from tests import model_oracle
from tests.flawed import (
    anonymised,
    comments_of,
    dates_only,
    grown,
    in_page_order,
    losing,
    real_comments,
    without_times,
)

pytestmark = pytest.mark.filterwarnings("ignore")

GAMMA, NOVELTY = ("genealogy-1", "gamma"), ("gomez", "novelty")
SIZES = [4, 8, 15, 30, 60] * 300


def estimates(comments, *tables, **options):
    """The rows of `*` in `parameters`, by model and parameter, and in some other tables, by model."""
    with cu.study(comments, models=["genealogy-1"], min_cascades=10, **options) as study:
        parameters = study.table("parameters").query("subreddit == '*' and month == '*'")
        others = [study.table(name).query("subreddit == '*'").set_index("model") for name in tables]
    parameters = parameters.set_index(["model", "parameter"])
    return (parameters, *others) if tables else parameters


def history_of(parents, times, ids, ids_rise=True):
    answered = [POST if parent == 0 else ids[parent - 1] for parent in parents[1:]]
    rows = Rows(np.array([0, len(ids)]), np.array(ids), np.array(answered), np.array(times))
    column = history_columns(rows, build_forest(rows), ids_rise)["history"]
    return unpack_histories(column).parents.tolist() if column.null_count == 0 else None


def possible_histories(parents, times):
    """The parent array of each order that has parents first and the known times rising."""
    for order in itertools.permutations(range(1, len(parents))):
        number = {0: 0} | {node: place for place, node in enumerate(order, 1)}
        known = [times[node - 1] for node in order if times[node - 1] != NO_TIME]
        if known == sorted(known) and all(number[parents[node]] < number[node] for node in order):
            yield [-1, *(number[parents[node]] for node in order)]


@given(st.data(), st.integers(2, 6), st.booleans())
def test_a_history_is_one_of_the_possible_orders_and_is_null_only_if_there_is_none(data, replies, ids_rise):
    parents = [-1, *(data.draw(st.integers(0, node)) for node in range(replies))]
    times = data.draw(st.lists(st.sampled_from([0, 1, 86_400, NO_TIME]), min_size=replies, max_size=replies))
    ids = data.draw(st.just(range(replies)) | st.permutations(range(replies)))
    assert history_of(parents, times, ids, ids_rise) in (list(possible_histories(parents, times)) or [None])


def test_every_order_of_a_tie_is_as_likely():
    parents, found = np.array([-1, 0, 1, 1, 0, 2]), Counter()
    for day in range(6000):
        thread = Thread(parents, np.zeros(6, bool), np.arange(6), np.full(6, day * 86_400))
        found[tuple(order_of_arrival(thread, False)[0])] += 1
    assert len(found) == len(list(possible_histories(parents, [0] * 5)))
    assert stats.chisquare(list(found.values())).pvalue > 1e-3


def test_every_model_scores_the_choices_that_the_oracle_does():
    whole = grown("two-step", [4, 5, 8, 13] * 24, seed=4)
    comments = losing(comments_of(whole), 0.15, seed=1)
    trees = []
    for link, thread in comments.groupby("link_id"):
        node_of = {link: 0} | {f"t1_{own}": node for node, own in enumerate(thread.id, 1)}
        tree = model_oracle.WithOrphans([-1, *(node_of.get(parent, 0) for parent in thread.parent_id)])
        tree.orphans = [node for node, parent in enumerate(thread.parent_id, 1) if parent not in node_of]
        if len(tree) > 2:
            trees.append(tree)
    assert sum(len(tree.orphans) for tree in trees) > 20

    parameters, models, likelihood = estimates(comments, "models", "likelihood")
    assert set(models.choices) == {sum(len(model_oracle.choosers(tree)) for tree in trees)}
    assert likelihood[["cascades", "left_out_orphans", "left_out_order"]].to_numpy().tolist() == [[len(trees), 0, 0]]
    for model in models.index:
        found = parameters.loc[model].loc[list(model_oracle.NAMES.get(model, ["gamma"]))]
        values = found.value.to_numpy()
        gradients, information = model_oracle.slopes(model, values, trees)
        inverse = np.linalg.inv(information)
        errors = np.sqrt(np.diag(inverse @ gradients.T @ gradients @ inverse))
        np.testing.assert_allclose(found.se, errors, rtol=1e-5)
        np.testing.assert_array_less(np.abs(inverse @ gradients.sum(axis=0)), 0.05 * errors)
        wanted = sum(model_oracle.log_likelihood(model, values, tree) for tree in trees)
        assert models.log_likelihood[model] == pytest.approx(wanted, abs=1e-5)


@pytest.fixture(scope="module", params=["grown", "archive", "modern"])
def clean(request):
    """Comments, and their estimates."""
    if request.param == "grown":
        comments = comments_of(grown("gomez", SIZES))
    else:
        comments = real_comments(request.getfixturevalue("data") / request.param)
    return comments, estimates(comments).value


@pytest.mark.parametrize("renamed", [anonymised, in_page_order])
def test_with_dates_and_ids_that_tell_nothing_gamma_holds_and_age_is_not_used(clean, renamed):
    comments, wanted = clean
    parameters, models = estimates(dates_only(renamed(comments)), "models")
    assert parameters.value[GAMMA] == pytest.approx(wanted[GAMMA], abs=0.03)
    assert "drawn at random" in parameters.note[GAMMA]
    of_age = parameters.loc[["gomez", "two-step"]]
    assert of_age.value.isna().all() and of_age.note.str.contains("this model uses their age").all()
    assert models.aic.dropna().index.tolist() == ["genealogy-1"]


def test_rising_ids_stand_in_for_times(clean):
    comments, wanted = clean
    for flawed in (dates_only(comments), without_times(comments, 0.05, seed=1)):
        parameters = estimates(flawed)
        np.testing.assert_allclose(parameters.value[[GAMMA, NOVELTY]], wanted[[GAMMA, NOVELTY]], atol=0.003)
        assert parameters.note[[GAMMA, NOVELTY]].isna().all()


def test_a_few_missing_times_matter_little_even_with_anonymised_ids(clean):
    comments, wanted = clean
    found = estimates(without_times(anonymised(comments), 0.05, seed=2)).value
    np.testing.assert_allclose(found[[GAMMA, NOVELTY]], wanted[[GAMMA, NOVELTY]], atol=0.03)


@pytest.mark.parametrize(("share", "reach"), [(0.05, 0.04), (0.1, 0.08)])
def test_missing_comments_move_gamma_little(clean, share, reach):
    comments, wanted = clean
    assert estimates(losing(comments, share, seed=3)).value[GAMMA] == pytest.approx(wanted[GAMMA], abs=reach)


def test_small_threads_in_page_order_are_found_out_together():
    comments = without_times(comments_of(grown("gomez", [5, 6, 7] * 100)), 1, seed=0)
    assert pd.isna(estimates(comments).note[NOVELTY])
    assert "uses their age" in estimates(in_page_order(comments)).note[NOVELTY]


def test_a_post_may_have_a_time_of_day_where_its_comments_have_none():
    def has_history(post_time):
        times = np.array([post_time, 86_400, 86_400])
        rows = Rows(np.array([0, 3]), np.array([POST, 1, 2]), np.array([POST, POST, 1]), times)
        return history_columns(rows, build_forest(rows), True)["history"].is_valid() == pa.array([True])

    assert has_history(2 * 86_400 - 1) and not has_history(2 * 86_400)


def test_notes_say_what_was_left_out_and_why():
    comments = comments_of(grown("gomez", [10] * 100))
    is_backwards = comments.link_id.isin(comments.link_id.unique()[:20])
    backwards = comments.assign(created_utc=comments.created_utc.where(~is_backwards, 3 * 10**9 - comments.created_utc))
    left_out = comments[is_backwards & comments.parent_id.str.startswith("t1_")].link_id.nunique()
    parameters, likelihood = estimates(backwards, "likelihood")
    assert likelihood.left_out_order.tolist() == [left_out]
    note = f"{left_out}% of the cascades were left out: a reply is dated before its parent"
    assert parameters.note[GAMMA] == likelihood.note["genealogy-1"] == note

    thinned = losing(comments, 0.1, seed=0)
    share = (cu.measure_cascades(thinned).orphans > 0).mean()
    assert f"{share:.0%} of the cascades were left out: they have" in estimates(thinned, complete_only=True).note[GAMMA]
    assert "lost their orphans" in estimates(thinned, orphans="drop").note[GAMMA]
    assert "of the replies are orphans" in estimates(losing(comments, 0.5, seed=0)).note[GAMMA]


def test_threads_of_nothing_but_orphans_give_no_estimate():
    comments = comments_of(grown("gomez", [4] * 20)).assign(parent_id="t1_zzzzzz")
    comments.loc[::3, "parent_id"] = comments.link_id
    parameters, models = estimates(comments, "models")
    assert parameters.value.isna().all() and parameters.note.str.contains("is an orphan").all()
    assert set(models.choices) == {0}


def test_a_note_gives_the_share_above_the_limit_of_size():
    comments = comments_of(grown("gomez", [2] * 50 + [6] * 75 + [12] * 25))
    note = "25% of the cascades were left out: they are above the limit of size, 10"
    with cu.study(comments, models=["genealogy-1"], min_cascades=10, max_size=10) as study:
        assert study.table("likelihood").note.tolist() == [note, note]
        assert study.table("parameters").query("month == '*'").note.str.endswith(note).all()
