"""Reaching a Spark Connect server, and giving it up when it has gone, which takes pyspark alone ten minutes."""

import math
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from weakref import WeakKeyDictionary

from pyspark.sql.connect.client import SparkConnectClient
from pyspark.sql.connect.session import SparkSession

from cascade_udfs.engine.failures import grpc_details
from cascade_udfs.errors import CascadesError, redacted
from cascade_udfs.settings import Settings

_LONGEST_OUTAGE = 30.0  # Seconds.
_SECONDS_BETWEEN_OUTAGES = 10.0
_FIRST_CONTACT = {"max_retries": 2, "initial_backoff": 200}
_CONNECT_MODE = "SPARK_CONNECT_MODE_ENABLED"

_policies: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # By client, so that an outage is waited out only once.


def _new_policy() -> Any:
    from pyspark.sql.connect.client.retries import DefaultPolicy  # Spark 3.5 has none.

    class OneOutage(DefaultPolicy):
        """All calls share one wait, so those that tidy up after a failure do not each wait again."""

        first_failure = last_failure = -math.inf

        def can_retry(self, exception: BaseException) -> bool:
            if not super().can_retry(exception):
                return False
            now = time.monotonic()
            if now - self.last_failure > _SECONDS_BETWEEN_OUTAGES:
                self.first_failure = now
            self.last_failure = now
            return now - self.first_failure < _LONGEST_OUTAGE

    return OneOutage(max_retries=100, max_backoff=1000)


def _shorten_retries(client: Any) -> None:
    if hasattr(client, "set_retry_policies"):  # Not in Spark 3.5.
        if client not in _policies:
            _policies[client] = _new_policy()
        client.set_retry_policies([_policies[client]])


@contextmanager
def with_brief_retries(spark: Any) -> Iterator[None]:
    """Meanwhile, calls fail once the server has been away for half a minute."""
    client = spark.client
    with ExitStack() as cleanup:
        if hasattr(client, "get_retry_policies"):
            cleanup.callback(client.set_retry_policies, client.get_retry_policies())
        _shorten_retries(client)
        yield


def _check_reachable(url: str) -> None:
    try:
        client = SparkConnectClient(url, retry_policy=_FIRST_CONTACT)
    except Exception:  # Its message quotes a part of the URL, which may be a token.
        raise CascadesError(
            "Spark cannot read the Connect URL. Write it as sc://HOST:PORT, or as sc://HOST:PORT/;NAME=VALUE;NAME=VALUE"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):  # pyspark warns that it has given up.
            client._analyze("spark_version")
    except Exception as error:
        raise CascadesError(
            f"cannot use a Spark Connect server at {redacted(url)}: {grpc_details(str(error))}. "
            "Check the address and any token, and that the server is running"
        ) from None
    finally:
        client.close()


def _stop(spark: SparkSession) -> None:
    with suppress(Exception):  # If the server has gone, the error that matters is already on its way.
        spark.stop()


@contextmanager
def connect_session(url: str, settings: Settings) -> Iterator[Any]:
    """Give a new session on a server, and leave this process as it was."""
    with ExitStack() as cleanup:
        for name in (_CONNECT_MODE, "SPARK_REMOTE"):  # Stopping any session unsets both.
            if name in os.environ:
                cleanup.callback(os.environ.__setitem__, name, os.environ[name])
            else:
                cleanup.callback(os.environ.pop, name, None)
        os.environ[_CONNECT_MODE] = "1"
        _check_reachable(url)
        builder = SparkSession.builder.remote(url)
        for key, value in settings.conf.items():
            builder = builder.config(key, value)
        spark = builder.create()
        _shorten_retries(spark.client)  # For good, as pyspark makes calls of its own after the session has ended.
        cleanup.callback(_stop, spark)
        yield spark
