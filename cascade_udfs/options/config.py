"""The settings that options give. Any option may come from `--config FILE.toml`, and the command line wins."""

import difflib
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from cascade_udfs.options import values
from cascade_udfs.settings import Settings

_FILE_CONF = "cascades.conf"
_OPTIONS = {setting.name for setting in fields(Settings)}


def _spark_settings(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """KEY=VALUE for each entry. TOML reads a dotted key with no quotes as tables within tables."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _spark_settings(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={str(value).lower() if isinstance(value, bool) else value}"


def _read(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        return tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise click.BadParameter(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise click.BadParameter(f"{path} is not TOML in UTF-8: {error}") from None


def load_config(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    """Make the file's values the command's defaults. Options of other commands are passed over."""
    defaults: dict[str, Any] = {}
    for key, value in (_read(path) if path else {}).items():
        name = key.replace("-", "_")
        if name not in _OPTIONS:
            hint = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, _OPTIONS, 1))
            raise click.BadParameter(f"{path} has the unknown option {key!r}.{hint}")
        if name in ("conf", "inputs") and not isinstance(value, list):
            value = list(_spark_settings(value)) if isinstance(value, dict) else [value]
        if name == "conf":
            context.meta[_FILE_CONF] = value  # Merged with --conf, key by key.
        elif isinstance(value, list | dict) and name not in (
            "inputs",
            "subreddits",
            "exclude_authors",
            "models",
            "gamma",
            "columns",
            "layout",
            "table",
        ):
            raise click.BadParameter(f"{path}: {key!r} takes one value")
        else:  # As text, a value is checked as on the command line: click would take 2.5 for the integer 2.
            defaults[name] = value if isinstance(value, list | dict | bool) else str(value)
    if context.command.name in ("forget", "restore"):  # The file's inputs are a whole study, not a choice among them.
        defaults.pop("inputs", None)
    defaults.update(context.default_map or {})  # A Python caller's keywords win too.
    if "exclude_authors" in defaults:  # The command line may repeat this option, so click wants a list of its values.
        defaults["exclude_authors"] = [defaults["exclude_authors"]]
    context.default_map = defaults


def settings_from(options: Mapping[str, Any], context: click.Context) -> Settings:
    """Make the settings from a command's options, and from the Spark settings of its --config file."""
    conf: dict[str, str] = {}
    for written in context.meta.get(_FILE_CONF, ()):
        try:
            key, value = values.spark_setting(written)
        except ValueError as error:
            raise click.BadParameter(f"conf: {error}", param_hint="--config") from None
        conf[key] = value
    conf.update(options.get("conf", ()))

    given: dict[str, Any] = {"out": ""}
    for name, option in options.items():
        if name in _OPTIONS and option is not None:
            given[name] = option
    given["conf"] = conf
    return Settings(**given)
