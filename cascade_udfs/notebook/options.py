"""Keyword arguments, checked exactly as the command's options are."""

import difflib
import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import click
import numpy as np

from cascade_udfs.engine.failures import explain
from cascade_udfs.engine.sessions import running_session, secret_settings, working_on
from cascade_udfs.errors import CascadesError, CascadesWarning, WrongCall
from cascade_udfs.options import groups
from cascade_udfs.options.config import settings_from
from cascade_udfs.settings import Settings
from cascade_udfs.terminal import Terminal

# The options that a function takes as keywords, by the command whose work it does.
KEYWORDS: dict[str, groups.Group] = {
    "run": groups.RUN,
    "status": [*groups.OUT, *groups.COMMON],
    "study": [
        *groups.INPUTS,
        *groups.READING,
        *groups.MEASURING,
        *groups.SELECTING,
        *groups.FITTING,
        *groups.SKIPPING,
        *groups.CONFIG,
        *groups.VERBOSE,
    ],
    "threads": [*groups.INPUTS, *groups.READING, *groups.MEASURING, *groups.CONFIG, *groups.VERBOSE],
}

_WORD = r"add|skip|opaque|dmy|mdy|pooled|people|AutoModerator|\d+[smhd]|NAME(?:,NAME)?"
_VALUE = rf"\w+=(?:'[^']*'|[\w…=,.]*[\w…=])?|'\*'|(?:{_WORD})\b"
_OPTION = re.compile(rf"(?<![\w/-])--(?P<name>[a-z][a-z-]+)(?:[ =](?P<value>{_VALUE}))?")


def in_python(message: str) -> str:
    """A message with its advice as arguments of a function.

    >>> in_python("add --ids opaque, raise --max-bad-rows or use --columns created_utc=")
    'add ids="opaque", raise max_bad_rows or use columns="created_utc="'
    """

    def argument(found: re.Match[str]) -> str:
        name = found["name"].replace("-", "_")
        if not hasattr(Settings(out=""), name) or name in ("out", "conf"):
            return found[0]
        return f'{name}="{found["value"].replace(chr(39), "")}"' if found["value"] else name

    return _OPTION.sub(argument, message)


def paths_of(given: Any) -> list[str]:
    """One path, glob or URI, or several."""
    if hasattr(given, "read"):
        raise WrongCall("expected a path, and got an open file. Give its path")
    try:
        return [os.fsdecode(each) for each in ([given] if isinstance(given, str | bytes | os.PathLike) else given)]
    except TypeError:
        raise WrongCall(f"expected a path or a list of paths, and got a {type(given).__name__}") from None


def _item_as_written(item: Any) -> str:
    if isinstance(item, float):
        return f"{item:.12g}"  # np.arange gives 0.30000000000000004.
    return str(item)


def _as_written(name: str, value: Any) -> Any:
    if name == "conf" and isinstance(value, Mapping):
        return [f"{key}={str(each).lower() if isinstance(each, bool) else each}" for key, each in value.items()]
    if name == "columns" and isinstance(value, Mapping):
        return {role: column or "" for role, column in value.items()}
    if name == "max_age" and isinstance(value, timedelta):
        return f"{value // timedelta(seconds=1)}s"
    if name == "max_age" and isinstance(value, np.timedelta64):
        return f"{value.astype('timedelta64[s]').astype(np.int64)}s"
    if name == "layout" and isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str | os.PathLike) or not hasattr(value, "__iter__"):
        return str(value)
    return list(map(_item_as_written, value))


def settings_of(command: str, options: dict[str, Any]) -> Settings:
    """Raises WrongCall for an unknown option or a wrong value. None stands for the default."""
    parser = click.Command(command, params=list(KEYWORDS[command]))
    known = {str(option.name) for option in parser.params}
    for name in sorted(options.keys() - known):
        hint = "".join(f" Did you mean {close}?" for close in difflib.get_close_matches(name, known, 1))
        raise WrongCall(f"there is no option {name}.{hint}")
    given = {name: _as_written(name, value) for name, value in options.items() if value is not None}
    if "subreddits" in given and not given["subreddits"]:
        raise WrongCall("subreddits is empty. Leave it out to cover them all")
    words = ["--config", given.pop("config")] if "config" in given else []
    try:
        context = parser.make_context(command, words, default_map=given)
        return settings_from(context.params, context)
    except click.ClickException as error:
        raise WrongCall(in_python(error.format_message())) from None
    except WrongCall as error:
        raise WrongCall(in_python(str(error))) from None


def warn(text: str) -> None:
    """As a Python warning, at the caller's line."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("cascade_udfs", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(in_python(text), CascadesWarning, stacklevel=level)


class Notebook(Terminal):
    """Progress on standard error, and warnings as Python's."""

    def warn(self, text: str) -> None:
        warn(text)


@contextmanager
def explained(settings: Settings, spark: Any = None) -> Iterator[None]:
    """Raise each failure as a CascadesError that names its cause, with no secret of the settings or the session."""
    try:
        with working_on(spark):
            yield
    except Warning:  # The caller has asked for warnings to be raised.
        raise
    except Exception as error:
        conf = secret_settings(spark or running_session()) | settings.conf
        kind = WrongCall if isinstance(error, WrongCall) else CascadesError
        raise kind(in_python(explain(error, conf, settings.out))) from (error if settings.verbose else None)
