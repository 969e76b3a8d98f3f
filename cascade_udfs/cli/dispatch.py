"""The border between the command line and the job. What lies behind it is loaded only here, so `--help` is quick."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any

import click

from cascade_udfs.cli import values
from cascade_udfs.cli.config import FILE_CONF
from cascade_udfs.cli.failures import explained
from cascade_udfs.settings import Settings


def settings_from(options: Mapping[str, Any], file_conf: Iterable[str]) -> Settings:
    """From a command's options, and the Spark settings of its --config file."""
    try:
        conf = {**dict(map(values.spark_setting, file_conf)), **dict(options.get("conf", ()))}
    except ValueError as error:
        raise click.BadParameter(f"conf: {error}", param_hint="--config") from None
    names = {setting.name for setting in fields(Settings)}
    given = {name: value for name, value in options.items() if value is not None and name in names}
    return Settings(**{"out": "", **given, "conf": conf})


def dispatch(options: dict[str, Any], module: str = "running", **arguments: Any) -> None:
    """Call the function of the current command's name in a module of `cli`, with the settings that the options give.

    Whatever fails in it ends the command with a short message.
    """
    context = click.get_current_context()
    with explained(options["verbose"], {}):
        settings = settings_from(options, context.meta.get(FILE_CONF, ()))
    with explained(settings.verbose, settings.conf, settings.out):
        getattr(import_module(f"cascade_udfs.cli.{module}"), str(context.command.name))(settings, **arguments)
