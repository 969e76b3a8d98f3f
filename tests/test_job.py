"""Every table of one whole run, against pandas, scipy and the plain oracle."""

import json
import shutil

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import optimize, stats

import cascade_udfs as cu
from cascade_udfs import schemas
from tests import oracle
from tests.archives import assert_same, record, snapshot, table
from tests.conftest import SMALL_GRID, refused, succeed

MADE_BY_A_RUN = [each for each in schemas.PUBLIC if each is not schemas.SWEEP]


@pytest.fixture(scope="module")
def cascades(study):
    return oracle.cascades(study.rows)


@pytest.fixture
def out(study, tmp_path):
    return shutil.copytree(study.out, tmp_path / "out")


def rows_of(out, name, subreddit):
    return table(out, name).query("subreddit == @subreddit")


def to_fit(cascades):
    return cascades[cascades["size"].between(3, max(100, np.percentile(cascades["size"], 95)))]


def test_cascades(study, cascades):
    assert_same(table(study.out, "cascades"), cascades)
    assert cascades.orphans.sum() > 50 and cascades.subreddit.isna().any()


def test_scores_and_entropy(study, cascades):
    for name, rows in oracle.groups(cascades):
        long = rows.melt("size", ["virality", "wiener"], "metric")
        counts = long.groupby(["size", "metric", "value"]).size()
        assert (
            rows_of(study.out, "scores", name).set_index(counts.index.names).cascades.to_dict()
            == counts.loc[:10].to_dict()
        )
        wanted = counts.loc[:20].groupby(["size", "metric"]).agg(["sum", "size", stats.entropy])
        found = rows_of(study.out, "entropy", name)[["cascades", "levels", "entropy"]]
        np.testing.assert_allclose(found, wanted, atol=1e-12)


def test_ccdf_and_surface(study, cascades):
    for name, rows in oracle.groups(cascades):
        for metric, curve in rows_of(study.out, "ccdf", name).groupby("metric"):
            assert curve.value.tolist() == sorted(set(rows[metric]))
            assert curve.cascades.tolist() == [(rows[metric] >= value).sum() for value in curve.value]
            assert curve.ccdf.tolist() == (curve.cascades / len(rows)).tolist()
        wanted = rows.groupby(["size", "depth"]).virality.agg(["size", "mean"]).rename(columns={"size": "n"})
        np.testing.assert_allclose(rows_of(study.out, "surface", name).iloc[:, 1:], wanted.reset_index(), rtol=1e-14)


def test_monthly(study, cascades):
    by_size = cascades.groupby("size").virality
    ranked = cascades.assign(rank=((by_size.rank() - 0.5) / by_size.transform("size")).where(cascades["size"] > 2))
    wanted = [
        {
            **{"subreddit": name, "month": month, "cascades": len(rows), "comments": (rows["size"] - 1).sum()},
            **{f"{metric}_mean": rows[metric].mean() for metric in ("size", "depth", "virality")},
            **{"ranked": rows["rank"].count(), "rank": rows["rank"].mean(), "rank_se": rows["rank"].sem()},
        }
        for name, own in oracle.groups(ranked)
        for month, rows in [("*", own), *own.groupby("month")]
    ]
    wanted = pd.DataFrame(wanted).sort_values(["subreddit", "month"], ignore_index=True)
    pd.testing.assert_frame_equal(table(study.out, "monthly")[wanted.columns], wanted, rtol=1e-12)


def test_summary(study, cascades):
    by_size = cascades.groupby("size").virality
    ranked = cascades.assign(rank=(by_size.rank() - 0.5) / by_size.transform("size"))
    wanted = {
        name: {
            "cascades": len(rows),
            "comments": (rows["size"] - 1).sum(),
            "orphans": rows.orphans.sum(),
            **{f"{m}_{s}": rows[m].agg(s) for m in ("size", "depth", "virality") for s in ("median", "mean")},
            **{f"spearman_{m}": stats.spearmanr(rows[m], rows.virality).statistic for m in ("size", "depth")},
            "virality_rank": rows["rank"].mean(),
        }
        for name, rows in oracle.groups(ranked)
    }
    found = table(study.out, "summary").set_index("subreddit")[list(wanted["*"])].to_dict("index")
    assert found == {name: pytest.approx(row, rel=1e-12) for name, row in wanted.items()}
    assert "science" in found and "Science" not in found


def test_ks_and_fits(study, cascades):
    fitted = {name: to_fit(rows) for name, rows in oracle.groups(cascades) if len(to_fit(rows)) >= 60}
    fits, curves = table(study.out, "fits"), table(study.out, "ks")
    assert (
        len(curves) == len(fitted) * 3 * 7
        and ((curves.ks_low <= curves.ks_mean) & (curves.ks_mean <= curves.ks_high)).all()
    )
    best = curves.loc[curves.groupby(["subreddit", "model"]).ks_mean.idxmin()]
    assert fits[["gamma", "ks"]].values.tolist() == best[["gamma", "ks_mean"]].values.tolist()
    assert fits.cascades.tolist() == [len(fitted[name]) for name in fits.subreddit]
    assert fits.at_grid_edge.tolist() == fits.gamma.isin([-1, 2]).tolist()
    real = fitted["*"]
    for cell in curves.query("subreddit == '*' and gamma in (-1, 2)").itertuples():
        grown = [
            [cu.measure(t).virality for t in cu.grow(cell.model, cell.gamma, size, 8, i)]
            for i, size in enumerate(real["size"])
        ]
        wanted = np.mean([stats.ks_2samp(real.virality, scores).statistic for scores in np.transpose(grown)])
        assert cell.ks_mean == pytest.approx(wanted, abs=0.025)
    assert "Too small to fit: 3 subreddits. A fit needs 60 threads" in study.said.out


def test_likelihood(study, cascades):
    chosen = to_fit(dict(oracle.groups(cascades))["AskReddit"]).set_index("link_id")
    histories = []
    for link, post, comments in oracle.threads(study.rows):
        if link in chosen.index:
            node_of = {"post": 0} | {own: node for node, own in enumerate(comments, 1)}
            tree, _ = oracle.repaired(oracle.parents_in(link, comments))
            parents = [-1, *(node_of[next(tree.predecessors(own))] for own in comments)]
            early = post and chosen.first_comment_utc[link] < post["created_utc"]
            if not early and all(parent < node for node, parent in enumerate(parents)):
                answers_post = [True, *(comment["parent_id"] == link for comment in comments.values())]
                histories.append((parents, answers_post))
    for row in rows_of(study.out, "likelihood", "AskReddit").itertuples():
        choices = []
        for parents, answers_post in histories:
            for node, choice in enumerate(oracle.choices(row.model, parents), 2):
                if parents[node] or answers_post[node]:
                    choices.append(choice)
        best = optimize.minimize_scalar(lambda at, c=choices: -oracle.log_likelihood(c, at), bounds=(-5, 5))
        assert (row.gamma, row.log_likelihood, row.aic) == pytest.approx(
            (best.x, -best.fun, 2 + 2 * best.fun), abs=1e-4
        )
        assert (row.cascades, row.replies) == (len(histories), sum(len(parents) - 1 for parents, _ in histories))
        assert row.left_out_orphans == 0 < (chosen.orphans > 0).sum()
        assert row.left_out_order == len(chosen) - row.left_out_orphans - row.cascades > 0
    of_all = rows_of(study.out, "likelihood", "*")
    assert set(of_all.cascades + of_all.left_out_orphans + of_all.left_out_order) == {len(to_fit(cascades))}


@pytest.mark.parametrize("each", MADE_BY_A_RUN, ids=lambda each: each.name)
def test_tables_are_plain_parquet(study, spark, each):
    folder = study.out / each.name
    (first, *others) = folder.rglob("*.*")
    assert pq.read_schema(first).remove_metadata().types == each.arrow.types and len(others) < 3
    assert list(pd.read_parquet(folder).columns[: len(each.names)]) == each.names
    [(count,)] = duckdb.sql(f"select count(*) from '{folder}/**/*.parquet'").fetchall()
    assert count == len(pd.read_parquet(folder)) == spark.read.parquet(str(folder)).count()


def test_the_record_adds_up_and_no_text_is_kept(study, cascades):
    held = record(study.out)
    distinct = {json.dumps(row) for row in study.rows}
    posts = sum("title" in row for row in distinct)
    assert held["rows"] == {
        "read": len(study.rows),
        "comments": len(distinct) - posts,
        "posts": posts,
        "duplicates": len(study.rows) - len(distinct),
        "filtered_out": 0,
        "rejected": 0,
        "rejected_by_reason": {},
    }
    assert (held["format_version"], held["version"], held["outcome"]) == (3, cu.__version__, "done")
    assert list(held["stages"]) == ["ingest", "measure", "summarize", "fit", "likelihood", "calibration", "report"]
    assert len(held["inputs"]) == 6 and held["repairs"]["orphans"] == cascades.orphans.sum()
    assert not any("private words" in str(pq.read_table(path).to_pydict()) for path in study.out.rglob("*.parquet"))


def test_many_partitions_give_the_very_same_tables(study, tmp_path, monkeypatch):
    monkeypatch.setattr("cascade_udfs.upkeep.measure.pipeline.SHARD_REPLIES", (500, 1500))
    monkeypatch.setattr("cascade_udfs.steps.ends.TASK_CASCADES", (50, 200))
    monkeypatch.setattr("cascade_udfs.steps.fit.pipeline.SUBREDDITS_PER_TASK", 2)
    out = tmp_path / "a b [100%] é"
    succeed("run", study.dumps, "--out", out, "--no-report", "--readers", 1, *SMALL_GRID)
    for each in MADE_BY_A_RUN:
        assert_same(table(out, each.name), table(study.out, each.name))


def test_nothing_new_rewrites_nothing(study, out):
    before = snapshot(out)
    assert "Nothing new" in succeed("run", study.dumps, "--out", out, *SMALL_GRID).out
    assert snapshot(out) == before


def test_a_changed_grid_redoes_the_fit_alone_and_direct_agrees(study, out):
    before = snapshot(out)
    said = succeed(
        "run", study.dumps, "--out", out, "--no-report", "--min-cascades", 60, "--gamma=-1,2,3", "--replicates", 200
    )
    assert {name.split("/")[0] for name, file in snapshot(out).items() if before.get(name) != file} == {
        "ks", "fits", "calibration", "report", "run.json", "_cascades_store"
    }  # fmt: skip
    changed = [name for name, file in snapshot(out).items() if name.startswith("report/") and before[name] != file]
    assert changed == ["report/index.html"] and "out of date" in (out / changed[0]).read_text()
    assert record(out)["stages"]["fit"]["laws_grown"] == 3 and "lowest or highest value tried" in said.err
    pooled = table(out, "ks")
    succeed("fit", "--out", out, "--min-cascades", 60, "--gamma=-1,2,3", "--replicates", 200, "--method", "direct")
    np.testing.assert_allclose(table(out, "ks").ks_mean, pooled.ks_mean, atol=0.012)


def test_lost_laws_are_grown_again(study, out):
    shutil.rmtree(out / "ks")
    next(out.glob("_cascades_store/laws/*/*.parquet")).unlink()
    succeed("fit", "--out", out, *SMALL_GRID)
    assert record(out)["stages"]["fit"]["laws_grown"] == 21
    assert_same(table(out, "ks"), table(study.out, "ks"))


def test_a_selection_narrows_the_summaries_and_not_cascades(study, cascades, out):
    chosen = ("--subreddits", "r/SCIENCE,null,typo", "--since", "2017-02", "--until", "2017-02", "--complete-only")
    said = succeed("summarize", "--out", out, *chosen)
    wanted = cascades.query("subreddit in ('science', 'Science', 'null') and month == '2017-02' and orphans == 0")
    assert table(out, "summary").set_index("subreddit").cascades.to_dict() == {
        n: len(r) for n, r in oracle.groups(wanted)
    }
    assert "no cascade of typo" in said.err and len(table(out, "cascades")) == len(cascades)


def test_dropping_orphans_reads_no_dump(study, out):
    assert "with their earlier options: summarize, fit" in succeed("measure", "--out", out, "--orphans", "drop").out
    assert_same(table(out, "cascades"), oracle.cascades(study.rows, drop=True))
    assert record(out)["rows"] == record(study.out)["rows"]


def test_show(study, cascades, tmp_path):
    thread = cascades.query("orphans > 0 and size > 6").iloc[0]
    url = f"https://www.reddit.com/r/x/comments/{thread.link_id[3:]}/a_title/c123/?utm=1"
    shown = json.loads(succeed("show", url, "--out", study.out, "--json", "--save", tmp_path / "t.csv").out)
    peers = cascades[cascades["size"] == thread["size"]].virality
    assert shown["virality"] == thread.virality and shown["same_size"] == len(peers)
    assert shown["virality_rank"] == pytest.approx(stats.percentileofscore(peers, thread.virality, "mean") / 100)
    edges = pd.read_csv(tmp_path / "t.csv")
    assert cu.measure_edges(zip(edges.parent, edges.child, strict=True)).virality == thread.virality
    assert edges.orphan.sum() == thread.orphans
    for name in ("t.nwk", "t.svg"):
        assert str(thread.wiener) in succeed("show", thread.link_id, "--out", study.out, "--save", tmp_path / name).out
        assert "orphan" in (tmp_path / name).read_text()
    assert "no thread t3_zzz" in refused("show", "zzz", "--out", study.out)
    assert "not a thread's id" in refused("show", "https://example.org/", "--out", study.out, status=2)


def test_sweep(spark, tmp_path):
    succeed(
        "sweep", "--out", tmp_path, "--models", "genealogy-2,degree", "--gamma=-100,0,100", "--size", 20, "--count", 400
    )
    rows = table(tmp_path, "sweep").set_index(["model", "gamma"])
    assert rows.loc["genealogy-2"].virality_mean[[-100, 100]].tolist() == [19 * 22 / 4, 1]
    uniform = rows.loc["degree", 0]
    wanted = np.mean([cu.measure(tree).virality for tree in cu.grow("degree", 0, 20, 4000)])
    assert uniform.virality_low < uniform.virality_mean < uniform.virality_high
    assert uniform.virality_mean == pytest.approx(wanted, abs=uniform.virality_high - uniform.virality_low)
