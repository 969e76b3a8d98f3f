"""Clusters, ranks and chosen metrics: `cu.compare` against plain pandas, and `cascades compare` against that."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cascade_udfs as cu
from cascade_udfs.engine.local import LocalEngine
from cascade_udfs.job.run import Run
from cascade_udfs.readers.labels import read_labels
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.sources.files import InputFile, Location
from cascade_udfs.steps.compare import pipeline
from tests.archives import table, untidy_rows, write_months
from tests.conftest import ROOT, refused, succeed
from tests.test_compare import HOSTILE, grown

pytestmark = pytest.mark.filterwarnings("ignore:.*(cluster|rough)")

OF_RELEASE_1_1 = ["group", "other", "metric", "raw", "matched", "low", "high", "cascades", "unmatched"]


def plain_matched(rows, metric, pair):
    sides = []
    for name in pair:
        of_group = rows[(rows.group == name) & (rows["size"] > 2)]
        sides.append(of_group.groupby("size")[metric].agg(["count", "mean"]))
    one, other = sides
    weights = (one["count"] * other["count"] / (one["count"] + other["count"])).dropna()
    return (weights * (one["mean"] - other["mean"])).sum() / weights.sum()


def plain_jackknife(rows, metric, pair):
    """The estimate, its interval and the number of clusters, from computing it again without each cluster."""
    rows = rows[rows.group.isin(pair) & (rows["size"] > 2)].dropna(subset=metric)
    rows = rows[rows.groupby("size").group.transform("nunique") == 2]
    whole = plain_matched(rows, metric, pair)
    shifts = np.array([plain_matched(rows[rows.site != site], metric, pair) - whole for site in rows.site.unique()])
    count = len(shifts)
    shares = [rows.site[rows.group == name].value_counts(normalize=True) for name in pair]
    a, b = (1 / (each**2).sum() - 1 for each in shares)
    freedom = min((1 / a + 1 / b) ** 2 / (1 / a**3 + 1 / b**3), count - 1)
    reach = stats.t.ppf(0.975, max(freedom, 1)) * np.sqrt((count - 1) / count * (shifts**2).sum())
    return [whole, whole - reach, whole + reach, count]


@pytest.fixture(scope="module")
def threads():
    """Three groups, in clusters of which some hold two groups, and a signed score that some threads lack."""
    generator = np.random.default_rng(0)
    rows = grown(0.5, 900, 0)
    rows["site"] = generator.choice(9, len(rows), p=np.arange(1, 10) / 45)
    rows["group"] = np.array(list("abc"))[(rows.site + generator.integers(2, size=len(rows))) % 3]
    rows["mood"] = (generator.normal(size=len(rows)) + rows.site - 4) * 1e-9
    rows.loc[generator.random(len(rows)) < 0.2, "mood"] = np.nan
    return rows


def test_the_clustered_intervals_are_those_of_a_plain_jackknife(threads):
    found = cu.compare(threads, cluster="site", metrics=["virality", "mood"]).differences
    assert found.metric.tolist() == ["mood", "virality"] * 3
    for row in found.itertuples():
        pair = [row.group, row.other]
        wanted = plain_jackknife(threads, row.metric, pair)
        np.testing.assert_allclose([row.matched, row.cluster_low, row.cluster_high, row.clusters], wanted, rtol=1e-8)
        by_size = threads.groupby("size")[row.metric]
        ranked = threads.assign(rank=(by_size.rank() - 0.5) / by_size.transform("count"))
        wanted = plain_jackknife(ranked, "rank", pair)[:3]
        np.testing.assert_allclose([row.rank_difference, row.rank_low, row.rank_high], wanted, rtol=1e-8)


def test_clusters_and_other_metrics_change_no_older_column(threads):
    plain = cu.compare(threads).differences
    assert plain[["cluster_low", "cluster_high", "clusters", "effective_clusters"]].isna().all().all()
    assert list(plain.columns[:9]) == OF_RELEASE_1_1
    more = cu.compare(threads.sample(frac=1, random_state=0), cluster=threads.site, metrics=[*plain.metric, "mood"])
    same = more.differences.query("metric != 'mood'").reset_index(drop=True)
    pd.testing.assert_frame_equal(same[OF_RELEASE_1_1], plain[OF_RELEASE_1_1], check_exact=True)


def test_a_thread_with_no_value_is_left_out_of_that_metric_alone(threads):
    found = cu.compare(threads.astype({"mood": "Float64"}), metrics=["mood", "depth"])
    with_values = cu.compare(threads.dropna(), metrics="mood").differences
    mood = found.differences.query("metric == 'mood'").reset_index(drop=True)
    pd.testing.assert_frame_equal(mood[OF_RELEASE_1_1[:-1]], with_values[OF_RELEASE_1_1[:-1]])
    lacking = threads.query("group != 'c'").mood.isna().sum()
    assert found.differences.no_value[:2].tolist() == [0, lacking]
    assert mood.unmatched[0] == with_values.unmatched[0] + lacking
    assert f"leaves out {lacking} threads with no value" in found.findings[1] and "e−" in found.findings[1]

    empty = cu.compare(threads.assign(mood=threads.mood.where(threads.group == "a")), cluster="site", metrics="mood")
    assert empty.differences[["raw", "matched", "cluster_low", "rank_difference"]].isna().all().all()
    assert "cannot be compared" in empty.findings[0] and empty.figure()._repr_png_()
    assert cu.compare(threads.assign(mood=None), cluster="site", metrics="mood").differences.raw.isna().all()


def test_a_column_of_any_name_can_be_compared(threads):
    rows = threads.assign(cascades=threads.mood > 0, **{HOSTILE: threads.mood > 0})
    found = cu.compare(rows, metrics=["cascades", HOSTILE])
    assert found.differences.matched[:2].tolist() == pytest.approx([plain_matched(rows, "cascades", "ab")] * 2)
    assert "<img" not in found._repr_html_() and found.figure()._repr_png_()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"metrics": ["group"]}, "only numbers"),
        ({"metrics": ["participants"]}, "one column 'participants'"),
        ({"metrics": []}, "one or more"),
        ({"metrics": ["endless"]}, "infinite"),
        ({"cluster": "week"}, "one column 'week'"),
        ({"cluster": [1, 2]}, "one value for each thread"),
    ],
)
def test_wrong_options_are_refused(threads, options, cause):
    with pytest.raises(ValueError, match=cause):
        cu.compare(threads.assign(endless=np.inf), **options)


def test_a_repeated_thread_counts_once_and_has_one_cluster(threads):
    rows = threads.assign(link_id=threads.index)
    twice = pd.concat([rows, rows], ignore_index=True)
    once = cu.compare(rows, cluster="site").differences
    pd.testing.assert_frame_equal(cu.compare(twice, cluster="site").differences, once)
    twice.loc[0, "site"] = 99
    with pytest.raises(ValueError, match="the thread 0 has two clusters"):
        cu.compare(twice, cluster="site")


def test_ten_long_threads_move_the_mean_and_not_the_rank():
    rows = grown(1, 7800, 0)
    rows["group"] = np.where(np.random.default_rng(0).random(len(rows)) < 0.5, "a", "b")
    long = rows.query("group == 'a' and size == 150").index[:10]
    rows.loc[long, "virality"] = 5662.0
    found = cu.compare(rows)
    row = found.differences.iloc[2]
    assert row.low > 0 and row.rank_low < 0 < row.rank_high
    assert "may rest on a few threads" in found.findings[0]


def test_poor_clusters_are_warned_of(threads):
    rows = threads.query("group != 'c'").reset_index(drop=True)
    many = rows.index.to_numpy() % 60
    assert "rough" not in cu.compare(rows, cluster=many).findings[0]
    for clusters, doubt in (
        (many % 5, "as few as 5 clusters"),
        (np.where(rows.index % 7 < 5, many % 2, many), "a few clusters hold most threads"),
        (np.where(rows.group == "a", 99, many), "of “a” are all of one cluster"),
        (np.where(many == 0, None, many), "All such cascades count as one cluster"),
    ):
        with pytest.warns(cu.CascadesWarning, match=doubt):
            cu.compare(rows, cluster=clusters)


def test_groups_of_whole_subreddits_are_clustered_by_subreddit(threads):
    rows = threads.assign(subreddit="s" + threads.site.astype(str), group=threads.site % 2)
    rows.loc[::2, "subreddit"] = rows.subreddit.str.upper()
    with pytest.warns(cu.CascadesWarning, match="as few as 9 subreddits"):
        found = cu.compare(rows)
    pd.testing.assert_frame_equal(found.differences, cu.compare(rows, cluster="site").differences)
    assert "with 9 subreddits as the units" in found.findings[0]
    for cluster in (None, "none", False):
        assert cu.compare(rows, cluster=cluster).differences.clusters.isna().all()
    assert cu.compare(rows.assign(group=threads.group)).differences.clusters.isna().all()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        two = cu.compare(rows.assign(subreddit=rows.group.map({0: "x", 1: "y"})), by="subreddit")
    assert two.differences[["cluster_low", "cluster_high", "clusters"]].isna().all().all()
    assert "Each group is one subreddit" in two.findings[0]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """An OUT of eight subreddits, in most of whose threads the authors are known."""
    folder = tmp_path_factory.mktemp("clusters")
    generator = np.random.default_rng(0)
    rows = untidy_rows(2, 400, months=4)
    subreddits = {}
    for row in rows:
        if "link_id" in row:
            number = subreddits.setdefault(row["link_id"], len(subreddits))
            row["subreddit"] = f"Sub{number % 8}"
            row["author"] = f"user{generator.integers(4)}" if number % 7 else "[deleted]"
    write_months(folder / "dumps", [row for row in rows if "link_id" in row])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Run, "engine", LocalEngine(cores=2))
        succeed("ingest", folder / "dumps", "--out", folder / "out")
        succeed("measure", "--out", folder / "out", "--exclude-authors", "nobody,user3")
    return folder / "out"


@pytest.fixture
def compared(out, tmp_path, monkeypatch):
    """Run the command in many tasks, check its tables against those of pandas, and give its record and words."""
    monkeypatch.setattr(pipeline, "CHUNK_LABELS", 100)
    monkeypatch.setattr("cascade_udfs.steps.ends.TASK_CASCADES", (50, 100))
    monkeypatch.setattr("cascade_udfs.report.comparison.render", lambda figure, form: b"")

    def compare(labels, wanted, *options):
        labels.to_csv(tmp_path / "labels.csv", index=False)
        said = succeed("compare", tmp_path / "labels.csv", "--out", out, "--to", tmp_path / "to", *options)
        for name in ("groups", "differences"):
            written = pd.read_parquet(tmp_path / "to" / name)
            pd.testing.assert_frame_equal(written, getattr(wanted, name), check_exact=True)
        assert wanted.findings[0] in " ".join(said.out.split())
        return json.loads((tmp_path / "to/compare.json").read_text()), said

    return compare


@pytest.fixture(scope="module")
def cascades(out):
    rows = table(out, "cascades").astype({"month": str})
    return rows.assign(group=np.resize(list("aab"), len(rows)), cluster=np.resize([*"vwxyzé", ""], len(rows)))


def test_the_command_takes_clusters_from_the_labels_or_its_option(cascades, compared, no_jvm):
    labels = cascades[["link_id", "group", "cluster"]]
    facts, said = compared(labels, cu.compare(cascades, cluster="cluster"))
    assert facts["cluster"] == "cluster" and "as few as 7 clusters" in said.err and "count as one" in said.err
    for cluster in ("month", "subreddit", "none"):
        compared(labels, cu.compare(cascades, cluster=cluster), "--cluster", cluster)
    assert compared(labels.assign(cluster=""), cu.compare(cascades))[0]["cluster"] is None


def test_the_command_clusters_labels_that_follow_subreddits(cascades, compared, no_jvm):
    rows = cascades.assign(group=np.where(cascades.subreddit < "Sub4", "low", "high"))
    by_subreddit = rows[["subreddit", "group"]].drop_duplicates()
    for labels in (by_subreddit, rows[["link_id", "group"]]):
        assert compared(labels, cu.compare(rows, cluster="subreddit"))[0]["cluster"] == "subreddit"
    compared(by_subreddit, cu.compare(rows, cluster=None), "--cluster", "none")
    two = rows[rows.subreddit.isin(["Sub0", "Sub7"])]
    _, said = compared(two[["subreddit", "group"]], cu.compare(two))
    assert "each group is one subreddit" in said.err


def test_on_spark_with_clusters_and_the_metrics_of_authors(spark, cascades, compared, tmp_path):
    wanted = cu.compare(cascades, cluster="month", metrics=["participants", "reciprocal"])
    assert wanted.differences.no_value.min() > 0 and wanted.differences.cluster_low.notna().all()
    labels = cascades[["link_id", "group"]]
    facts, said = compared(labels, wanted, "--cluster", "month", "--metrics", "reciprocal, participants")
    assert facts["view"]["exclude_authors"] == ["nobody", "user3"]
    for text in (said.out, (tmp_path / "to/index.html").read_text()):
        assert "without the comments of nobody, user3" in " ".join(text.split())


def test_two_spellings_that_look_alike_are_one_subreddit_or_one_cluster(tmp_path):
    path = tmp_path / "labels.csv"
    path.write_text("subreddit,group,cluster\ncaf\u00e9,a,12\nCafe\u0301,a,12\nnews,b,\uff11\uff12\n")
    labels = read_labels(InputFile.at(Location.parse(str(path))), ReadOptions(), pytest.fail)
    assert len(labels.keys) == 2 and len(set(labels.clusters)) == 1


def test_what_the_command_refuses(out, cascades, tmp_path, no_jvm):
    labels, link = tmp_path / "labels.csv", cascades.link_id[0]
    words = ("compare", labels, "--to", tmp_path / "to", "--out")
    labels.write_text(f"link_id,group,cluster\n{link},a,1\n{link},a,2\n")
    assert "two clusters, on lines 2 and 3" in refused(*words, out)
    assert "'likes' is not a metric" in refused(*words, out, "--metrics", "depth,likes", status=2)
    older = shutil.copytree(ROOT / "tests/formats/v2", tmp_path / "v2")
    assert "gave no participants" in refused(*words, older, "--metrics", "participants")
    succeed(*words, out, "--cluster", "none")
