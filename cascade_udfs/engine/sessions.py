"""The session that a run uses: one that is running already, a Spark Connect server's, or a new one."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from cascade_udfs.engine.failures import SECRET_KEY
from cascade_udfs.engine.signals import stopping_tidily
from cascade_udfs.errors import CascadesError
from cascade_udfs.settings import Settings

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def is_connect(spark: Any) -> bool:
    """Say whether a session is Spark Connect's."""
    return any(kind.__module__.startswith("pyspark.sql.connect.") for kind in type(spark).__mro__)


def master_of(spark: "SparkSession") -> str:
    """Give the master's URL, which is not known on Connect."""
    if is_connect(spark):
        return ""
    return spark.conf.get("spark.master") or ""


def _running_connect_session() -> "SparkSession | None":
    module: Any = sys.modules.get("pyspark.sql.connect.session")
    if module is None:
        return None
    return module.SparkSession.getActiveSession() or module.SparkSession._default_session


def running_session() -> "SparkSession | None":
    """Give the session that this process has already, without importing pyspark."""
    module: Any = sys.modules.get("pyspark.sql.session")
    if module is None:
        return None
    return _running_connect_session() or module.SparkSession._instantiatedSession


def secret_settings(spark: "SparkSession | None") -> dict[str, str]:
    """Give those settings of a session that may be secrets, so that messages can be cleared of them."""
    secrets = {}
    if spark is not None:
        with suppress(Exception), working_on(spark):  # A session that has ended has no more to tell.
            for row in spark.sql("SET").collect():  # Its own values are masked. A Connect server may hide them.
                if SECRET_KEY.search(row.key):
                    secrets[row.key] = spark.conf.get(row.key, None) or ""
    return secrets


def remote_url(settings: Settings) -> str | None:
    """Give the Connect server that a new session would use. `spark-submit --remote` names it in SPARK_REMOTE."""
    if settings.master:
        return None
    return settings.remote or os.environ.get("SPARK_REMOTE")


def will_use_connect(settings: Settings) -> bool:
    """Say, without starting anything, whether `spark_session` would give a session of Spark Connect."""
    return bool(remote_url(settings) or (not settings.master and _running_connect_session()))


@contextmanager
def working_on(spark: "SparkSession | None") -> Iterator[None]:
    """Meanwhile, a signal cancels just our jobs, and a Connect server that has gone is soon given up."""
    with ExitStack() as cleanup:
        if spark is not None:
            cleanup.enter_context(stopping_tidily())
        if is_connect(spark):
            from cascade_udfs.engine.connect import with_brief_retries

            cleanup.enter_context(with_brief_retries(spark))
        yield


def _connect_session(url: str, settings: Settings) -> AbstractContextManager["SparkSession"]:
    try:
        from cascade_udfs.engine.connect import connect_session
    except ImportError:
        raise CascadesError(
            "Spark Connect needs more packages. Install them with pip install 'pyspark[connect]'"
        ) from None
    return connect_session(url, settings)


def spark_session(settings: Settings) -> AbstractContextManager["SparkSession"]:
    """Give Spark for one run. A session that was running before is left running."""
    running = _running_connect_session()
    if running is not None and not (settings.remote or settings.master):
        return nullcontext(running)
    if url := remote_url(settings):
        return _connect_session(url, settings)
    if not find_spec("py4j"):
        raise CascadesError("this pyspark is only a client of Spark Connect. Name a server with --remote sc://HOST")
    from cascade_udfs.engine.classic import classic_session

    return classic_session(settings)
