"""OUT behind a Hadoop URI, and inputs on S3."""

import os
import shutil
from contextlib import ExitStack, contextmanager

import boto3
import pytest
from moto.server import ThreadedMotoServer

from cascade_udfs.errors import CascadesError
from cascade_udfs.store import hadoop
from cascade_udfs.store.layout import LOCK
from cascade_udfs.store.out import Store
from cascade_udfs.store.owner import Owner
from tests import oracle
from tests.archives import assert_same, by_file, json_lines, record, table, untidy_rows, write, zstd
from tests.conftest import refused, succeed
from tests.test_forms import parquet


@pytest.fixture
def mount(spark, tmp_path):
    """A viewfs URI for `tmp_path / "mounted"`."""
    (tmp_path / "mounted").mkdir()
    name = tmp_path.name.replace("_", "")
    spark._jsc.hadoopConfiguration().set(f"fs.viewfs.mounttable.{name}.link./data", (tmp_path / "mounted").as_uri())
    return f"viewfs://{name}/data"


def test_an_out_on_viewfs(study, mount, tmp_path):
    shutil.copytree(study.out, tmp_path / "mounted/out")
    out, local = f"{mount}/out", tmp_path / "mounted/out"
    late = [{**row, "id": f"z{row['id']}"} for row in by_file(study.rows)["RC_2017-03.zst"][:3]]
    succeed("run", write(tmp_path / "late", late), "--out", out, "--no-fit")
    wanted = oracle.cascades([*study.rows, *late])
    assert_same(table(local, "cascades"), wanted)
    assert "fit was made on other cascades" in (local / "report/index.html").read_text()
    assert "run: done" in succeed("status", "--out", out).out
    assert str(wanted.virality[9]) in succeed("show", wanted.link_id[9], "--out", out).out
    assert not os.path.exists("viewfs:")


def test_a_lease_is_kept_from_others_until_it_runs_out(spark, mount, tmp_path, monkeypatch):
    first, second = (hadoop.HadoopFolder(f"{mount}/out", spark._jvm, spark._jsc.hadoopConfiguration()) for _ in "12")
    me, lock = Owner.this_process(), tmp_path / "mounted/out" / LOCK

    @contextmanager
    def held_by(owner):
        with ExitStack() as held:
            with monkeypatch.context() as patch:
                patch.setattr(Owner, "this_process", lambda: owner)
                held.enter_context(first.lock(LOCK))
            yield

    with held_by(Owner("another-host", 7, 0)):
        first.touch(f"{LOCK}-alive")
        for file in (lock, lock.with_name("lock-alive")):
            with pytest.raises(CascadesError, match="process 7 on another-host"), second.lock(LOCK):
                pass
            os.utime(file, (0, 0))
        with second.lock(LOCK), pytest.raises(CascadesError, match="lost its lock"):
            Store(first).commit()
    with held_by(Owner(me.host, me.pid, 0)), second.lock(LOCK):  # An earlier process of this number.
        Store(second).commit()
    with first.lock(LOCK), pytest.raises(CascadesError, match=f"process {me.pid}"), second.lock(LOCK):
        pass


def test_inputs_on_s3_leave_no_secret(spark, tmp_path):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = f"127.0.0.1:{server.get_host_and_port()[1]}"
        keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": "hunter2hunter2", "region_name": "us-east-1"}
        client = boto3.client("s3", endpoint_url=f"http://{endpoint}", **keys)
        client.create_bucket(Bucket="dumps")
        rows = [row for row in untidy_rows(8, threads=40) if "link_id" in row]
        client.put_object(Bucket="dumps", Key="a b/RC_1.zst", Body=zstd(json_lines(rows[:50])))
        client.put_object(Bucket="dumps", Key="a b/deep/RC_2", Body=parquet(rows[50:]))
        client.put_object(Bucket="dumps", Key="cut/RC_3.zst", Body=zstd(json_lines(rows))[:-9])
        uri = f"s3://dummy:hunter2hunter2@dumps/{{}}?endpoint_override={endpoint}&scheme=http&region=us-east-1"
        said = succeed("ingest", uri.format("a b"), "--out", tmp_path, "--conf", "spark.my.token=hunter2hunter2")
        assert "Nothing new" in succeed("ingest", uri.format("a*/RC_*"), "--out", tmp_path).out
        failure = refused("ingest", uri.format("cut"), "--out", tmp_path)
    finally:
        server.stop()
    succeed("measure", "--out", tmp_path)
    assert_same(table(tmp_path, "cascades"), oracle.cascades(rows))
    assert (
        "s3://dumps/cut/RC_3.zst: cut short" in failure
        and record(tmp_path)["inputs"][0]["file"] == "s3://dumps/a b/RC_1.zst"
    )
    assert "hunter2" not in said.out + said.err + failure
    assert not any(b"hunter2" in path.read_bytes() for path in tmp_path.rglob("*.json"))
