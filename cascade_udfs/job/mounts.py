"""Reaching the file system of a URI with what Spark knows of it, for OUT and for inputs."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

from pyarrow import fs

from cascade_udfs.engine.hadoop_files import settings_in_files, without_prefix
from cascade_udfs.errors import WrongCall
from cascade_udfs.readers.sources.files import Location, Mount
from cascade_udfs.settings import Settings

_OF_ARROW = ("s3", "gs", "gcs", "abfs", "abfss")
_ANY_REGION = "s3.amazonaws.com"  # Spark 3.5 sets this endpoint where the user has set none.
_REGION_IN_HOST = re.compile(r"[.-]([a-z]{2}(?:-[a-z]+)+-\d)\.(?:vpce\.)?amazonaws\.com")
_ANONYMOUS = "org.apache.hadoop.fs.s3a.AnonymousAWSCredentialsProvider"

Lookup = Callable[[str], str | None]  # Gives the value of one of Hadoop's settings.


class Caller(Protocol):
    """A run, whose session is started when it is first asked for."""

    settings: Settings

    @property
    def spark(self) -> Any: ...

    @property
    def has_spark(self) -> bool: ...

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

    return HadoopFolder.of(uri, spark._jvm, _hadoop_configuration(spark))


def _hadoop_configuration(spark: Any) -> Any:
    return spark._jsparkSession.sessionState().newHadoopConf()


def _reader_of(configuration: Any) -> Lookup:
    def lookup(name: str) -> str | None:
        if name.endswith((".key", ".token")):  # These may be in one of Hadoop's credential providers.
            characters = configuration.getPassword(name)
            if characters is not None:
                return "".join(characters).strip()
        return configuration.getTrimmed(name) or configuration.getTrimmed(f"spark.hadoop.{name}")

    return lookup


def _sparks_hadoop_settings(run: Caller) -> Lookup:
    """Ask the JVM if there is one, or must be one for OUT. Otherwise read its files, and start none."""
    if run.is_on_connect:
        conf = run.spark.conf
        return lambda name: conf.get(name, None) or conf.get(f"spark.hadoop.{name}", None)
    if run.has_spark or Location.parse(run.settings.out).root:
        return _reader_of(_hadoop_configuration(run.spark))
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        from cascade_udfs.engine.classic import submitted_hadoop_configuration

        return _reader_of(submitted_hadoop_configuration())
    return settings_in_files().get


def s3_options(sources: Sequence[Lookup], bucket: str) -> dict[str, Any]:
    """Give the arguments of pyarrow's client that S3A's settings amount to. The first source that has one decides.

    >>> s3_options([{"fs.s3a.endpoint": "http://127.0.0.1:9000"}.get], "dumps")
    {'endpoint_override': '127.0.0.1:9000', 'region': 'us-east-1', 'scheme': 'http'}
    >>> s3_options([{"fs.s3a.endpoint": "s3.amazonaws.com"}.get], "dumps")
    {}
    >>> s3_options([{"fs.s3a.bucket.dumps.endpoint": "s3.eu-west-1.amazonaws.com"}.get], "dumps")["region"]
    'eu-west-1'
    """

    def setting(name: str) -> str:
        for key in (f"fs.s3a.bucket.{bucket}.{name}", f"fs.s3a.{name}"):
            for lookup in sources:
                if value := lookup(key):
                    return value
        return ""

    options: dict[str, Any] = {}
    scheme, _, host = setting("endpoint").rstrip("/").rpartition("://")
    region = setting("endpoint.region")
    if host and host != _ANY_REGION:
        options["endpoint_override"] = host
        if not region and (named := _REGION_IN_HOST.search(host)):
            region = named[1]
        region = region or "us-east-1"  # Or pyarrow would ask Amazon for it.
    if region:
        options["region"] = region
    if scheme:
        options["scheme"] = scheme
    elif setting("connection.ssl.enabled").lower() == "false":
        options["scheme"] = "http"
    if setting("aws.credentials.provider") == _ANONYMOUS:
        options["anonymous"] = True
        return options
    for name in ("access.key", "secret.key", "session.token"):
        if value := setting(name):
            options[name.replace(".", "_")] = value
    return options


def locate(run: Caller, given: str) -> Location:
    """Give an input's location, with its file system if pyarrow cannot find that from the URI alone."""
    location = Location.parse(given)
    scheme, _, authority = location.root.partition("://")
    if location.root and scheme not in _OF_ARROW:
        from cascade_udfs.store.hadoop_inputs import HadoopInputs

        return replace(location, mount=Mount(HadoopInputs(hadoop_folder(run, f"{location.root}/")), ""))
    is_beside_out = re.match(rf"s3[an]?://{re.escape(authority)}(/|$)", run.settings.out)
    is_spelt_for_spark = given.startswith("s3a:") or is_beside_out
    if scheme == "s3" and is_spelt_for_spark and not location.query and "@" not in authority:
        options = s3_options([without_prefix(run.settings.conf).get, _sparks_hadoop_settings(run)], authority)
        if options:
            if "region" not in options:
                options["region"] = fs.resolve_s3_region(authority)
            return replace(location, mount=Mount(fs.S3FileSystem(**options), authority))
    return location
