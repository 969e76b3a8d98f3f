"""The job with its OUT and its inputs on a real HDFS, and on S3A against moto. `.ci/fetch-hadoop` gets the jars."""

import json
import shutil
import sys
import urllib.request
from contextlib import suppress
from itertools import count

import pyspark
import pytest
from py4j.protocol import Py4JError

from cascade_udfs.job.run import Run
from cascade_udfs.settings import Settings
from cascade_udfs.store import lease
from cascade_udfs.store.layout import LOCK
from tests import oracle
from tests.archives import assert_same, by_file, comment, record, table, untidy_rows, write, write_months
from tests.conftest import JARS, refused, succeed
from tests.processes import kill_tree, started, wait_until
from tests.servers import S3, Hdfs
from tests.test_formats import FILES as OLD_FILES
from tests.test_formats import FORMATS

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not (JARS / "fetched").exists(), reason="run .ci/fetch-hadoop")]

ROWS = untidy_rows(12, threads=90)
FILES = by_file(ROWS)
QUICK = ("--no-fit", "--no-report")
IMPATIENT = {  # Hadoop's own retries would take minutes.
    "ipc.client.connect.max.retries": "0",
    "dfs.client.max.block.acquire.failures": "0",
    "dfs.client.block.write.retries": "0",
    "dfs.client.retry.window.base": "10",
    "dfs.client.write.exclude.nodes.cache.expiry.interval.millis": "100",
}
_NUMBERS = count()


class Place:
    """A new folder on a store, with Hadoop's own tools to copy to and from it."""

    def __init__(self, spark, root, settings, scratch):
        self.uri, self.settings, self._scratch = f"{root}/test-{next(_NUMBERS)}", settings, scratch
        for key, value in settings.items():
            spark._jsc.hadoopConfiguration().set(key, value)
        self.out, self.path = f"{self.uri}/out", spark._jvm.org.apache.hadoop.fs.Path
        self.system = self.path(self.uri).getFileSystem(spark._jsc.hadoopConfiguration())

    def upload(self, source, name):
        self.system.copyFromLocalFile(False, True, self.path(source.as_uri()), self.path(f"{self.uri}/{name}"))
        return f"{self.uri}/{name}"

    def download(self):
        target = self._scratch / f"copy-{next(_NUMBERS)}"
        self.system.copyToLocalFile(False, self.path(self.out), self.path(target.as_uri()), True)
        return target

    @property
    def conf(self):
        return [word for key, value in self.settings.items() for word in ("--conf", f"spark.hadoop.{key}={value}")]

    def assert_holds(self, rows):
        copy = self.download()
        assert_same(table(copy, "cascades"), oracle.cascades(rows))
        assert table(copy, "summary").cascades[0] == record(copy)["cascades"] and record(copy)["outcome"] == "done"
        assert "every file is there" in succeed("status", "--out", copy, "--check").out
        assert not list(copy.glob("_cascades_store/staging/*")) and not (copy / LOCK).exists()


@pytest.fixture(scope="module")
def hdfs(tmp_path_factory):
    with Hdfs(tmp_path_factory.mktemp("hdfs")) as server:
        yield server


@pytest.fixture(scope="module")
def s3():
    if not pyspark.__version__.startswith("3.5"):
        pytest.skip("the S3A jars suit Spark 3.5")
    with S3() as server:
        server.client.create_bucket(Bucket="results")
        yield server


@pytest.fixture
def on_hdfs(spark, hdfs, tmp_path):
    return Place(spark, hdfs.uri, IMPATIENT, tmp_path)


@pytest.fixture
def on_s3a(s3, spark, tmp_path):
    return Place(spark, "s3a://results", s3.s3a, tmp_path)


@pytest.fixture(params=["on_hdfs", "on_s3a"])
def place(request):
    return request.getfixturevalue(request.param)


def test_month_by_month_then_forget_undo_and_vacuum(place, tmp_path):
    for months in (["01"], ["01", "03"], ["01", "02", "03"]):
        for name in (name for name in FILES if name[8:10] in months and not (tmp_path / name).exists()):
            place.upload(write(tmp_path / name, FILES[name]), f"dumps/{name}")
        options = ("--gamma=0,1", "--min-cascades", 20, "--pool", 128) if len(months) == 3 else QUICK
        succeed("run", f"{place.uri}/dumps", "--out", place.out, *options, *place.conf)
        place.assert_holds([row for name, rows in FILES.items() if name[8:10] in months for row in rows])
    assert "Nothing new" in succeed("ingest", f"{place.uri}/dumps/RC_*", "--out", place.out, *place.conf).out
    assert table(place.download(), "likelihood").gamma.notna().any()

    succeed("run", write_months(tmp_path / "local", ROWS)[0].parent, "--out", out := f"{place.uri}/second", *QUICK)
    place.out = out
    succeed("forget", tmp_path / "local/RC_2017-02.zst", "--out", out)
    place.assert_holds([row for name, rows in FILES.items() if name != "RC_2017-02.zst" for row in rows])
    succeed("undo", "--out", out)
    succeed("vacuum", "--out", out)
    place.assert_holds(ROWS)
    assert "every file is there" in succeed("status", "--out", out, "--check").out


def test_a_killed_migration_is_finished_by_the_same_command(place, tmp_path):
    old = shutil.copytree(FORMATS / "v1-killed", tmp_path / "old", ignore=shutil.ignore_patterns("*.crc", "lock"))
    place.upload(old, "out")
    assert "format 1" in succeed("status", "--out", place.out).out
    for name in ("RC_2017-03.zst", "RS_2017-03.zst"):
        write(tmp_path / "in" / name, OLD_FILES[name])
    words = ["run", tmp_path / "in", "--out", place.out, *QUICK, *place.conf]
    jars = ["--conf", f"spark.jars={JARS}/s3a/*.jar"] * place.uri.startswith("s3a")
    with started([sys.executable, "-m", "cascade_udfs", *words, *jars], log := tmp_path / "log") as process:
        wait_until(lambda: process.poll() is not None or "measure:" in log.read_text())
        assert process.poll() is None and "migrating" in log.read_text(), log.read_text()
        kill_tree(process)
    assert "run: interrupted" in succeed("status", "--out", place.out).out
    assert "ingest" not in succeed(*words).err
    place.assert_holds([row for rows in OLD_FILES.values() for row in rows])


def test_s3a_leaves_unchanged_files_alone_and_takes_either_spelling(on_s3a, s3, tmp_path):
    succeed("run", write_months(tmp_path / "in", ROWS)[0].parent, "--out", on_s3a.out, *QUICK)
    s3.requests.clear()
    dumps = on_s3a.upload(write(tmp_path / "late", late := [comment("a", "t3_zzzzz", "t3_zzzzz", 1490000000)]), "late")
    succeed("run", dumps.replace("s3a:", "s3:"), "--out", on_s3a.out.replace("s3a:", "s3:"), *QUICK, *on_s3a.conf)
    changes = [f"{path} {headers}" for method, path, headers in s3.requests if method not in ("GET", "HEAD")]
    assert any("month=2017-03" in each for each in changes) and not any("month=2017-01" in each for each in changes)
    on_s3a.assert_holds([*ROWS, *late])


def test_a_uri_with_no_host_is_on_the_default_file_system(on_hdfs, hdfs, spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = on_hdfs.upload(write(tmp_path / "RC", ROWS), "RC").removeprefix(hdfs.uri).removesuffix("/RC")
    spark._jsc.hadoopConfiguration().set("fs.defaultFS", hdfs.uri)
    try:
        succeed("run", f"hdfs://{path}/RC", "--out", f"hdfs:{path}/out", *QUICK)
        assert "Nothing new" in succeed("run", f"hdfs:{path}/R*", "--out", f"hdfs://{path}/out", *QUICK).out
    finally:
        spark._jsc.hadoopConfiguration().set("fs.defaultFS", "file:///")
    assert "no connector for dbfs://" in refused("run", "RC", "--out", "dbfs:/mnt/out", status=2)
    assert [each.name for each in tmp_path.iterdir()] == ["RC"]
    on_hdfs.assert_holds(ROWS)


@pytest.mark.parametrize("trouble", ["DataNode", "NameNode", "quota"])
def test_an_outage_in_the_middle_of_a_run_is_not_damage(on_hdfs, hdfs, tmp_path, monkeypatch, trouble):
    monkeypatch.setenv("CASCADES_PATIENCE", "1")
    words = (
        "run",
        on_hdfs.upload(write_months(tmp_path / "in", ROWS)[0].parent, "dumps"),
        "--out",
        on_hdfs.out,
        *QUICK,
    )

    def set_quota(space):
        on_hdfs.system.setQuota(on_hdfs.path(on_hdfs.out), 2**63 - 1, space)

    def note(_, text):
        if text.startswith("measure: ") and "done" not in text:
            set_quota(1) if trouble == "quota" else hdfs.stop(trouble)

    with monkeypatch.context() as patch:
        patch.setattr("cascade_udfs.terminal.Terminal.note", note)
        said = refused(*words)
    try:
        assert ("over its quota" if trouble == "quota" else "Nothing is lost; run again") in said
        assert not any(word in said for word in ("spoilt", "damage", "elete", "missing"))
        if trouble == "NameNode":
            assert "its store failed" in refused("ingest", words[1], "--out", tmp_path / "local")
        if trouble == "DataNode":
            assert "Nothing is lost" in refused("status", "--out", on_hdfs.out, "--check")
    finally:
        set_quota(-1) if trouble == "quota" else hdfs.start(trouble)
        with suppress(Py4JError):  # This process still has a connection to the NameNode that was stopped.
            on_hdfs.system.exists(on_hdfs.path("/"))
    assert "ingest" not in succeed(*words).err
    on_hdfs.assert_holds(ROWS)


def test_a_renewal_that_fails_on_a_quota_loses_no_lock(on_hdfs, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.05)
    with Run("run", Settings(on_hdfs.out)) as run, run.store.locked():
        failures, touch = [], run.folder.touch

        def counted(path):
            failures.append(path)
            touch(path)
            failures.pop()

        on_hdfs.system.setQuota(on_hdfs.path(on_hdfs.out), 1, 1)
        run.folder.delete(f"{LOCK}-alive")
        monkeypatch.setattr(run.folder, "touch", counted)
        wait_until(lambda: len(failures) > 3)
        on_hdfs.system.setQuota(on_hdfs.path(on_hdfs.out), -1, -1)
        run.store.commit()
        wait_until(lambda: run.folder.exists(f"{LOCK}-alive"))
    succeed("sweep", "--out", on_hdfs.out, "--gamma=0", "--count", 2)


def test_a_durable_file_is_on_the_datanodes_disk_when_it_is_closed(on_hdfs, hdfs):
    def syncs():
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(
            f"http://127.0.0.1:{hdfs.data_http}/jmx?qry=Hadoop:service=DataNode,name=DataNodeActivity*"
        ) as answer:
            return sum(bean["FsyncCount"] for bean in json.load(answer)["beans"])

    before = syncs()
    with Run("run", Settings(on_hdfs.out)) as run:
        for number in range(50):
            run.folder.write(f"file-{number}", b"x")
    wait_until(lambda: syncs() >= before + 50, 30)


@pytest.mark.parametrize("known_by", ["name", "token"])
def test_workers_are_the_drivers_user_to_hdfs(on_hdfs, spark, tmp_path, known_by):
    """The user who runs the tests is HDFS's superuser, and is denied nothing, so the files' owners are what shows."""
    security, home = spark._jvm.org.apache.hadoop.security, on_hdfs.path(on_hdfs.uri)
    users = security.UserGroupInformation
    dump = on_hdfs.upload(write(tmp_path / "RC", ROWS), "RC")
    on_hdfs.system.setOwner(home, "alice", "alice")
    machines_user = users.getLoginUser()
    users.setLoginUser(users.createRemoteUser("alice"))
    try:
        if known_by == "token":  # As with Kerberos, the token says who its bearer is, whatever name that gives.
            tokens = security.Credentials()
            home.getFileSystem(spark._jsc.hadoopConfiguration()).addDelegationTokens("yarn", tokens)
            users.setLoginUser(users.createRemoteUser("a-stranger"))
            users.getLoginUser().addCredentials(tokens)
        succeed("run", dump, "--out", on_hdfs.out, *QUICK)
    finally:
        users.setLoginUser(machines_user)
    files, owners = on_hdfs.system.listFiles(on_hdfs.path(on_hdfs.out), True), set()
    while files.hasNext():
        owners.add(files.next().getOwner())
    assert owners == {"alice"}
    on_hdfs.assert_holds(ROWS)
