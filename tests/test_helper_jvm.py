"""The JVM that a Python worker starts to reach Hadoop, under the flags and limits that clusters give executors."""

import gc
import socket
import subprocess
import sys

import pytest

from cascade_udfs.errors import CascadesError, Unreachable
from cascade_udfs.store import hadoop, helper_jvm
from cascade_udfs.store.helper_jvm import Helper, Java
from tests.conftest import ROOT
from tests.processes import SPARK_BIN

PY4J = str(next(SPARK_BIN.parent.glob("jars/py4j*.jar")))


@pytest.fixture
def helpers(monkeypatch):
    """This process's helpers, by user. They end with the test."""
    monkeypatch.setattr(helper_jvm, "_helpers", started := {})
    yield started
    gc.collect()  # py4j tells the JVM of each object that goes, and logs a trace if that has ended.
    for helper in started.values():
        helper.process.kill()


def test_it_takes_its_executors_properties_but_not_its_ports(helpers, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as executors_jmx:
        jmx = {"host": "127.0.0.1", "port": executors_jmx.getsockname()[1], "authenticate": "false", "ssl": "false"}
        flags = [f"-Dcom.sun.management.jmxremote.{name}={value}" for name, value in jmx.items()]
        monkeypatch.setenv("JAVA_TOOL_OPTIONS", " ".join(flags))
        flags += ["--add-opens", "java.base/java.nio=ALL-UNNAMED", "-javaagent:absent.jar", "-Dkept=a b=c"]
        flags += ["--add-opens=java.base/absent=ALL-UNNAMED"]  # Java warns of this before py4j names its port.
        helpers["alice"] = Helper(Java.like("java", ["-cp", PY4J, *flags, "Executor", "-Dargument=1"]), "alice")
    lang = helpers["alice"].jvm.java.lang
    assert (lang.System.getProperty("kept"), lang.System.getProperty("argument")) == ("a b=c", None)
    arguments = str(lang.management.ManagementFactory.getRuntimeMXBean().getInputArguments())
    assert "--add-opens=java.base/java.nio=ALL-UNNAMED" in arguments


def test_it_starts_under_the_limit_of_a_python_worker():
    code = f"""
import resource
from cascade_udfs.store.helper_jvm import Helper, Java
resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))  # As pyspark does.
print(Helper(Java("java", {PY4J!r}, []), "alice").jvm.java.lang.Math.max(3, 4))
"""
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "4\n"


@pytest.mark.parametrize(
    ("java", "words"),
    [
        (Java("java", "nowhere", []), "Could not find or load main class py4j.GatewayServer"),
        (Java("java", PY4J, ["-Djava.system.class.loader=Absent"]), "Error occurred during initialization of VM"),
    ],
)
def test_a_failure_to_start_is_told_in_javas_words(java, words):
    with pytest.raises(CascadesError, match=f"could not start the JVM.*exit status 1; .*{words}"):
        Helper(java, "alice")


def test_one_that_is_killed_says_so_and_is_replaced(helpers, monkeypatch):
    monkeypatch.setattr(helper_jvm, "_java_of_executor", lambda: Java("java", PY4J, []))
    first = helper_jvm.helper_for("alice")
    assert helper_jvm.helper_for("alice") is first
    larger_of = first.jvm.java.lang.Math.max
    first.process.kill()
    first.process.wait()
    with pytest.raises(Unreachable, match="killed by signal 9"), hadoop._translated("OUT"):
        larger_of(3, 4)
    second = helper_jvm.helper_for("alice")
    assert second.jvm.java.lang.Math.max(3, 4) == 4
