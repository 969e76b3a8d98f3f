"""Inputs on S3 and GCS that behave as the real ones may. An outage is waited out, and is never taken for damage."""

import re
import time
from contextlib import ExitStack

import pytest

from cascade_udfs.readers.sources import patience
from tests import oracle
from tests.archives import assert_same, json_lines, record, table, untidy_rows, zstd
from tests.conftest import refused, succeed
from tests.servers import KEY, S3, SECRET, Gcs, s3_error
from tests.test_forms import parquet

pytestmark = pytest.mark.usefixtures("no_jvm")

ROWS = [row for row in untidy_rows(8, threads=40) if "link_id" in row]
FILES = {
    "dumps/RC_1.zst": zstd(json_lines(ROWS[:50])),
    "dumps/a/RC_2": parquet(ROWS[50:90]),
    "dumps/b/c/RC_3": json_lines(ROWS[90:]),
}


@pytest.fixture
def s3(monkeypatch):
    with S3() as server:
        # A client that misses the settings under test must not turn to Amazon, or to this machine's keys.
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{server.endpoint}")
        monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "of-the-machine")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-too")
        server.client.create_bucket(Bucket="in-1")
        for old in server.client.list_objects_v2(Bucket="in-1").get("Contents", ()):  # moto's buckets outlive it.
            server.client.delete_object(Bucket="in-1", Key=old["Key"])
        for name, content in FILES.items():
            server.client.put_object(Bucket="in-1", Key=name, Body=content)
        yield server


@pytest.fixture
def gcs():
    with Gcs(FILES) as server:
        yield server


def signers(s3):
    """The keys and regions that requests were signed with."""
    headers = " ".join(str(headers) for _, _, headers in s3.requests)
    return set(re.findall(r"Credential=([^/]+)/\d+/([^/]+)/", headers))


def assert_reads_all(given, out, *options):
    said = succeed("run", given, "--out", out, "--no-fit", "--no-report", *options)
    assert_same(table(out, "cascades"), oracle.cascades(ROWS))
    assert record(out)["rows"]["read"] == len(ROWS) and "warning" not in said.err
    return said


@pytest.mark.parametrize("path", ["dumps", "dumps/**/RC_*", "*/**/RC_*", ""])
def test_folders_on_gcs_need_no_marker(gcs, tmp_path, path):
    assert_reads_all(gcs.uri(path), tmp_path)


@pytest.mark.parametrize("reads", [0, 2, 4, 5])
def test_an_outage_of_gcs_in_a_parquet_file_is_not_damage(gcs, tmp_path, monkeypatch, reads):
    monkeypatch.setenv("CASCADES_PATIENCE", "0.5")
    gcs.parquet_reads_left.value = reads
    said = refused("ingest", gcs.uri("dumps"), "--out", tmp_path, "--on-damage", "skip")
    assert "RC_2: its store failed for 0.5 s" in said and "corrupt" not in said
    gcs.parquet_reads_left.value = 10**6
    assert_reads_all(gcs.uri("dumps"), tmp_path, "--on-damage", "skip")


@pytest.mark.parametrize("first", ["list-type", "RC_1", "RC_2"])
def test_a_spell_of_503s_is_waited_out(s3, tmp_path, first):
    began = []

    def slow_down(request, answer):
        began.extend([time.monotonic()] * (first in request.path))
        return s3_error(503, "SlowDown") if began and time.monotonic() < began[0] + 2.5 else answer

    s3.meddle = slow_down
    assert_reads_all(s3.uri("in-1/dumps"), tmp_path)
    assert began and patience.PATIENCE_SECONDS > 60


def test_reading_goes_on_from_the_byte_reached(s3, tmp_path, monkeypatch):
    monkeypatch.setattr("cascade_udfs.readers.formats.source.CHUNK_BYTES", 1000)
    cuts = iter(range(6))

    def cut_off(request, answer):
        is_cut = (
            "RC_3" in request.path
            and request.headers.get("Range") == "bytes=5000-5999"
            and next(cuts, None) is not None
        )
        return (*answer[:2], answer[2][:100]) if is_cut else answer

    s3.meddle = cut_off
    assert_reads_all(s3.uri("in-1/dumps"), tmp_path)
    ranges = [headers.get("Range") or headers.get("range") for _, path, headers in s3.requests if "RC_3" in path]
    assert ranges.count("bytes=5000-5999") == 7 and ranges.count("bytes=4000-4999") == 1


def test_an_outage_while_listing_fails_the_run_even_if_all_is_held(s3, tmp_path, monkeypatch):
    monkeypatch.setenv("CASCADES_PATIENCE", "0")
    assert_reads_all(s3.uri("in-1/dumps"), tmp_path)
    s3.meddle = lambda request, answer: s3_error(500, "InternalError")
    said = refused("ingest", s3.uri("in-1/dumps"), "--out", tmp_path)
    assert "s3://in-1/dumps: its store failed" in said and SECRET not in said


def test_an_input_that_gives_no_file_is_never_passed_in_silence(s3, tmp_path):
    assert_reads_all(s3.uri("in-1/dumps"), tmp_path / "out")
    for name in FILES:
        s3.client.delete_object(Bucket="in-1", Key=name)
    (tmp_path / "unmounted").mkdir()
    for given in (s3.uri("in-1/dumps"), s3.uri("in-1/dumps/RC_*"), tmp_path / "unmounted"):
        assert "warning: no file was found in" in succeed("ingest", given, "--out", tmp_path / "out").err


def test_times_in_milliseconds_in_a_listing_and_in_seconds_alone(s3, tmp_path):
    s3.meddle = lambda request, answer: (
        *answer[:2],
        answer[2].replace(b".000Z</LastModified>", b".734Z</LastModified>"),
    )
    assert_reads_all(s3.uri("in-1/dumps"), tmp_path)
    for path in ("dumps", "dumps/RC_1.zst", "dumps"):
        assert "Nothing new" in succeed("ingest", s3.uri(f"in-1/{path}"), "--out", tmp_path).out


def only_listable_below(prefix):
    """S3 gives 403 for a missing key, unless one may list the whole bucket."""

    def meddle(request, answer):
        is_listing = "list-type" in request.path or request.path.rstrip("/") == "/in-1"
        is_allowed = prefix and re.search(f"prefix={prefix}(/|%2F)", request.path)
        return s3_error(403, "AccessDenied") if answer[0] == 404 or (is_listing and not is_allowed) else answer

    return meddle


def test_a_named_file_needs_no_right_to_list(s3, tmp_path):
    s3.meddle = only_listable_below(None)
    assert "Read 50 rows" in succeed("ingest", s3.uri("in-1/dumps/RC_1.zst"), "--out", tmp_path).out
    for path in ("dumps/RC_9.zst", "dumps", "dumps/RC_*"):
        assert "access is denied" in refused("ingest", s3.uri(f"in-1/{path}"), "--out", tmp_path)


@pytest.mark.parametrize("path", ["dumps", "dumps/**/RC_*"])
def test_a_folder_or_a_glob_needs_only_the_right_to_list_its_prefix(s3, tmp_path, path):
    s3.meddle = only_listable_below("dumps")
    assert_reads_all(s3.uri(f"in-1/{path}"), tmp_path)


def test_an_s3a_input_takes_sparks_settings(s3, tmp_path):
    settings = [word for key, value in s3.s3a.items() for word in ("--conf", f"spark.hadoop.{key}={value}")]
    assert_reads_all("s3a://in-1/dumps", tmp_path, *settings)
    assert signers(s3) == {(KEY, "us-east-1")}
    assert "Nothing new" in succeed("ingest", s3.uri("in-1/dumps"), "--out", tmp_path).out


def test_a_remote_name_that_still_has_the_old_bytes_keeps_them_in(s3, tmp_path):
    s3.client.put_object(Bucket="in-1", Key="copy/RC_1.zst", Body=FILES["dumps/RC_1.zst"])
    assert_reads_all(s3.uri("in-1"), tmp_path)
    s3.client.put_object(Bucket="in-1", Key="copy/RC_1.zst", Body=zstd(json_lines(ROWS[:49])))
    assert "s3://in-1/dumps/RC_1.zst is a copy" in succeed("ingest", s3.uri("in-1/copy"), "--out", tmp_path).err


def test_a_folder_of_a_glob_that_is_denied_is_named(s3, tmp_path):
    s3.meddle = lambda request, answer: (
        s3_error(403, "AccessDenied") if re.search("dumps(/|%2F)a", request.path) else answer
    )
    assert "access to s3://in-1/dumps/a is denied" in succeed("ingest", s3.uri("in-1/dumps/*"), "--out", tmp_path).err


def test_a_word_in_a_files_name_does_not_make_an_outage_a_refusal():
    answers = [OSError("When reading key 'Forbidden_comments.zst': AWS Error SLOW_DOWN"), None]

    def attempt():
        if error := answers.pop(0):
            raise error
        return "read"

    assert patience.patiently("name", attempt) == "read"


def test_an_s3a_input_takes_the_files_that_spark_would_read(s3, tmp_path, monkeypatch):
    def site(settings):
        return "".join(f"<property><name>{key}</name><value>{value}</value></property>" for key, value in settings)

    include = '<include xmlns="http://www.w3.org/2001/XInclude" href="keys.xml"/>'
    (tmp_path / "core-site.xml").write_text(f"<configuration>{site(s3.s3a.items())}{include}</configuration>")
    (tmp_path / "keys.xml").write_text(f"<configuration>{site([('fs.s3a.access.key', '${env.MINE}')])}</configuration>")
    (tmp_path / "spark").mkdir()
    (tmp_path / "spark/spark-defaults.conf").write_text("# Ours.\nspark.hadoop.fs.s3a.endpoint.region   eu-west-3\n")
    monkeypatch.setenv("HADOOP_CONF_DIR", str(tmp_path))
    monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path / "spark"))
    monkeypatch.setenv("MINE", "from-a-variable")
    monkeypatch.setattr("cascade_udfs.job.run.running_session", lambda: None)
    monkeypatch.setattr("cascade_udfs.job.run.spark_session", None)
    assert_reads_all("s3a://in-1/dumps", tmp_path / "out")
    assert signers(s3) == {("from-a-variable", "eu-west-3")}


def test_an_s3a_input_takes_a_running_sessions_settings(s3, spark, tmp_path):
    of_context = {
        "fs.s3a.bucket.in-1.endpoint": f"http://{s3.endpoint}",
        "fs.s3a.bucket.in-1.access.key": "of-the-session",
        "fs.s3a.bucket.in-1.secret.key": SECRET,
    }
    with ExitStack() as cleanup:
        for key, value in of_context.items():
            spark._jsc.hadoopConfiguration().set(key, value)
            cleanup.callback(spark._jsc.hadoopConfiguration().unset, key)
        spark.conf.set("spark.hadoop.fs.s3a.bucket.in-1.endpoint.region", "eu-west-3")
        cleanup.callback(spark.conf.unset, "spark.hadoop.fs.s3a.bucket.in-1.endpoint.region")
        assert_reads_all("s3a://in-1/dumps", tmp_path)
    assert signers(s3) == {("of-the-session", "eu-west-3")}


def test_an_s3a_input_takes_the_settings_of_spark_submit_with_no_session(s3, spark, tmp_path, monkeypatch):
    """spark-submit keeps its settings as properties of its JVM."""
    monkeypatch.setenv("PYSPARK_GATEWAY_PORT", str(spark.sparkContext._gateway.gateway_parameters.port))
    monkeypatch.setattr("cascade_udfs.job.run.running_session", lambda: None)
    monkeypatch.setattr("cascade_udfs.job.run.spark_session", None)
    system = spark._jvm.java.lang.System
    with ExitStack() as cleanup:
        for key, value in {**s3.s3a, "fs.s3a.access.key": "submitted"}.items():
            system.setProperty(f"spark.hadoop.{key}", value)
            cleanup.callback(system.clearProperty, f"spark.hadoop.{key}")
        assert_reads_all("s3a://in-1/dumps", tmp_path)
    assert signers(s3) == {("submitted", "us-east-1")}
