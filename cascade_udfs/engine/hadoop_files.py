"""Hadoop's settings from the files that a new Spark would read, for a run that may never start one."""

import os
import re
from pathlib import Path
from xml.etree import ElementTree

from cascade_udfs.errors import CascadesError

_INCLUDE = "{http://www.w3.org/2001/XInclude}include"


def without_prefix(conf: dict[str, str]) -> dict[str, str]:
    """Give those of Spark's settings that it hands on to Hadoop.

    >>> without_prefix({"spark.hadoop.fs.defaultFS": "hdfs://a", "spark.master": "yarn"})
    {'fs.defaultFS': 'hdfs://a'}
    """
    settings = {}
    for key, value in conf.items():
        if key.startswith("spark.hadoop."):
            settings[key.removeprefix("spark.hadoop.")] = value
    return settings


def _spark_conf_folder() -> Path | None:
    if folder := os.environ.get("SPARK_CONF_DIR"):
        return Path(folder)
    if home := os.environ.get("SPARK_HOME"):
        return Path(home, "conf")
    return None


def _site_settings(file: Path) -> dict[str, str]:
    try:
        root = ElementTree.parse(file).getroot()
    except ElementTree.ParseError as error:
        raise CascadesError(f"{file} is not well-formed XML ({error}). Mend it, and run again") from None
    settings = {}
    for element in root:
        if element.tag == "property":
            settings[element.findtext("name", "").strip()] = element.findtext("value", "").strip()
        elif element.tag == _INCLUDE:
            included = file.parent / element.get("href", "").removeprefix("file:")
            if included.is_file():
                settings |= _site_settings(included)
    return settings


def _core_site() -> dict[str, str]:
    """Read the first core-site.xml, in the order of Spark's class path."""
    for folder in (_spark_conf_folder(), os.environ.get("HADOOP_CONF_DIR"), os.environ.get("YARN_CONF_DIR")):
        if folder and Path(folder, "core-site.xml").is_file():
            return _site_settings(Path(folder, "core-site.xml"))
    return {}


def _spark_defaults() -> dict[str, str]:
    folder = _spark_conf_folder()
    if folder is None or not (folder / "spark-defaults.conf").is_file():
        return {}
    text = (folder / "spark-defaults.conf").read_text(errors="replace")
    return dict(re.findall(r"(?m)^[ \t]*(spark\.[^\s=:]+)[ \t]*[=:]?[ \t]*(.*?)[ \t\r]*$", text))


def settings_in_files() -> dict[str, str]:
    """Give the settings of core-site.xml and spark-defaults.conf, with `${name}` and `${env.NAME}` filled in."""
    settings = _core_site() | without_prefix(_spark_defaults())

    def value_of(reference: re.Match[str]) -> str:
        name, _, default = reference[1].partition(":-")
        if name.startswith("env."):
            return os.environ.get(name.removeprefix("env.")) or default
        return settings.get(name, reference[0])

    return {key: re.sub(r"\$\{([^}]+)\}", value_of, value) for key, value in settings.items()}
