"""The `cascades` command: arguments, settings, progress and messages.

`dispatch` loads the job only once a command runs, so that `--help` loads none of it.
"""

import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from cascade_udfs import __version__
from cascade_udfs.cli import inspect_commands, job_commands, tree_commands
from cascade_udfs.cli.dispatch import CONTEXT
from cascade_udfs.cli.failures import exit_status


class _InOrderOfUse(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrderOfUse,
    commands=[*job_commands.COMMANDS, *inspect_commands.COMMANDS, *tree_commands.COMMANDS],
    context_settings=CONTEXT,
)
@click.version_option(__version__, prog_name="cascades")
def cascades() -> None:
    """Measure how Reddit threads spread: as a broadcast from the post, or as chains of replies.

    \b
      cascades demo                       try it on a made-up archive
      cascades threads comments.csv       score the threads of a small file, with no Spark
      cascades run dumps/ --out out       score, summarize and fit; run it again for each new month

    OUT is the folder that holds the results. `cascades COMMAND --help` explains a command.

    The exit status is 0 on success, 2 for a wrong argument, and 1 for any other failure.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit with its status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    sys.exit(exit_status(lambda: cascades.main(words, "cascades", standalone_mode=False)))
