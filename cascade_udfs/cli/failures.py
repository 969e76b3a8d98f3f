"""How a command ends: its exit status, and one short message if it failed."""

import io
import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import click

from cascade_udfs.engine.failures import explain, secrets_in
from cascade_udfs.errors import WrongCall, printable, redacted


class _Failed(click.ClickException):
    def show(self, file: IO[Any] | None = None) -> None:
        click.echo(f"error: {printable(self.message)}", file, err=True)


class _CalledWrongly(_Failed):
    exit_code = 2


@contextmanager
def explained(verbose: bool, conf: Mapping[str, str], out: str = "") -> Iterator[None]:
    """Turn any failure into its message. A scheduler's SIGTERM stops the run as tidily as Ctrl-C does."""
    is_main = threading.current_thread() is threading.main_thread()
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler) if is_main else None
    logging.disable(logging.NOTSET if verbose else logging.CRITICAL)  # py4j and pyspark log traces of their own.
    try:
        yield
    except (click.ClickException, BrokenPipeError):
        raise
    except (Exception, KeyboardInterrupt) as error:
        if verbose:
            click.echo(redacted(traceback.format_exc(), secrets_in(conf)), err=True)
        raise (_CalledWrongly if isinstance(error, WrongCall) else _Failed)(explain(error, conf, out)) from None
    finally:
        logging.disable(logging.NOTSET)
        if is_main:
            signal.signal(signal.SIGTERM, earlier)


def exit_status(command: Callable[[], object]) -> int:
    """Run the command line, and show any refusal of it."""
    try:
        command()
        sys.stdout.flush()
    except click.ClickException as error:
        error.show(shown := io.StringIO())
        click.echo(redacted(shown.getvalue()), err=True, nl=False)
        return error.exit_code
    except click.Abort:
        return 1
    except BrokenPipeError:  # As after `| head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0
