"""The border between the command line and the job. What lies behind it is loaded only here, so `--help` is quick."""

from importlib import import_module
from typing import Any

import click

from cascade_udfs.cli import values
from cascade_udfs.cli.config import FILE_CONF
from cascade_udfs.cli.failures import explained
from cascade_udfs.settings import Settings


def dispatch(options: dict[str, Any], module: str = "running", **arguments: Any) -> None:
    """Call the function of the current command's name in a module of `cli`, with the settings that the options give.

    Whatever fails in it ends the command with a short message.
    """
    context = click.get_current_context()
    try:
        conf = {**dict(map(values.spark_setting, context.meta.get(FILE_CONF, ()))), **dict(options["conf"])}
    except ValueError as error:
        raise click.BadParameter(f"conf: {error}", param_hint="--config") from None
    with explained(options["verbose"], conf, options["out"]):
        given = {name: value for name, value in options.items() if value is not None}
        settings = Settings(**{**given, "conf": conf})
        getattr(import_module(f"cascade_udfs.cli.{module}"), str(context.command.name))(settings, **arguments)
