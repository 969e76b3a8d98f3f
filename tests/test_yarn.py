"""A driver in YARN's cluster mode. No YARN runs here: the variables are set as its application master has them."""

import subprocess
import sys
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from cascade_udfs.store import lease
from tests.archives import comment, record, write
from tests.conftest import ROOT, refused, succeed

pytestmark = pytest.mark.usefixtures("no_jvm")

QUICK = ("--no-fit", "--no-report")


@pytest.fixture
def sessions(monkeypatch):
    """Stand-ins for the sessions that were started."""
    started = []

    @contextmanager
    def spark_session(_):
        started.append(SimpleNamespace(version="4", conf={"spark.master": "yarn"}))
        yield started[-1]

    monkeypatch.setattr("cascade_udfs.job.run.spark_session", spark_session)
    monkeypatch.setenv("PYSPARK_GATEWAY_PORT", "1")
    return started


def become_driver(monkeypatch, attempt):
    monkeypatch.setenv("SPARK_YARN_STAGING_DIR", "hdfs:///user/alice/.sparkStaging/application_1410901177871_0007")
    monkeypatch.setenv("CONTAINER_ID", f"container_e17_1410901177871_0007_{attempt:02}_000001")


def test_only_yarns_driver_starts_spark_with_nothing_to_do(sessions, tmp_path, monkeypatch):
    words = ["run", write(tmp_path / "RC", [comment("a")]), "--out", tmp_path / "out", *QUICK]
    succeed(*words)
    assert "Nothing new" in succeed(*words).out and not sessions
    become_driver(monkeypatch, 1)
    assert "Nothing new" in succeed(*words).out and len(sessions) == 1
    succeed("status", "--out", tmp_path / "out")
    assert len(sessions) == 2


def test_a_retried_driver_waits_for_the_lock_but_not_for_a_live_run(sessions, tmp_path, monkeypatch):
    out = tmp_path / "out"
    words = ["run", write(tmp_path / "RC", [comment("a")]), "--out", out, *QUICK]
    code = (
        "import sys; from cascade_udfs.store.local import LocalFolder; from cascade_udfs.store.out import Store\n"
        "with Store(LocalFolder(sys.argv[1])).locked(): print(flush=True); input()"
    )
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.1)
    monkeypatch.setattr(lease, "LEASE_SECONDS", 0.1)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, out], cwd=ROOT, **pipes) as earlier:
        earlier.stdout.readline()
        become_driver(monkeypatch, 1)
        said = refused(*words)
        assert "locked by another run" in said and "waiting" not in said
        become_driver(monkeypatch, 2)
        said = refused(*words)
        assert "locked by another run" in said and "waiting" in said
        monkeypatch.setattr(lease, "LEASE_SECONDS", 60)
        threading.Timer(1, earlier.kill).start()
        succeed(*words)
    assert record(out)["outcome"] == "done"
