"""What the page and the terminal say first: the numbers to report, the view, bots, and what the fits left out."""

import hashlib
import html
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cascade_udfs as cu
from cascade_udfs.report import page
from cascade_udfs.report.subreddits import page_columns
from cascade_udfs.report.wording import Wording
from tests.archives import JANUARY, b36, comment, table, write
from tests.conftest import ROOT, succeed

QUICK = ("--gamma=0,1", "--models", "genealogy-1", "--replicates", 2)
ALARM = "There are almost no threads of"


@pytest.fixture
def no_figures(monkeypatch):
    """The page alone is quick to write."""
    monkeypatch.setattr(page, "draw", lambda *_: page.Drawn({}, {"instead": "Left out."}))


def threads_in(subreddit, sizes, first=0):
    """Rows of threads in which two people take turns to answer each other, the first of them in the post."""
    rows = []
    for thread, size in enumerate(sizes, first):
        link = b36(40_000 + thread)
        rows.append({"id": link, "title": "t", "created_utc": JANUARY, "subreddit": subreddit, "author": "ann"})
        parent = f"t3_{link}"
        for place in range(1, size):
            own = b36(100 * thread + place)
            rows.append(comment(own, parent, f"t3_{link}", JANUARY + place, subreddit, author=["ann", "bo"][place % 2]))
            parent = f"t1_{own}"
    return rows


def with_bot(comments, subreddit):
    threads = comments[comments.subreddit == subreddit].drop_duplicates("link_id")
    names = [f"zz{b36(number):0>5}" for number in range(len(threads))]
    return pd.concat([comments, threads.assign(id=names, parent_id=threads.link_id, author="AutoModerator")])


def alarms(comments, **options):
    with cu.study(comments, no_fit=True, **options) as study:
        return [sentence for sentence in study.findings if ALARM in sentence]


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def test_rank_and_the_gamma_of_parameters_come_first(tmp_path, no_jvm, no_figures):
    words = ("run", ROOT / "docs/comments.csv", "--out", tmp_path, "--gamma=0,1", "--replicates", 2)
    words += ("--columns", "author=")
    assert "gomez" not in succeed(*words).out + " ".join(cu.open_results(tmp_path).findings)  # Only `*` is fitted.
    said = succeed(*words, "--min-cascades", 50).out
    markup = (tmp_path / "report/index.html").read_text()
    first_table = text_of(markup[markup.index("<table") : markup.index("</table>")])
    listed = pd.read_csv(tmp_path / "report/subreddits.csv", encoding="utf-8-sig").set_index("subreddit")
    ranks = table(tmp_path, "monthly").query("month == '*'").set_index("subreddit")
    gammas = table(tmp_path, "parameters").query("month == '*' and model == 'genealogy-1'").set_index("subreddit")
    for name in ("askanything", "debate"):
        rank, gamma = ranks.loc[name], gammas.loc[name]
        low, high = stats.t.interval(0.95, rank.ranked - 1, rank["rank"], rank.rank_se)
        numbers = (rank["rank"], low, high, gamma.value, gamma.low, gamma.high)
        assert "{} {:.3f} {:.3f} to {:.3f} {:.3f} {:.3f} to {:.3f} genealogy-1".format(name, *numbers) in first_table
        line = "{:.3f} ({:.3f} to {:.3f}) {:.3f} ({:.3f} to {:.3f}) genealogy-1".format(*numbers)
        assert line in " ".join(said[: said.index("KS")].split())
        columns = ["rank", "rank_low", "rank_high", "ml_gamma", "ml_gamma_low", "ml_gamma_high"]
        np.testing.assert_allclose(listed.loc[name, columns].astype(float), numbers)

    assert table(tmp_path, "models").query("subreddit == '*'").sort_values("aic").model.iloc[0] == "gomez"
    opening = text_of(markup[markup.index("<body") : markup.index("What was read")])
    assert "best is genealogy-1 in r/" in opening and "gomez" not in opening + said
    assert "View: whole threads" in opening and "View: whole threads" in said
    assert "back-and-forth" not in opening.lower() + said

    # A fit of other cascades than the summaries' is told with no rank beside it.
    said = succeed("fit", "--out", tmp_path, "--subreddits", "debate", "--min-cascades", 50, *QUICK).out
    assert f"{gammas.value['debate']:.3f} (" in said and "rank (" not in said and "askanything" not in said


def test_the_view_is_named_and_the_words_follow_it(tmp_path, no_jvm, no_figures):
    dump = write(tmp_path / "RC", threads_in("talk", [1, 1, 1, 2, 3, 5] * 10))
    out = tmp_path / "out"
    said = succeed("run", dump, "--out", out, *QUICK).out
    whole = text_of((out / "report/index.html").read_text())
    assert "posts that got no comment (50%) 30" in whole
    assert "100% are back-and-forth" in whole and "100% are back-and-forth" in said

    view = ("--nodes", "people", "--max-age", "90m", "--exclude-authors", "<b>bot")
    said = succeed("run", dump, "--out", out, *QUICK, *view).out
    markup = (out / "report/index.html").read_text()
    for words in ("a node for each person", "first 90 minutes", "comments of <b>bot", "three people or more"):
        assert words in text_of(markup) and words in said
    assert "<b>bot" not in markup and any("a node for each person" in each for each in cu.open_results(out).findings)
    for words in ("two comments or more", "chains of replies", "which comment", "that got no comment"):
        assert words not in text_of(markup) + said

    # The summaries are now of another view than the one that was measured.
    assert "first hour" in succeed("measure", "--out", out, "--max-age", "1h").out
    succeed("report", "--out", out)
    assert "View:" not in (out / "report/index.html").read_text()


def test_one_placeholder_for_every_author_tells_nothing_of_back_and_forth(tmp_path, no_figures):
    rows = [row | {"author": "user"} for row in threads_in("talk", [5] * 10)]
    with cu.study(rows, no_fit=True) as study:
        assert study.table("summary").reciprocal_share.eq(0).all()
        assert "back-and-forth" not in study.report(tmp_path / "report").read_text().lower()


def test_a_lack_of_threads_of_one_comment_is_an_alarm():
    usual = [2] * 20 + [3] * 15 + [6] * 15
    plain = threads_in("plain", usual)
    botted = threads_in("botted", [size + 1 for size in usual], first=100)
    (alarm,) = alarms(plain + botted)
    assert "r/botted (0.0% of its threads, against 40% elsewhere)" in alarm and "--exclude-authors" in alarm
    assert "plain" not in alarm and "all cascades" not in alarm
    (alone,) = alarms(botted)
    assert "r/botted (0, against 20 that are one larger)." in alone
    assert "all cascades together" in alarms([row | {"subreddit": None} for row in botted])[0]
    assert not alarms(plain + threads_in("tiny", [3] * 12, first=100))
    assert not alarms(threads_in("lively", [3] * 3 + [9] * 60))


@pytest.mark.parametrize("subreddit", ["GradSchool", "CollegeMajors"])
def test_a_bot_in_real_threads_is_an_alarm(data, subreddit):
    comments = with_bot(pd.read_parquet(data / "modern/comments.parquet"), subreddit)
    for options in ({}, {"subreddits": [subreddit]}, {"nodes": "people"}):
        (alarm,) = alarms(comments, **options)
        assert re.findall(r"r/(\w+)", alarm) == [subreddit]
    assert not alarms(comments, exclude_authors=["AutoModerator"])


@pytest.mark.parametrize(("folder", "options"), [("archive", {}), ("modern", {}), ("modern", {"nodes": "people"})])
def test_real_threads_raise_no_alarm(data, folder, options):
    assert not alarms(data / folder, **options)


def test_a_large_share_that_a_fit_left_out_is_told_with_its_cause(tmp_path, no_jvm, no_figures):
    rows = threads_in("clean", [4] * 40) + threads_in("large", [4] * 30 + [9] * 10, first=100)
    misdated = threads_in("misdated", [4] * 40, first=200)
    for last_reply in misdated[3:48:4]:
        last_reply["created_utc"] -= 2
    dump = write(tmp_path / "RC", rows + misdated)
    said = succeed("run", dump, "--out", tmp_path / "out", *QUICK, "--min-cascades", 20, "--max-size", 5).out
    for text in (said, (tmp_path / "out/report/index.html").read_text()):
        assert "dated before its parent: 30% in r/misdated, 11% in all cascades together." in text
        assert "--max-size raises: 25% in r/large." in text


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_the_tables_of_an_older_release_are_reported(tmp_path, no_jvm, no_figures, version):
    out = shutil.copytree(ROOT / "tests/formats" / version, tmp_path / "out")
    assert any("threads that have orphans" in each for each in cu.open_results(out).findings)
    succeed("report", "--out", out)
    text = text_of((out / "report/index.html").read_text().split("<script")[0])
    assert "science" in text and not re.search(r"\b(None|nan)\b|KS by size KS", text)


def test_gamma_is_drawn_against_size_and_its_ks_is_shown(tmp_path, no_figures):
    with cu.study(ROOT / "docs/comments.csv", min_cascades=20, gamma=[0, 1], models=["genealogy-1"]) as study:
        (axes,) = study.figure("by_size").axes
        wanted = study.table("by_size", model="genealogy-1")
        bands = [label.get_text().split("–")[0] for label in axes.get_xticklabels()]
        for name, line, bars in zip(("askanything", "debate", "*"), axes.lines, axes.collections, strict=True):
            own = wanted[wanted.subreddit == name]
            places = [bands.index(str(size)) for size in own.size_from]
            np.testing.assert_array_equal(line.get_ydata()[places], own.value)
            np.testing.assert_array_equal([bars.get_segments()[place][:, 1] for place in places], own[["low", "high"]])
        text = text_of(study.report(tmp_path / "report").read_text())
        for row in study.table("calibration", subreddit="debate", metric="virality", size_from=3).itertuples():
            if row.size_to > 5:
                assert f"{row.ks:.3f} {row.ks_by_size:.3f} {row.ks_if_true:.3f}" in text


def test_the_notes_of_the_likelihood_reach_the_findings():
    rows = threads_in("talk", [6] * 40)
    for reply in rows[3:120:6]:  # One of the five replies of each of twenty threads.
        reply["parent_id"] = "t1_gone"
    options = {"min_cascades": 10, "gamma": [0], "models": ["degree"], "replicates": 2}
    for more, words in (
        ({}, r"replies that are orphans.*: 1\d% in r/talk"),
        ({"complete_only": True}, r"--complete-only left out.*: 50% in r/talk"),
        ({"orphans": "drop"}, r"lost their orphans.*: 50% in r/talk"),
    ):
        with cu.study(rows, **options | more) as study:
            assert any(re.search(words, sentence) for sentence in study.findings), words


def test_models_that_could_not_be_estimated_are_told():
    comments = pd.read_csv(ROOT / "docs/comments.csv").assign(created_utc=JANUARY)
    names = {name: f"x{hashlib.sha256(name.encode()).hexdigest()[:12]}-" for name in comments.id}
    parents = comments.parent_id.str.removeprefix("t1_").map(names).fillna(comments.link_id)
    anonymised = comments.assign(id=comments.id.map(names), parent_id=parents)
    with cu.study(anonymised, ids="opaque", gamma=[0], models=["degree"], replicates=2) as study:
        assert study.table("models", model="gomez").aic.isna().all()
        assert any(re.search(r"use age have no estimates.*: \d+% in all cascades", each) for each in study.findings)


def test_max_size_is_advised_only_where_it_is_the_limit():
    rows = threads_in("talk", [2] * 100 + [3] * 16)
    rows += threads_in("talk", [102], first=200) + threads_in("talk", [102], first=300)
    with cu.study(rows, min_cascades=10, gamma=[0], models=["degree"], replicates=2) as study:
        (warning,) = [sentence for sentence in study.findings if "The fits left out" in sentence]
    assert "95th percentile of all sizes: 11% in r/talk" in warning and "--max-size" not in warning


def test_the_table_of_subreddits_is_rounded_once():
    columns = page_columns(Wording())
    names = [f"{column.name}{end}" for column in columns for end in ("", "_low", "_high")]
    summary = pd.DataFrame(0.4964999, [0], names).assign(subreddit="s")
    (row,) = page._embedded(SimpleNamespace(summary=summary, shown=[]), columns)
    assert row[[column.name for column in columns].index("rank")] == row[-1] == 0.496
