"""The job as it is deployed: installed, scheduled, killed, and on a cluster."""

import ipaddress
import json
import re
import shutil
import subprocess
import sys
import sysconfig
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest

from tests.archives import record, snapshot, table
from tests.conftest import JARS, ROOT, SMALL_GRID, succeed
from tests.processes import BRIEF_JAVA, SPARK_BIN, assert_same_tables, free_port, kill_tree, started, wait_until
from tests.servers import Hdfs

pytestmark = pytest.mark.slow


def of_family(process, ask):
    """Each of a process and its descendants, with what `ask` says of it. Java's short-lived helpers come and go."""
    for member in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            yield member, ask(member)


def busy_executor(worker):
    """The worker's executor, once it has started Python for a task. The driver knows of it by then."""
    daemons = of_family(worker, lambda member: "pyspark.daemon" in member.cmdline() and member.parent())
    return next((parent for _, parent in daemons if parent and parent.ppid() == worker.pid), None)


def listening_addresses(process):
    sockets = [each for _, own in of_family(process, psutil.Process.net_connections) for each in own]
    addresses = [ipaddress.ip_address(each.laddr.ip) for each in sockets if each.status in ("LISTEN", "NONE")]
    return [getattr(address, "ipv4_mapped", None) or address for address in addresses]


def test_a_killed_spark_submit_is_finished_by_the_same_command(study, tmp_path):
    out, log = tmp_path / "out", tmp_path / "log"
    job = [study.dumps, "--out", out, "--no-report", *SMALL_GRID]
    submit = [SPARK_BIN / "spark-submit", "--master", "local[2]", "--driver-java-options", BRIEF_JAVA]
    with started([*submit, ROOT / "jobs/run.py", *job], log) as process:
        wait_until(lambda: process.poll() is not None or ((out / "rejects").exists() and "measure:" in log.read_text()))
        assert process.poll() is None, log.read_text()
        assert (addresses := listening_addresses(process)) and all(address.is_loopback for address in addresses)
        kill_tree(process)
    assert "INFO" not in log.read_text()
    assert json.loads(succeed("status", "--out", out, "--json").out)["last_run"]["outcome"] == "interrupted"
    assert "ingest" not in succeed("run", *job).err
    assert_same_tables(out, study.out)
    assert [len(list((out / "_cascades_store" / name).iterdir())) for name in ("threads", "staging")] == [1, 0]


def test_a_cluster_with_packed_dependencies_that_loses_an_executor(study, tmp_path):
    """Its OUT is on HDFS, if the jars are there, and the user who submits it is not that of the executors."""
    subprocess.run([sys.executable, ROOT / "scripts/pack", tmp_path / "deps.tar"], check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    master, log, spark_class = f"spark://127.0.0.1:{free_port()}", tmp_path / "driver.log", SPARK_BIN / "spark-class"
    local = {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_DAEMON_JAVA_OPTS": f"{BRIEF_JAVA} -Dspark.master.rest.enabled=false"}
    with ExitStack() as running:

        def daemon(name, kind, *words):
            words = [spark_class, f"org.apache.spark.deploy.{kind}", "--host", "127.0.0.1", "--webui-port", 0, *words]
            return running.enter_context(started(words, tmp_path / f"{name}.log", **local))

        hdfs = running.enter_context(Hdfs(tmp_path / "hdfs")) if (JARS / "fetched").exists() else None
        out = f"{hdfs.uri}/out" if hdfs else tmp_path / "out"
        if hdfs:
            hdfs.shell("-chown", "alice", "/")
        daemon("master", "master.Master", "--port", master.rpartition(":")[2])
        wait_until(lambda: "ALIVE" in (tmp_path / "master.log").read_text())
        workers = [daemon(name, "worker.Worker", "-c", 1, "-m", "2g", "-d", tmp_path / name, master) for name in "ab"]
        settings = {
            "spark.pyspark.python": tmp_path / "bare/bin/python",
            "spark.pyspark.driver.python": sys.executable,
            "spark.executorEnv.PYTHONPATH": "deps",
            "spark.executorEnv.PYTHONDONTWRITEBYTECODE": 1,
            "spark.executor.extraJavaOptions": BRIEF_JAVA,
            "spark.driver.extraJavaOptions": BRIEF_JAVA,
            "spark.speculation": "true",
        }
        words = [SPARK_BIN / "spark-submit", "--master", master, "--archives", f"{tmp_path}/deps.tar#deps"]
        words += [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]
        words += [ROOT / "jobs/run.py", study.dumps, "--out", out, "--no-report", *SMALL_GRID]
        driver = running.enter_context(started(words, log, HADOOP_USER_NAME="alice", **local))
        wait_until(lambda: driver.poll() is not None or "measure:" in log.read_text())
        assert driver.poll() is None, log.read_text()
        wait_until(lambda: busy_executor(workers[0])).kill()
        assert driver.wait(900) == 0, log.read_text()
        if hdfs:
            assert set(re.findall(r"(?m)^[d-][rwx-]{9} +\S+ +(\S+)", hdfs.shell("-ls", "-R", "/out"))) == {"alice"}
            hdfs.shell("-get", "/out", tmp_path / "out")
    assert "Lost executor" in log.read_text()
    assert_same_tables(tmp_path / "out", study.out)
    assert record(tmp_path / "out")["rows"] == record(study.out)["rows"]
    shipped = next(tmp_path.glob("b/*/*/deps"))
    assert not (shipped / "pyspark").exists() and not list(shipped.rglob("*.nbi"))


def test_compiled_code_is_cached_with_a_read_only_package_and_no_home(tmp_path):
    package = shutil.copytree(ROOT / "cascade_udfs", tmp_path / "cascade_udfs", ignore=shutil.ignore_patterns("*.pyc"))
    for folder in [path for path in (package, *package.rglob("*")) if path.is_dir() and path.name != "__pycache__"]:
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / "__pycache__").touch()  # Modes do not stop root, but a file in the cache's place does.
        folder.chmod(0o555)
    (tmp_path / "tmp").mkdir()
    variables = {"HOME": "/dev/null", "TMPDIR": str(tmp_path / "tmp"), "NUMBA_DEBUG_CACHE": "1"}
    code = "import cascade_udfs as cu; print(cu.__file__, cu.measure([-1, 0, 0, 1, 1, 2]).virality)"
    before = snapshot(package)
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], env=variables, cwd=tmp_path, text=True) for _ in "12"
    )
    assert "data saved" in first and "data loaded" in second and "data saved" not in second
    assert second.endswith(f"{package}/__init__.py 3.6\n") and snapshot(package) == before


def installed(tmp_path, source):
    """The command in a new environment, which borrows only the dependencies from this one."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    pip = [sys.executable, "-m", "pip", "--python", tmp_path / "env/bin/python", "install", "-q", "--no-deps"]
    subprocess.run([*pip, source], check=True)
    (next(tmp_path.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return tmp_path / "env/bin/cascades"


def as_cron_would(words, tmp_path, path):
    variables = {"PATH": path, "HOME": str(Path.home()), "LC_ALL": "C"}
    done = subprocess.run(list(map(str, words)), env=variables, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_the_demo_from_a_wheel_with_no_java(tmp_path):
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True)
    command = installed(tmp_path, next(tmp_path.glob("*.whl")))
    (tmp_path / "bin").mkdir()
    for tool in ("bash", "dirname", "env", "chmod", "ls", "rm", "stat", "readlink", "uname", "ps", "getconf"):
        if found := shutil.which(tool):
            (tmp_path / "bin" / tool).symlink_to(found)
    said = as_cron_would([command, "demo", "--gamma=-1:1.6:0.1"], tmp_path, str(tmp_path / "bin")).stdout
    rows = [line.split() for line in said.partition("best by AIC\n")[2].partition("Tables:")[0].splitlines()]
    assert [float(row[4]) for row in rows] == pytest.approx([float(row[3]) for row in rows], abs=0.05)
    assert [row[-1] for row in rows] == [row[1] for row in rows] and len(rows) == 10
    of_gamma = [row for row in rows if row[2] == "gamma"]
    assert [float(row[-2]) for row in of_gamma] == pytest.approx([float(row[3]) for row in of_gamma], abs=0.11)
    assert (tmp_path / "cascades-demo/report/sweep.svg").exists()


def test_the_schedule_with_an_install_from_git(study, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    command = installed(tmp_path, f"git+{ROOT.as_uri()}")
    words = [
        "/usr/bin/env",
        f"CASCADES={command}",
        ROOT / "scripts/monthly",
        study.dumps,
        "sortie é",
        "--no-fit",
        "--no-report",
    ]
    done = as_cron_would(words, tmp_path, "/usr/bin:/bin")
    assert done.stdout == done.stderr == ""
    assert table(tmp_path / "sortie é", "cascades").equals(table(study.out, "cascades"))
    assert "Measured" in next(tmp_path.glob(".sortie é.logs/*.log")).read_text()


def test_compiled_code_is_shared_by_copies_of_the_package_and_by_a_zip(tmp_path):
    for name in ("one", "other"):
        shutil.copytree(ROOT / "cascade_udfs", tmp_path / name / "cascade_udfs", copy_function=shutil.copyfile)
    places = [tmp_path / "one", tmp_path / "other", shutil.make_archive(tmp_path / "files", "zip", tmp_path / "one")]
    code = "import cascade_udfs as cu; print(cu.__file__, cu.measure([-1, 0, 0, 1, 1, 2]).virality)"
    for place in places:
        variables = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1", "PYTHONPATH": str(place)}
        said = subprocess.check_output([sys.executable, "-c", code], env=variables, cwd=tmp_path, text=True)
        assert said.endswith(f"{place}/cascade_udfs/__init__.py 3.6\n") and ("data saved" in said) == (
            place == places[0]
        )


def test_a_failed_spark_job_gives_sparks_own_cause(study, tmp_path):
    words = ["ingest", study.dumps, "--out", tmp_path / "out", "--conf", "spark.driver.maxResultSize=1k"]
    with started([sys.executable, "-m", "cascade_udfs", *words], log := tmp_path / "log") as process:
        assert process.wait() == 1
    said = log.read_text().splitlines()[-1]
    assert said.startswith("error: Total size of serialized results") and "spark.driver.maxResultSize" in said
    assert said == f"error: {record(tmp_path / 'out')['error']}"


def test_the_schedule_says_once_that_an_input_gives_no_file(study, tmp_path):
    shutil.copytree(study.out, tmp_path / "out")
    (tmp_path / "unmounted").mkdir()
    command = Path(sys.executable).with_name("cascades")
    words = ["/usr/bin/env", f"CASCADES={command}", ROOT / "scripts/monthly", "unmounted", "out", *SMALL_GRID]
    first, second = (as_cron_would(words, tmp_path, "/usr/bin:/bin").stderr for _ in "12")
    assert first.startswith("warning: no file was found") and second == ""
