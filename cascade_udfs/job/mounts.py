"""Reaching the file system of a URI with what Spark knows of it, for OUT and for inputs."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

from pyarrow import fs

from cascade_udfs.errors import WrongCall
from cascade_udfs.readers.sources.files import Location, Mount
from cascade_udfs.settings import Settings

_OF_ARROW = ("s3", "gs", "gcs", "abfs", "abfss")
_S3A = "spark.hadoop.fs.s3a."


class Caller(Protocol):
    """A run, whose session is started when it is first asked for."""

    settings: Settings

    @property
    def spark(self) -> Any: ...

    @property
    def is_on_connect(self) -> bool: ...


def hadoop_folder(run: Caller, uri: str) -> Any:
    """Give a folder through Hadoop's client, which starts Spark."""
    if run.is_on_connect:
        raise WrongCall(
            f"{uri} needs Hadoop's client, which Spark Connect does not lend. Give a path that both this machine and "
            "the server's executors see, such as a network mount or a volume. Or run on classic Spark with "
            "spark-submit, or read the comments as a DataFrame and give that to cu.study"
        )
    spark = run.spark
    from cascade_udfs.store.hadoop import HadoopFolder

    return HadoopFolder.of(uri, spark._jvm, spark._jsparkSession.sessionState().newHadoopConf())


def s3_options(conf: Mapping[str, str], bucket: str) -> dict[str, str]:
    """The arguments of pyarrow's client that Spark's settings for S3A give.

    >>> s3_options({"spark.hadoop.fs.s3a.endpoint": "http://127.0.0.1:9000"}, "dumps")
    {'endpoint_override': '127.0.0.1:9000', 'scheme': 'http'}
    """

    def setting(name: str) -> str:
        return conf.get(f"{_S3A}bucket.{bucket}.{name}") or conf.get(_S3A + name, "")

    scheme, _, host = setting("endpoint").rpartition("://")
    options = {
        "endpoint_override": host.rstrip("/"),
        "scheme": scheme or "http" * (setting("connection.ssl.enabled").lower() == "false"),
        "region": setting("endpoint.region"),
        **{name: setting(name.replace("_", ".")) for name in ("access_key", "secret_key", "session_token")},
    }
    return {name: value for name, value in options.items() if value}


def _spark_settings(run: Caller) -> dict[str, str]:
    """Those of spark-submit are known only to its JVM, which is then running already."""
    if "PYSPARK_GATEWAY_PORT" in os.environ and not run.is_on_connect:
        return dict(run.spark.sparkContext.getConf().getAll()) | run.settings.conf
    return run.settings.conf


def locate(run: Caller, given: str) -> Location:
    """An input's location, with its file system if pyarrow cannot find that from the URI alone."""
    location = Location.parse(given)
    scheme, _, authority = location.root.partition("://")
    if location.root and scheme not in _OF_ARROW:
        from cascade_udfs.store.hadoop_inputs import HadoopInputs

        return replace(location, mount=Mount(HadoopInputs(hadoop_folder(run, f"{location.root}/")), ""))
    is_spelt_for_spark = given.startswith("s3a:") or re.match(
        rf"s3[an]?://{re.escape(authority)}(/|$)", run.settings.out
    )
    if scheme == "s3" and is_spelt_for_spark and not location.query and "@" not in authority:
        options = s3_options(_spark_settings(run), authority)
        if "endpoint_override" in options:
            options.setdefault("region", "us-east-1")  # Or pyarrow would ask AWS for it.
        if options:
            region = options.get("region") or fs.resolve_s3_region(authority)
            return replace(location, mount=Mount(fs.S3FileSystem(**{**options, "region": region}), authority))
    return location
