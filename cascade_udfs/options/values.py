"""The values of options, from the text of a command line or the values of a TOML file."""

import codecs
import csv
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any

import click

from cascade_udfs.growth.models import check_gamma, model_named
from cascade_udfs.readers.options import ALL_ROLES
from cascade_udfs.settings import MAX_CELLS
from cascade_udfs.trees.view import AGE_UNITS, UNKNOWN_NAMES, fold_name

_LONGEST_AGE_DAYS = 100_000
_AGE = re.compile(r"([0-9]*\.?[0-9]+) *([smhd]|(?:sec|second|min|minute|hr|hour|day)s?)")


class Parsed(click.ParamType):  # type: ignore[type-arg]  # Not generic in click 8.2.
    """An option's type, given by a function that raises ValueError with the reason."""

    def __init__(self, name: str, parse: Callable[[Any], Any]) -> None:
        self.name, self._parse = name, parse

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _items(value: Any) -> list[str]:
    items = [str(item).strip() for item in (value if isinstance(value, list | tuple) else str(value).split(","))]
    if not any(items):
        raise ValueError("the list is empty")
    return list(dict.fromkeys(filter(None, items)))


def subreddits(value: Any) -> tuple[str, ...]:
    """Names in lower case, without `r/`.

    >>> subreddits("r/Science, /r/history/")
    ('history', 'science')
    """
    names = {re.sub(r"^/?r/", "", name.lower()).rstrip("/") for name in _items(value)}
    if names & {"", "*"}:
        raise ValueError("name each subreddit; leave the option out to cover them all")
    return tuple(sorted(names))


def _written_names(value: Any) -> list[str]:
    """Split text at commas and at the ends of lines. A name with a comma is in double quotes, as in CSV."""
    if isinstance(value, list | tuple):
        return _items(value)
    names = []
    for line in csv.reader(str(value).splitlines(), skipinitialspace=True):
        names += line
    return _items(names)


def authors(value: Any) -> tuple[str, ...]:
    """Give users' names in lower case, without `u/`. An empty list names nobody.

    >>> authors('u/RemindMeBot, AutoModerator, "Smith, John"')
    ('automoderator', 'remindmebot', 'smith, john')
    """
    if isinstance(value, bool):
        raise ValueError("name the users, as in AutoModerator,RemindMeBot")
    if value in ("", [], ()):
        return ()
    names = set()
    for written in _written_names(value):
        name = fold_name(written)
        if name in UNKNOWN_NAMES:
            raise ValueError(f"{written!r} is not a user's name. Comments with no known author cannot be excluded")
        names.add(name)
    return tuple(sorted(names))


def age(value: Any) -> int:
    """Give a length of time in whole seconds, which is how times are kept.

    >>> age("90m"), age("1.5h"), age("2 days")
    (5400, 5400, 172800)
    """
    written = _AGE.fullmatch(str(value).strip().lower())
    if not written or str(value).strip().endswith("M"):  # M might mean months.
        raise ValueError(f"{str(value)!r} is not an age. Write minutes, hours or days, such as 90m, 24h or 7d")
    number, unit = written.groups()
    seconds = int(Decimal(number) * AGE_UNITS[unit[0]])
    if not 1 <= seconds <= _LONGEST_AGE_DAYS * AGE_UNITS["d"]:
        raise ValueError(f"the age must be from a second to {_LONGEST_AGE_DAYS:,} days")
    return seconds


def tables(value: Any) -> tuple[str, ...]:
    """Names of sheets or tables."""
    return tuple(sorted(_items(value)))


def models(value: Any) -> tuple[str, ...]:
    """Names of growth models."""
    names = _items(value)
    for name in names:
        model_named(name)
    return tuple(sorted(names))


def _decimal(text: str) -> Decimal:
    try:
        number = Decimal(text)
    except InvalidOperation:
        raise ValueError(f"{text!r} is not a number. Write FROM:TO:STEP or a,b,c") from None
    check_gamma(float("nan") if number.is_nan() else float(number))
    return number


def gammas(value: Any) -> tuple[float, ...]:
    """A grid, worked out in decimal so that each γ is the number that one would type.

    >>> gammas("-0.1:0.3:0.1")
    (-0.1, 0.0, 0.1, 0.2, 0.3)
    """
    if not isinstance(value, str) or ":" not in value:
        grid = list(map(_decimal, _items(value)))
    elif value.count(":") != 2:
        raise ValueError("write a range as FROM:TO:STEP, such as --gamma=-2:3:0.1")
    else:
        first, last, step = map(_decimal, value.split(":"))
        if step <= 0 or last < first:
            raise ValueError("in FROM:TO:STEP, STEP must be above 0 and TO at least FROM")
        if last - first >= step * MAX_CELLS:
            raise ValueError(f"this makes more than the limit of {MAX_CELLS:,} values. Use a larger step")
        grid = [first + step * place for place in range(int((last - first) / step) + 1)]
    return tuple(sorted({float(gamma) + 0.0 for gamma in grid}))  # Adding zero turns -0.0 into 0.0.


def parameters(value: Any) -> dict[str, float]:
    """NAME=NUMBER pairs.

    >>> parameters("root-bias=0.5, nested=-1")
    {'root_bias': 0.5, 'nested': -1.0}
    """
    found: dict[str, float] = {}
    for written, _, number in (pair.partition("=") for pair in _items(value)):
        name = written.strip().replace("-", "_")
        if name in found:
            raise ValueError(f"{name} is given twice")
        try:
            found[name] = float(number)
        except ValueError:
            raise ValueError("write NAME=NUMBER,…, such as popularity=0.05,root_bias=1.6,novelty=0.85") from None
    return found


def month(value: Any) -> str:
    """YYYY-MM."""
    if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", str(value)):
        raise ValueError(f"{str(value)!r} is not a month. Write YYYY-MM, such as 2017-01")
    return str(value)


def columns(value: Any) -> dict[str, str]:
    """ROLE=NAME pairs. An empty name leaves the thread, the time, the subreddit or the author out."""
    pairs = [f"{role}={name}" for role, name in value.items()] if isinstance(value, dict) else _items(value)
    chosen = {}
    for role, equals, name in (pair.partition("=") for pair in pairs):
        role = "created_utc" if role.strip() in ("time", "created") else role.strip()
        if not equals or role not in ALL_ROLES or (not name.strip() and role in ("id", "parent_id")):
            raise ValueError(f"write ROLE=NAME, where ROLE is one of {', '.join(ALL_ROLES)}")
        chosen[role] = name.strip()
    if len(named := list(filter(None, chosen.values()))) > len(set(named)):
        raise ValueError("one column cannot have two roles")
    return chosen


def bad_rows(value: Any) -> float | int:
    """A share, as a float, or a number of rows, as an int.

    >>> bad_rows("2.5%"), bad_rows("0.025"), bad_rows("25")
    (0.025, 0.025, 25)
    """
    text = str(value).strip()
    if re.fullmatch(r"[0-9]+", text):
        return int(text)
    if re.fullmatch(r"[0-9]*\.?[0-9]+(e-[0-9]+)?%?", text):
        share = float(Decimal(text.rstrip("%")) / (100 if text.endswith("%") else 1))
        if share <= 1:
            return share
    raise ValueError("give a share of the file's rows, such as 5% or 0.05, or a whole number of rows")


def encoding(value: Any) -> str:
    """The name of a text encoding."""
    try:
        b"a".decode(str(value), errors="replace")
    except LookupError:
        raise ValueError(f"{value!r} is not an encoding. Try cp1252, cp1251 or shift_jis") from None
    return codecs.lookup(str(value)).name


def spark_setting(value: Any) -> tuple[str, str]:
    """KEY=VALUE. The text is not quoted back, as it may be a secret."""
    key, equals, setting = str(value).partition("=")
    if not equals or not key:
        raise ValueError("write KEY=VALUE, such as spark.driver.memory=8g")
    return key, setting
