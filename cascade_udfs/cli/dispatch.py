"""The border between the command line and the job. What lies behind it is loaded only here, so `--help` is quick."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import click

from cascade_udfs.cli.failures import explained
from cascade_udfs.options.config import settings_from
from cascade_udfs.options.groups import Group

CONTEXT = {"help_option_names": ["-h", "--help"], "max_content_width": 110}


def command(*groups: Group) -> Callable[[Callable[..., None]], click.Command]:
    """Make a function a command with these options."""
    return click.command(params=[parameter for group in groups for parameter in group], context_settings=CONTEXT)


def dispatch(options: dict[str, Any], module: str = "running", **arguments: Any) -> None:
    """Call the function of the current command's name in a module of `cli`, with the settings that the options give.

    Whatever fails in it ends the command with a short message.
    """
    context = click.get_current_context()
    with explained(options["verbose"], {}):
        settings = settings_from(options, context)
    with explained(settings.verbose, settings.conf, settings.out):
        getattr(import_module(f"cascade_udfs.cli.{module}"), str(context.command.name))(settings, **arguments)
