"""Starting Spark: embedded and sized to the machine, or as spark-submit or --master has it."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError
from pyspark import SparkConf, SparkContext
from pyspark.find_spark_home import _find_spark_home
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession

from cascade_udfs.engine import machine
from cascade_udfs.engine.failures import explain, text_of
from cascade_udfs.engine.hadoop_files import without_prefix
from cascade_udfs.engine.java import java_environment, versions_for
from cascade_udfs.errors import CascadesError, WrongCall
from cascade_udfs.settings import Settings

_LOOPBACK = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
}
_QUIET = {"spark.ui.showConsoleProgress": "false"}
_DEFAULTS = {  # Where the user has not said otherwise.
    "spark.app.name": "cascades",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "4",  # A row is a block of up to some megabytes,
    "spark.shuffle.compress": "false",  # which is compressed already.
    **_QUIET,
}
# Only blocks pass through the JVM, so its optimising compiler and parallel collector would only take cores from Python.
# A block is garbage as soon as it has passed, so a small young generation does, and keeps the JVM's memory low.
_LIGHT_JAVA = "-XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Xms448m -Xmn128m -XX:SurvivorRatio=3 -XX:MetaspaceSize=256m"


def _launch(conf: dict[str, str], verbose: bool, cleanup: ExitStack) -> None:
    """Start the JVM. What it and the Python workers print goes to a scratch file, unless `verbose`."""
    scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cascades-", ignore_cleanup_errors=True)))
    os.environ.update(java_environment(versions_for(Path(_find_spark_home())), scratch))
    if "utf" not in (os.environ.get("LC_ALL") or os.environ.get("LC_CTYPE") or os.environ.get("LANG", "")).lower():
        os.environ["LC_ALL"] = "C.UTF-8"  # Under cron's locale, Java cannot open a path with an accent.
    if conf["spark.master"].startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        heap = f"{machine.heap_bytes(machine.memory_bytes()) >> 20}m"
        conf = {"spark.driver.memory": heap, "spark.driver.defaultJavaOptions": _LIGHT_JAVA, **conf}
    log = cleanup.enter_context((scratch / "spark.log").open("w+", errors="replace"))
    streams = {"stdout": sys.__stderr__} if verbose else {"stdout": log, "stderr": log}
    try:
        gateway = launch_gateway(SparkConf(loadDefaults=False).setAll([*_QUIET.items(), *conf.items()]), streams)
    except RuntimeError as error:
        log.seek(0)
        said = [line.strip() for line in log if line.strip() and not line.startswith(("\t", "WARNING"))]
        raise CascadesError(f"Spark did not start: {' '.join(said[:2]) or error}. Check --master and --conf") from error
    SparkContext._ensure_initialized(gateway=gateway)
    cleanup.callback(_end_jvm, gateway)


def _end_jvm(gateway: Any) -> None:
    SparkContext._gateway = SparkContext._jvm = None
    gateway.shutdown()
    gateway.proc.stdin.close()  # The JVM ends when its input does.
    with suppress(subprocess.TimeoutExpired):
        gateway.proc.wait(30)


def _stop(context: SparkContext) -> None:
    with suppress(Exception):  # If the JVM has died, the error that matters is already on its way.
        session = SparkSession._instantiatedSession
        (session if session and session.sparkContext is context else context).stop()


def _set_log_level(level: str) -> None:
    """Before there is a SparkContext, whose start alone logs a screenful."""
    jvm: Any = SparkContext._jvm
    with suppress(Py4JError, AttributeError):  # These are not public, and a vendor's Spark may lack them.
        # Spark sets its log up on first use, which would put the level back to INFO.
        getattr(getattr(jvm.org.apache.spark.util, "Utils$"), "MODULE$").initializeLogIfNecessary(False, True)
        log4j = jvm.org.apache.logging.log4j
        log4j.core.config.Configurator.setRootLevel(log4j.Level.toLevel(level))


def _restore_later(cleanup: ExitStack) -> None:
    """Starting Spark sets variables and takes over Ctrl-C. A notebook goes on afterwards, and needs its own back."""
    for name in ("JAVA_HOME", "LC_ALL", "SPARK_LOCAL_IP", "PYSPARK_PYTHON"):
        if name in os.environ:
            cleanup.callback(os.environ.__setitem__, name, os.environ[name])
        else:
            cleanup.callback(os.environ.pop, name, None)
    if threading.current_thread() is threading.main_thread() and (handler := signal.getsignal(signal.SIGINT)):
        cleanup.callback(signal.signal, signal.SIGINT, handler)


def _new_context(settings: Settings, cleanup: ExitStack) -> SparkContext:
    _restore_later(cleanup)
    asked = {**settings.conf, **({"spark.master": settings.master} if settings.master else {})}
    is_submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    if is_submitted:
        SparkContext._ensure_initialized()
    else:
        asked.setdefault("spark.master", f"local[{machine.cores()}]")
        if not re.fullmatch(
            r"local(\[(\*|[1-9]\d*)(,\s*\d+)?\])?|local-cluster\[.*\]|yarn|\w+://.+", asked["spark.master"]
        ):
            raise WrongCall(
                f"--master {asked['spark.master']} is not a master URL, such as local[4] or spark://HOST:7077"
            )
        if not SparkContext._gateway:  # A user who stopped a session of their own still has its JVM.
            _launch(asked, settings.verbose, cleanup)

    conf = SparkConf()
    if not is_submitted and conf.contains("spark.jars"):  # The launcher has expanded its globs and added packages.
        asked.pop("spark.jars", None)
    conf.setAll(list(asked.items()))
    master = conf.get("spark.master") or "local[*]"
    if not is_submitted:
        conf.set("spark.app.name", asked.get("spark.app.name", "cascades"))
    for key, value in {**_DEFAULTS, **(_LOOPBACK if machine.is_this_machine(master) else {})}.items():
        conf.setIfMissing(key, value)
    if python := conf.get("spark.pyspark.python"):
        os.environ["PYSPARK_PYTHON"] = python
    elif master.startswith("local"):
        os.environ["PYSPARK_PYTHON"] = sys.executable  # The one Python that is sure to have this package.
    else:
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    level = conf.get("spark.log.level") or ("WARN" if settings.verbose or not master.startswith("local") else "OFF")
    _set_log_level(level)
    context = SparkContext.getOrCreate(conf)
    cleanup.callback(_stop, context)
    context.setLogLevel(level)
    return context


def submitted_hadoop_configuration() -> Any:
    """Give Hadoop's settings as the JVM of spark-submit has them, without starting a SparkContext in it."""
    SparkContext._ensure_initialized()
    jvm: Any = SparkContext._jvm
    configuration = jvm.org.apache.hadoop.conf.Configuration()
    for key, value in without_prefix(dict(SparkConf().getAll())).items():
        configuration.set(key, value)
    return configuration


@contextmanager
def classic_session(settings: Settings) -> Iterator[SparkSession]:
    """Give Spark for one run. If this process already has a context, that is used and left running."""
    with ExitStack() as cleanup:
        try:
            context = SparkContext._active_spark_context or _new_context(settings, cleanup)
            yield SparkSession.getActiveSession() or SparkSession._instantiatedSession or SparkSession(context)
        except Py4JError as error:  # Its text is in the JVM, and must be fetched before that is stopped.
            raise CascadesError(explain(error, settings.conf, settings.out)) from RuntimeError(text_of(error))
