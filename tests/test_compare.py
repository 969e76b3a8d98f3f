"""Groups at equal size: `cu.compare` against plain pandas, and `cascades compare` against `cu.compare`."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import cascade_udfs as cu
from cascade_udfs.steps.compare import pipeline
from cascade_udfs.store.local import LocalFolder
from cascade_udfs.trees.metrics import score_rows
from tests.archives import snapshot, table, untidy_rows, write_months
from tests.conftest import ROOT, refused, succeed

HOSTILE = "=<img src=x onerror=alert(1)>$\\frac{$"
METRICS = ["depth", "max_breadth", "virality", "wiener"]


def grown(gamma, count, seed):
    sizes = np.minimum(2 + np.random.default_rng(seed).pareto(1.3, count) * 4, 150).astype(int)
    trees = (
        cu.grow("genealogy-1", gamma, size, n, seed + size)
        for size, n in zip(*np.unique(sizes, return_counts=True), strict=True)
    )
    return pd.concat([pd.DataFrame(score_rows(each)._asdict()) for each in trees], ignore_index=True)


def test_the_numbers_are_those_of_plain_pandas():
    rows = pd.concat(
        [grown(g, 500, n).assign(kind=name) for n, (g, name) in enumerate([(0, "b"), (1, "a"), (0.5, "c"), (2, None)])]
    )
    found, rows = cu.compare(rows, by="kind"), rows.dropna()
    by_size = rows.groupby("size").virality
    ranks = ((by_size.rank() - 0.5) / by_size.transform("size")).where(rows["size"] > 2).groupby(rows.kind.to_numpy())
    means = rows.groupby("kind")[["size", "depth", "virality"]].mean()
    wanted = pd.concat([ranks.size(), means, ranks.count(), ranks.mean(), ranks.sem()], axis=1)
    np.testing.assert_allclose(found.groups.set_index("group").drop(columns="orphan_share"), wanted, rtol=1e-12)
    assert found.differences[["group", "other", "metric"]].values.tolist() == [
        [*pair, m] for pair in ("ab", "ac", "bc") for m in METRICS
    ]
    for row in found.differences.itertuples():
        one, other = (rows[rows.kind == name] for name in (row.group, row.other))
        a, b = (each[each["size"] > 2].groupby("size")[row.metric].agg(["size", "mean"]) for each in (one, other))
        weights = (a["size"] * b["size"] / (a["size"] + b["size"])).dropna()
        assert row.raw == pytest.approx(one[row.metric].mean() - other[row.metric].mean())
        assert row.matched == pytest.approx((weights * (a["mean"] - b["mean"])).sum() / weights.sum())
        assert (row.cascades, row.unmatched) == ((a + b)["size"].sum(), 1000 - row.cascades)


@pytest.mark.parametrize("count", [200, 2000])
def test_a_label_that_depends_on_size_alone_shows_no_difference(count):
    population, generator, found = grown(0.7, 60_000, 0), np.random.default_rng(1), []
    for _ in range(400):
        rows = population.sample(count, random_state=generator)
        found.append(
            cu.compare(rows.assign(group=generator.random(count) < rows["size"] / (rows["size"] + 12))).differences
        )
    found = pd.concat(found).eval("covers = low <= 0 <= high").groupby("metric")
    assert found.covers.mean().between(0.925, 0.98).all() and found.raw.mean()["virality"] < -4


def test_a_planted_difference_is_found_and_covered():
    chains, stars = grown(0.2, 100_000, 0).assign(group="chains"), grown(1, 100_000, 500).assign(group="stars")
    gaps, covered, trials = chains.groupby("size")[METRICS].mean() - stars.groupby("size")[METRICS].mean(), [], []
    for seed in range(200):
        samples = [each.sample(1000, random_state=seed + 999 * n) for n, each in enumerate((chains, stars))]
        n, m = (each["size"].value_counts().drop(2) for each in samples)
        weights = (n * m / (n + m)).dropna()
        truth = (weights @ gaps.loc[weights.index] / weights.sum()).to_numpy()
        trials.append(cu.compare(pd.concat(samples)))
        covered.append((trials[-1].differences.low <= truth) & (truth <= trials[-1].differences.high))
    assert 0.92 <= np.mean(covered) <= 0.99
    assert (
        all(each.differences.low[2] > 0 for each in trials) and "size alone does not explain" in trials[0].findings[0]
    )


def test_groups_with_no_size_in_common_or_one_thread_each():
    rows = grown(1, 300, 0)
    apart = cu.compare(rows.assign(group=np.where(rows["size"] > 5, HOSTILE, "small")))
    assert apart.differences[["matched", "low", "high"]].isna().all().all() and set(apart.differences.unmatched) == {
        300
    }
    assert "no size" in repr(apart) and "<img" not in apart._repr_html_() and apart.figure()._repr_png_()
    two = cu.compare(rows[rows["size"] == 3][:1].iloc[[0, 0]].assign(group=[10, 9]))
    assert two.differences.low.isna().all() and two.groups.group.tolist() == [9, 10] and two.groups.rank_se.isna().all()
    few = rows[rows["size"] == 3].sort_values("depth").iloc[[0, 1, -2, -1]]
    assert "no difference can be shown" in cu.compare(few, by=few.depth > 1).findings[0]
    assert cu.compare(rows.assign(group="one")).differences.empty
    for wrong, cause in (
        (rows, "needs one column"),
        (rows.assign(group=range(300)), "limit of 100"),
        (rows.assign(link_id="t3_p", group=rows.index % 2), "two labels"),
    ):
        with pytest.raises(ValueError, match=cause):
            cu.compare(wrong)


@pytest.fixture(scope="module")
def labelled(study):
    rows = table(study.out, "cascades")
    return rows.assign(group=np.resize(np.array([HOSTILE, "café", None, "NA"]), len(rows)))


def assert_as_in_pandas(folder, rows):
    wanted = cu.compare(rows)
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "groups"), wanted.groups, check_exact=True)
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "differences"), wanted.differences, check_exact=True)


def test_on_spark_in_many_tasks_with_nothing_changed_in_out(study, labelled, tmp_path, monkeypatch):
    monkeypatch.setattr(pipeline, "CHUNK_LABELS", 100)
    monkeypatch.setattr("cascade_udfs.steps.ends.TASK_CASCADES", (50, 200))
    pd.concat([labelled, pd.DataFrame({"link_id": ["t3_zzz"], "group": "café"})]).to_csv(tmp_path / "labels.csv")
    before = snapshot(study.out)
    said = succeed("compare", tmp_path / "labels.csv", "--out", study.out, "--to", to := tmp_path / "to")
    assert_as_in_pandas(to, labelled)
    facts = json.loads((to / "compare.json").read_text())
    assert (facts["labels_with_no_thread"], facts["cascades_with_no_label"]) == (1, labelled.group.isna().sum())
    assert "1 label of" in said.err and f"line {len(labelled) + 2}" in said.err and snapshot(study.out) == before
    assert "<img src=x" not in (to / "index.html").read_text() and "&lt;img src=x" in (to / "index.html").read_text()
    assert pd.read_csv(to / "groups.csv").group[0] == f"'{HOSTILE}" and not (to / "_cascades_store").exists()


def excel(rows, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        rows.to_excel(book, startrow=2, startcol=1, index=False)
        book.sheets["Sheet1"]["A1"] = "My labels"
        for cell in book.sheets["Sheet1"]["C"]:
            cell.data_type = "s"


LABELS = {
    "semicolons": lambda rows, path: path.write_bytes(
        ("Labels; May\n\n" + rows.rename(columns=str.title).to_csv(sep=";", index=False)).encode("cp1252")
    ),
    "bare, in upper case": lambda rows, path: rows.assign(link_id=" " + rows.link_id.str[3:].str.upper()).to_csv(
        path, sep="\t", encoding="utf-16"
    ),
    "URLs": lambda rows, path: rows.assign(
        link_id="https://www.reddit.com/r/x/comments/" + rows.link_id.str[3:] + "/a_title/?utm=1"
    ).to_csv(path),
    "an export of posts": lambda rows, path: path.write_text(
        "Group,Labels of 2024\n" + rows.rename(columns={"link_id": "id"}).assign(subreddit="science").to_csv()
    ),
    "repeated": lambda rows, path: pd.concat([rows, rows]).to_json(path, orient="records"),
    "Parquet": lambda rows, path: rows.to_parquet(path),
    "xlsx": excel,
}


@pytest.mark.parametrize("form", LABELS)
def test_labels_as_people_save_them(study, labelled, tmp_path, no_jvm, form):
    LABELS[form](labelled[["link_id", "group"]], tmp_path / "labels.xlsx")
    succeed("compare", tmp_path / "labels.xlsx", "--out", study.out, "--to", tmp_path / "to")
    assert_as_in_pandas(tmp_path / "to", labelled)


def test_subreddits_as_labels_and_a_selection(study, labelled, tmp_path, no_jvm):
    (tmp_path / "l").write_text(
        "id,Subreddit,GROUP\n1,r/SCIENCE,a\n2,/r/askreddit/,b\n3,null,b\n4,reddit.com,\n5,x,c, d\n"
    )
    succeed(
        "compare", tmp_path / "l", "--out", study.out, "--to", tmp_path / "to", "--since", "2017-02", "--complete-only"
    )
    rows = labelled.query("month >= '2017-02' and orphans == 0")
    assert_as_in_pandas(
        tmp_path / "to",
        rows.assign(group=rows.subreddit.str.lower().map({"science": "a", "askreddit": "b", "null": "b"})),
    )


@pytest.mark.parametrize("version", ["v1", "v1-opaque"])
def test_an_out_of_format_1_is_compared_as_it_is(tmp_path, no_jvm, version):
    out = shutil.copytree(ROOT / "tests/formats" / version, tmp_path / "out")
    before, rows = snapshot(out), table(out, "cascades").eval("group = month")
    rows.to_csv(tmp_path / "l")
    succeed("compare", tmp_path / "l", "--out", out, "--to", tmp_path / "to")
    assert_as_in_pandas(tmp_path / "to", rows)
    assert snapshot(out) == before and cu.open_results(out).table("summary").cascades[0] == len(rows)
    assert "earlier release" in cu.open_results(out)._repr_html_()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("link_id,group\n5a001,a\nt3_5a001,b\n", "t3_5a001 two labels: 'a' on line 2 and 'b' on line 3"),
        ("link_id,group\n" + "".join(f"p{n},g{n}\n" for n in range(5000)), "limit of 100"),
        ("link_id,group,Group\n5a001,a,b\n", "more than one column named group"),
        ("link_id,group\nzzz,a\n", "none of the 1 label"),
        ("link_id,group\n1.00E+05,a\n", "line 2: the link_id cannot be read"),
        ("Some notes\n", "a header that names `group`"),
    ],
    ids=range(6),
)
def test_labels_that_are_refused(study, tmp_path, no_jvm, text, cause):
    (tmp_path / "l").write_text(text)
    assert cause in refused("compare", tmp_path / "l", "--out", study.out, "--to", tmp_path / "to")
    assert not (tmp_path / "to").exists()


def test_an_accent_written_in_two_ways_is_one_group(tmp_path, no_jvm):
    (labels := tmp_path / "labels.csv").write_text("link_id,group\n5a006,caf\u00e9\n5a003,cafe\u0301\n")
    succeed("compare", labels, "--out", ROOT / "tests/formats/v2", "--to", tmp_path / "to")
    assert pd.read_parquet(tmp_path / "to/groups")[["group", "cascades"]].values.tolist() == [["caf\u00e9", 2]]


def test_a_file_of_the_users_is_never_replaced(tmp_path, no_jvm, monkeypatch):
    write_months(tmp_path / "dumps", untidy_rows(1, 60))
    succeed("run", tmp_path / "dumps", "--out", out := tmp_path / "out", "--no-fit", "--no-report")
    (tmp_path / "l").write_text("subreddit,group\nscience,a\naskreddit,b\n")
    words, to = ("compare", tmp_path / "l", "--out", out, "--to"), tmp_path / "to"
    succeed(*words, to)
    for name in ("notes.txt", "groups/mine.csv", "differences.csv", "compare.json"):
        copy = shutil.copytree(to, tmp_path / name.replace("/", ""))
        (copy / name).write_text("mine")
        before = snapshot(copy)
        assert "would be lost" in refused(*words, copy) and snapshot(copy) == before
    edited = shutil.copytree(to, tmp_path / "edited") / "compare.json"
    edited.write_text(edited.read_text().replace("{", '{"mine": 1,', 1))
    assert "would be lost" in refused(*words, edited.parent)
    assert all("one of its own folders" in refused(*words, each, status=2) for each in (out, out / "report/x"))
    assert "would be lost" in refused(*words, tmp_path)

    def stopped(folder, source, target, rename=LocalFolder.rename):
        if target.endswith(".svg"):
            raise KeyboardInterrupt
        rename(folder, source, target)

    (tmp_path / "l").write_text("subreddit,group\nscience,c\naskreddit,b\n")
    with monkeypatch.context() as patch:
        patch.setattr(LocalFolder, "rename", stopped)
        refused(*words, to)
    succeed(*words, to)
    assert pd.read_parquet(to / "groups").group.tolist() == ["b", "c"]
