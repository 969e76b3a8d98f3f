"""`cu.measure_cascades`, `cascades threads`, `cu.run` and `cu.open_results`."""

import io
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib.figure import Figure

import cascade_udfs as cu
from cascade_udfs.studies import reading
from tests import oracle
from tests.archives import JANUARY, assert_same, comment, delimited, snapshot, table, untidy_rows, write_months
from tests.conftest import refused, succeed

pytestmark = pytest.mark.filterwarnings("ignore::cascade_udfs.CascadesWarning")

ROWS = untidy_rows(seed=5, threads=150)
COMMENTS = [row for row in ROWS if "link_id" in row]


def python(code, *words, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, words)], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("orphans", ["attach", "drop"])
def test_paths_frames_and_the_command_give_the_oracles_rows(tmp_path, orphans):
    files, wanted = write_months(tmp_path, ROWS), oracle.cascades(ROWS, drop=orphans == "drop")
    frame = pd.DataFrame(ROWS)
    for given in (
        tmp_path,
        files,
        f"{tmp_path}/R*",
        frame,
        frame.set_index("id"),
        frame.convert_dtypes(),
        pa.Table.from_pandas(frame),
    ):
        assert_same(cu.measure_cascades(given, orphans=orphans), wanted)
    printed = succeed("threads", *files, "--orphans", orphans, "--format", "csv").out
    options = {"keep_default_na": False, "na_values": "", "float_precision": "round_trip"}
    assert_same(pd.read_csv(io.StringIO(printed), **options).replace({"subreddit": {np.nan: None}}), wanted)
    assert len(succeed("threads", tmp_path, "--orphans", orphans).out.splitlines()) == 1 + len(wanted)


def test_they_are_exactly_the_rows_of_cascades(study):
    pd.testing.assert_frame_equal(cu.measure_cascades(study.dumps), table(study.out, "cascades"), check_exact=True)


def test_no_java_is_needed_and_py4j_is_never_imported(tmp_path):
    (tmp_path / "c.csv").write_text(delimited(COMMENTS))
    code = (
        "import sys, contextlib, cascade_udfs as cu; from cascade_udfs.cli import main\n"
        "found = cu.measure_cascades(sys.argv[1]); cu.compare(found, by='month')\n"
        "with contextlib.suppress(SystemExit): main(['threads', sys.argv[1]])\n"
        "print(len(found), sorted({'pyspark', 'py4j'} & sys.modules.keys()))"
    )
    assert python(code, tmp_path / "c.csv", PATH="", JAVA_HOME="/none").endswith(
        f"{len(oracle.cascades(COMMENTS))} []\n"
    )


def as_pandas_reads(text, **options):
    return cu.measure_cascades(pd.read_csv(io.StringIO(f"link_id,id,parent_id\n{text}")), **options)


def test_ids_that_pandas_turned_into_numbers():
    found = as_pandas_reads("10,11,\n10,12,11\n20,13,\n")
    assert found[["link_id", "depth", "orphans"]].values.tolist() == [["t3_10", 2, 0], ["t3_20", 1, 0]]
    mixed = pd.DataFrame({"link_id": "p", "id": [11, "a", "b"], "parent_id": [np.nan, 11.0, "a"]})
    assert cu.measure_cascades(mixed).depth.tolist() == [3]
    for text in ("p,1e5,\np,a,1e5\n", "12e34,a,\n", "p,1234567890123456789,\np,b,1234567890123456789\n"):
        with pytest.raises(cu.CascadesError, match=r"destroyed ids in its column '\w+_id'.*dtype=str"):
            as_pandas_reads(text, ids="opaque" if "789" in text else None)
    with pytest.warns(cu.CascadesWarning, match="may have destroyed"):
        as_pandas_reads("18e2,a,\n")
    followed = pd.read_csv(io.StringIO("link_id,id,parent_id\n18e2,1e5,\n18e2,a,1e5\n"), dtype=str)
    assert cu.measure_cascades(followed)[["link_id", "depth"]].values.tolist() == [["t3_18e2", 2]]


def test_rejected_rows_are_reported_with_advice_that_works(tmp_path):
    rows = [*COMMENTS[:300], comment("?")]
    (file := tmp_path / "c.csv").write_text(delimited(rows))
    with pytest.warns(
        cu.CascadesWarning, match=r"rejected 1 of 301 rows: id is not a Reddit id \(line 302\)"
    ) as caught:
        found = cu.measure_cascades(file)
    assert caught[0].filename == __file__
    assert found.attrs["rejects"] == [{"file": str(file), "line": 302, "reason": "id is not a Reddit id"}]
    assert "line 302" in succeed("threads", file).err
    with pytest.raises(cu.CascadesError, match=r'more than max_bad_rows .* add ids="opaque"'):
        cu.measure_cascades(pd.DataFrame(rows), max_bad_rows=0)
    late = pd.DataFrame([comment("a", time="yesterday")])
    with pytest.raises(cu.CascadesError, match='or none with columns="created_utc="'):
        cu.measure_cascades(late)
    for columns in ("created_utc=", {"created_utc": None}):
        assert cu.measure_cascades(late, columns=columns).month.tolist() == ["unknown"]


def test_damage_size_and_wrong_calls(tmp_path, monkeypatch):
    first, *_ = write_months(tmp_path, COMMENTS)
    first.write_bytes(first.read_bytes()[:-9])
    assert "cut short" in refused("threads", tmp_path)
    assert "was skipped" in succeed("threads", tmp_path, "--on-damage", "skip").err
    for given, options, cause in (
        (tmp_path / "none", {}, "no such file"),
        (5, {}, "expected a path"),
        ([], {}, "no data file or table"),
        (first, {"orphan": "drop"}, "Did you mean orphans"),
        (first, {"orphans": "keep"}, "'keep' is not one of"),
    ):
        with pytest.raises(ValueError, match=cause):
            cu.measure_cascades(given, **options)
    with pytest.raises(cu.CascadesError, match="only posts"):
        cu.measure_cascades(pd.DataFrame([{"id": "p", "title": "t", "created_utc": JANUARY}]))
    monkeypatch.setattr(reading, "MAX_ROWS", 100)
    with pytest.raises(cu.CascadesError, match=r"limit of 100 rows.*cascades run"):
        cu.measure_cascades(pd.DataFrame(COMMENTS))
    monkeypatch.setattr(reading, "MAX_BYTES", 100)
    assert "cascades run" in refused("threads", tmp_path)


def test_run_leaves_a_users_session_as_it_was(study, spark, tmp_path):
    context = spark.sparkContext
    context.setJobGroup("mine", "my own")
    before = spark.sql("set").collect(), context.getConf().getAll(), dict(os.environ)
    results = cu.run(
        study.dumps, out=tmp_path, spark=spark, no_report=True, gamma=np.arange(-1, 2.1, 0.5), min_cascades=60
    )
    assert (spark.sql("set").collect(), context.getConf().getAll(), dict(os.environ)) == before
    assert context.getLocalProperty("spark.jobGroup.id") == "mine" and spark.range(3).count() == 3
    assert_same(results.table("parameters"), table(study.out, "parameters"))
    with pytest.raises(ValueError, match="keeps its own master"):
        cu.run(study.dumps, out=tmp_path, spark=spark, master="local[1]")
    with pytest.raises(ValueError, match="replicates"):
        cu.run(study.dumps, out=tmp_path, replicates=0)
    (tmp_path / "cut").write_text('{"id')
    with pytest.raises(cu.CascadesError, match=r'cut short.*on_damage="skip"'):
        cu.run(tmp_path / "cut", out=tmp_path, spark=spark)


@pytest.mark.slow
def test_run_twice_in_one_process_and_then_on_a_session_of_the_users(tmp_path):
    write_months(tmp_path / "dumps", ROWS)
    code = """if True:
        import os, signal, sys, psutil, cascade_udfs as cu
        os.chdir(sys.argv[1])
        before = dict(os.environ), signal.getsignal(signal.SIGINT)
        def run(out, **more):
            print(len(cu.run("dumps", out=out, no_fit=True, no_report=True, **more).table("cascades")))
        run("a"), run("b")
        assert (dict(os.environ), signal.getsignal(signal.SIGINT)) == before and not psutil.Process().children()
        from pyspark.sql import SparkSession
        spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false").getOrCreate()
        run("c", spark=spark), run("d")
        spark.stop()
        run("e")
    """
    said = python(code, tmp_path, SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    assert said.split() == [str(len(oracle.cascades(ROWS)))] * 5


def test_tables_with_filters(study):
    results, cascades = cu.open_results(study.out), table(study.out, "cascades")
    for name in results.tables:
        assert_same(
            results.table(name).pipe(lambda rows: rows.sort_values(list(rows.columns[:4]), ignore_index=True)),
            table(study.out, name),
        )
    found = results.table(
        "cascades", ["link_id", "month"], [("size", ">", 5)], subreddit="r/SCIENCE", month=["2017-01", "2017-03"]
    )
    wanted = cascades.query("size > 5 and subreddit in ('science', 'Science') and month != '2017-02'")
    assert list(found.columns) == ["link_id", "month"] and sorted(found.link_id) == list(wanted.link_id) != []
    assert results.table("monthly", subreddit="*", month="*").cascades.tolist() == [len(cascades)]
    assert results.table("summary", subreddit="none").empty
    for arguments, cause in (
        (("sumary",), "no table"),
        (("sweep",), "cascades sweep"),
        (("fits", ["x"]), "no column"),
        (("fits", None, [("ks", "=", "a")]), "does not fit"),
    ):
        with pytest.raises(cu.CascadesError, match=cause):
            results.table(*arguments)


def test_a_filter_reads_only_the_months_that_it_needs(study, tmp_path):
    results = cu.open_results(shutil.copytree(study.out, tmp_path / "out"))
    for file in tmp_path.glob("out/cascades/month=2017-02/*"):
        file.write_bytes(b"spoilt")
    assert len(results.table("cascades", month="2017-01"))
    with pytest.raises(cu.CascadesError, match="spoilt"):
        results.table("cascades")


def test_figures_and_display(study, tmp_path):
    before, results = snapshot(study.out), cu.open_results(study.out)
    assert {path.stem for path in study.out.glob("report/*.svg")} == set(results.figures) - {"sweep"}
    figure = results.figure("monthly", subreddits=["AskReddit"])
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    assert [axes.get_title("left") for axes in figure.axes[::3]] == ["r/AskReddit", "all cascades"]
    with pytest.raises(cu.CascadesError, match="No sweep"):
        results.figure("sweep")
    page = (study.out / "report/index.html").read_text()
    assert all(sentence in page and sentence in results._repr_html_() for sentence in results.findings)
    assert "cascades from" in repr(results) and snapshot(study.out) == before
    with pytest.raises(cu.CascadesError, match="holds no run"):
        cu.open_results(tmp_path)
