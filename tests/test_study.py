"""`cu.study` in pandas."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import cascade_udfs as cu
from cascade_udfs.steps.fit import laws
from cascade_udfs.studies import analysis
from tests import oracle
from tests.archives import assert_same, comment, table, untidy_rows, write, write_months
from tests.conftest import succeed
from tests.test_notebook import python

pytestmark = pytest.mark.filterwarnings("ignore::cascade_udfs.CascadesWarning")

ROWS = untidy_rows(seed=3, threads=500)
OPTIONS = {"gamma": "0:2:1", "models": ["degree", "genealogy-1"], "min_cascades": 40, "replicates": 3, "pool": 256}
FLAGS = ("--gamma=0:2:1", "--models", "degree,genealogy-1", "--min-cascades", 40, "--replicates", 3, "--pool", 256)


@pytest.fixture(autouse=True)
def law_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("cascade_udfs.studies.law_cache.user_cache", lambda _: tmp_path)
    return tmp_path / "laws"


@pytest.fixture
def grown(monkeypatch):
    """The cells whose laws have been grown."""
    cells, grow_law = [], laws.grow_law

    def noting(model, gamma, *more):
        cells.append((model, gamma))
        return grow_law(model, gamma, *more)

    monkeypatch.setattr(laws, "grow_law", noting)
    return cells


def in_order(rows):
    return rows.sort_values(list(rows.columns[:4]), ignore_index=True)


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({}, ()),
        (
            {"subreddits": "science", "since": "2017-02", "orphans": "drop", "method": "direct", "min_cascades": 10},
            ("--subreddits=science", "--since=2017-02", "--orphans=drop", "--method=direct", "--min-cascades=10"),
        ),
    ],
)
def test_every_table_and_finding_is_the_jobs(tmp_path, no_jvm, monkeypatch, options, flags):
    write_months(tmp_path / "dumps", [*ROWS, comment("not an id!")])
    succeed("run", tmp_path / "dumps", "--out", out := tmp_path / "out", "--no-report", *FLAGS, *flags)
    results = cu.open_results(out)
    monkeypatch.setattr("cascade_udfs.steps.ends.TASK_CASCADES", (10, 70))
    monkeypatch.setattr("cascade_udfs.steps.measure.pipeline.PART_ROWS", (100, 700))
    with cu.study(tmp_path / "dumps", **OPTIONS | options) as study:
        assert study.tables == results.tables
        for name in study.tables:
            assert len(table(out, name)), name
            assert_same(in_order(study.table(name)), table(out, name))
        assert_same(study.table("ccdf"), results.table("ccdf"))
        assert study.findings == results.findings
        for fact in ("rows", "repairs", "months", "cascades"):
            assert study.status[fact] == results.status[fact]


def test_a_list_of_frames_and_paths_and_a_query(tmp_path):
    comments = pd.DataFrame([row for row in ROWS if "link_id" in row])
    write(tmp_path / "posts.jsonl", [row for row in ROWS if "link_id" not in row])
    study = cu.study([comments[:1000], tmp_path / "posts.jsonl", comments[1000:]])
    wanted = oracle.cascades(ROWS)
    assert_same(in_order(study.table("cascades")), wanted)
    found = study.table("cascades", ["link_id"], [("size", ">", 5)], subreddit="r/SCIENCE", month="2017-02")
    wanted = wanted.query("size > 5 and subreddit in ('science', 'Science') and month == '2017-02'")
    assert sorted(found.link_id) == list(wanted.link_id) != []
    assert study.table("summary", subreddit="none").empty


def test_each_step_is_done_when_it_is_first_needed_and_once(monkeypatch, grown):
    planned, plan_fits = [], analysis.plan_fits
    monkeypatch.setattr(analysis, "plan_fits", lambda *words: planned.append(1) or plan_fits(*words))
    monkeypatch.setenv("CASCADES_CACHE_MB", "0")
    study = cu.study(ROWS, **OPTIONS)
    assert isinstance(study.figure("entropy"), Figure) and not planned
    assert len(study.table("calibration")) and not grown
    study.table("fits"), study.table("ks"), study.table("parameters")
    assert (len(planned), len(grown)) == (1, 6)
    study.close()
    with pytest.raises(cu.CascadesError, match="closed"):
        study.table("fits")


def test_a_step_that_failed_can_be_asked_for_again(monkeypatch):
    study = cu.study(ROWS)
    with monkeypatch.context() as patch:
        patch.setattr("cascade_udfs.steps.summarize.pipeline.rows_of_all", lambda *_: 1 / 0)
        with pytest.raises(cu.CascadesError, match="division by zero"):
            study.table("summary")
    assert_same(study.table("summary"), cu.study(ROWS).table("summary"))


def test_laws_are_kept_checked_and_limited(law_folder, grown, monkeypatch):
    first = cu.study(ROWS, **OPTIONS).table("ks")
    files = sorted(law_folder.iterdir())
    content = bytearray(files[0].read_bytes())
    content[len(content) // 2] ^= 1
    files[0].write_bytes(content)
    files[1].write_bytes(b"")
    assert_same(cu.study(ROWS, **OPTIONS).table("ks"), first)
    assert len(grown) == 6 + 2
    assert not np.array_equal(cu.study(ROWS, **OPTIONS, seed=1).table("ks").ks_mean, first.ks_mean)
    monkeypatch.setenv("CASCADES_CACHE_MB", "1")
    cu.study(ROWS, **OPTIONS | {"pool": 2048}).table("ks")
    assert 0 < sum(file.stat().st_size for file in law_folder.iterdir()) <= 10**6
    assert all("_2048_" in file.name for file in law_folder.iterdir() if file.stat().st_size > 10**5)


def test_a_kept_law_that_is_too_short_is_grown_further(grown):
    chain = [comment(f"c{n}", f"t1_c{n - 1}" if n else "t3_p") for n in range(140)]
    cu.study(chain[:5], **OPTIONS | {"min_cascades": 1}).table("ks")
    assert cu.study(chain, **OPTIONS | {"min_cascades": 1}).table("fits").max_size.max() == 141
    assert len(grown) == 12


def test_the_report_replaces_only_an_earlier_report(tmp_path):
    study = cu.study(ROWS, no_fit=True)
    page = study.report(tmp_path / "report")
    assert all(sentence in page.read_text() for sentence in study.findings)
    assert (page.parent / "ccdf.svg").exists() and not (page.parent / "ks.svg").exists()
    (page.parent / "notes.txt").write_text("mine")
    with pytest.raises(cu.CascadesError, match=r"notes.txt was not written by"):
        study.report(page.parent)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cu.study("no/such/file.csv"), "no such file"),
        (lambda: cu.study(ROWS, gama="1"), "Did you mean gamma"),
        (lambda: cu.study(ROWS, out="out"), "no option out"),
        (lambda: cu.study(3), "got a int"),
        (lambda: cu.study([]), "no data file"),
        (lambda: cu.study(ROWS).table("sumary"), "no table"),
        (lambda: cu.study(ROWS).table("fits", ["x"]), "no column"),
        (lambda: cu.study([row for row in ROWS if "link_id" not in row]).table("fits"), "only posts"),
    ],
)
def test_wrong_calls(call, cause):
    with pytest.raises(cu.CascadesError, match=cause):
        call()


def test_an_empty_selection_warns_and_has_empty_tables():
    study = cu.study(ROWS, since="2030-01")
    with pytest.warns(cu.CascadesWarning, match="no cascade was selected"):
        assert study.table("entropy").empty
    assert study.table("calibration").empty and study.table("ks").empty


def test_it_imports_no_spark(tmp_path):
    write_months(tmp_path, ROWS)
    code = """if True:
        import sys, cascade_udfs as cu
        study = cu.study(sys.argv[1], gamma=1, models="degree")
        print(len(study.table("parameters")) > 0, len(study.table("fits")) > 0, {"py4j", "pyspark"} & {*sys.modules})
    """
    assert python(code, tmp_path, CASCADES_CACHE_MB="0").split() == ["True", "True", "set()"]
