"""What the clients of test_connect.py do, each in a process of its own: `python -m tests.connect_clients NAME URL`.

The working folder holds `dumps`, and in `wanted` the tables that threads made of them.
"""

import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import pytest

import cascade_udfs as cu
from cascade_udfs import udfs  # Before any session, as in the manual.
from cascade_udfs.cli import main
from cascade_udfs.readers.sources.files import Location
from cascade_udfs.store.local import LocalFolder
from tests import archives
from tests.archives import assert_same, table
from tests.stalling import check_ctrl_c_spares_other_jobs, stalled_reading

HERE = Path.cwd()
ROWS = archives.untidy_rows(seed=1, threads=200, months=2)
OUTAGE = "cascade_udfs.engine.connect._LONGEST_OUTAGE"
QUICK = {"no_fit": True, "no_report": True}


def check_paths_that_are_not_shared(spark):
    """What is sent to the executors leads them to other files, as the same path would on another machine."""
    (HERE / "theirs/_cascades_store").mkdir(parents=True)
    for root, message in [("nowhere", "an executor cannot find"), ("theirs", "is not the folder that this machine")]:
        state = {"root": HERE / root, "name": str(HERE / "ours")}
        with patch.object(LocalFolder, "__getstate__", lambda _, state=state: state):
            assert message in failure_of("dumps", "ours", spark)

    def elsewhere(location):
        return vars(location) | {"path": str(HERE / "other.zst")}

    with patch.object(Location, "__getstate__", elsewhere):
        assert f"the executors do not see {HERE}/dumps/RC_" in failure_of("dumps", "ours", spark)
        archives.write(HERE / "other.zst", ROWS[:3])
        assert f"the executors do not see {HERE}/dumps/RC_" in failure_of("dumps", "ours", spark)
    with patch("cascade_udfs.job.sharing.__version__", "0.9"):
        assert "the client has 0.9" in failure_of("dumps", "ours", spark)
    assert not list(HERE.glob("ours/**/*.parquet")) and not list(HERE.glob("theirs/*/*"))


def failure_of(inputs, out, spark):
    with pytest.raises(cu.CascadesError) as failure:
        cu.run(inputs, out=out, spark=spark, **QUICK)
    message = str(failure.value)
    assert "\n" not in message and "hunter2" not in message, message
    return message


def check_failures(spark):
    def read_shares(*_, **__):
        raise RuntimeError("the store refused hunter2-key")

    with patch("cascade_udfs.upkeep.ingest.udfs.read_shares", read_shares):
        assert "the store refused ***" in failure_of("dumps", "failed", spark)
    cut = archives.write(HERE / "cut/RC_2017-01.zst", ROWS)
    cut.write_bytes(cut.read_bytes()[:-50])
    assert "cut/RC_2017-01.zst" in failure_of("cut", "failed", spark)
    assert "cu.study" in failure_of("dumps", "hdfs://127.0.0.1:1/out", spark)


def check_dataframes(spark):
    columns = "id string, link_id string, parent_id string, created_utc long, subreddit string"
    names = [column.split()[0] for column in columns.split(", ")]
    comments = spark.createDataFrame([[row.get(name) for name in names] for row in ROWS if "link_id" in row], columns)
    posts = [(row["id"], "t", row["created_utc"], row["subreddit"]) for row in ROWS if "link_id" not in row]
    posts = spark.createDataFrame(posts, "id string, title string, created_utc long, subreddit string")
    comments.write.saveAsTable("comments")
    with cu.study([spark.table("comments"), posts], gamma="0:1:0.5", min_cascades=60) as study:
        for name in ("cascades", "entropy", "ks"):
            wanted = table("wanted", name)
            found = study.table(name).toPandas()
            assert_same(found.sort_values(list(wanted.columns[:4]), ignore_index=True), wanted)

    chain = [("p", "a", "p"), ("p", "b", "a")]
    (scored,) = udfs.measure_cascades(spark.createDataFrame(chain, ["link_id", "id", "parent_id"])).collect()
    assert (scored.link_id, scored.size, scored.depth, scored.wiener) == ("p", 3, 2, 4)
    arrays = spark.createDataFrame([(["a", "b"], ["t3_p", "a"])], ["ids", "parents"])
    (scored,) = arrays.select(udfs.wiener_udf("ids", "parents"), udfs.metrics_udf("ids", "parents")).collect()
    assert (scored[0], scored[1].depth) == (4, 2)


def with_a_session_and_no_java(url):
    from pyspark.sql import SparkSession

    assert not (find_spec("py4j") or find_spec("pyspark.core") or shutil.which("java"))
    spark = SparkSession.builder.remote(url).getOrCreate()
    spark.conf.set("fs.s3a.secret.key", "hunter2-key")
    spark.conf.set("spark.job.description", "the caller's")
    spark.addTag("the-callers")

    def state():
        return spark.sql("SET").collect(), set(spark.getTags()), spark.client.get_retry_policies(), dict(os.environ)

    before = state()
    results = cu.run("dumps", out="lent", spark=spark, **QUICK)
    for name in results.tables:
        assert_same(table("lent", name), table("wanted", name))
    check_paths_that_are_not_shared(spark)
    check_failures(spark)
    check_dataframes(spark)
    check_ctrl_c_spares_other_jobs(spark, "dumps", HERE)
    assert state() == before


def stalled_command(url):
    with stalled_reading(HERE / "stalled_command.pid"):
        main(["run", "dumps", "--out", "stalled_command", "--remote", url])


def stalled_call(url):
    with stalled_reading(HERE / "stalled_call.pid"):
        cu.run("dumps", out="stalled_call", remote=url)


def bereft_session(url):
    from pyspark.sql import SparkSession

    spark = SparkSession.builder.remote(url).getOrCreate()
    with stalled_reading(HERE / "bereft_session.pid"), patch(OUTAGE, 2):
        print(failure_of("dumps", "bereft_session", spark), flush=True)
    import faulthandler

    faulthandler.dump_traceback_later(2)


def bereft_command(url):
    with stalled_reading(HERE / "bereft_command.pid"), patch(OUTAGE, 2):
        main(["run", "dumps", "--out", "bereft_command", "--remote", url])


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2])
