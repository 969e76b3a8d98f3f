"""Hadoop's client for a Python worker, which has no way into its executor's JVM.

The worker starts a small JVM of its own, with the executor's Java and jars and the driver's Hadoop settings.
It listens on loopback, asks for a token, and ends with the worker.
"""

import os
from functools import cache
from glob import escape, glob
from typing import Any

import psutil
from py4j.java_gateway import GatewayParameters, JavaGateway, launch_gateway

from cascade_udfs.errors import CascadesError

_OPTIONS = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]


def _executor() -> psutil.Process:
    for process in psutil.Process().parents():
        if os.path.basename(process.cmdline()[0]) == "java":
            return process
    raise CascadesError("a Python worker cannot find its executor's JVM, which it needs to reach OUT")


@cache
def _jvm() -> Any:
    from pyspark import SparkFiles  # Only a worker, which has loaded it already, comes here.

    executor = _executor()
    words = executor.cmdline()
    given = [words[place + 1] for place, word in enumerate(words) if word in ("-cp", "-classpath")]
    added = [jar for folder in (SparkFiles.getRootDirectory(), os.getcwd()) for jar in glob(f"{escape(folder)}/*.jar")]
    port, secret = launch_gateway(
        jarpath=SparkFiles.getRootDirectory(),  # It must exist. py4j's real jar is among Spark's.
        classpath=os.pathsep.join([*(given or [os.environ.get("CLASSPATH", "")]), *added]),
        javaopts=[*(word for word in words if word.startswith(("-D", "--add-opens"))), *_OPTIONS],
        java_path=executor.exe(),
        die_on_exit=True,
        enable_auth=True,
        create_new_process_group=True,
    )
    return JavaGateway(gateway_parameters=GatewayParameters(port=port, auth_token=secret)).jvm


@cache
def executor_client(settings: bytes) -> tuple[Any, Any]:
    """The JVM, and in it the Hadoop `Configuration` that wrote these bytes."""
    jvm = _jvm()
    configuration = jvm.org.apache.hadoop.conf.Configuration(False)
    configuration.readFields(jvm.java.io.DataInputStream(jvm.java.io.ByteArrayInputStream(settings)))
    return jvm, configuration
