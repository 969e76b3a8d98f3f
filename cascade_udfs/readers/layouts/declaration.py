"""What a layout declares, and the files that declare them. Light enough for `--help`."""

import re
import tomllib
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import msgspec

from cascade_udfs.readers.options import AUTHOR, ROLES

GENERAL = "general"

Alternatives = str | tuple[str, ...]


class Declaration(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One layout. docs/layouts.md explains each field."""

    name: str
    marks: tuple[str, ...] = ()
    has: tuple[str, ...] = ()
    link_id: Alternatives = ()
    id: Alternatives = ()
    parent_id: Alternatives = ()
    created_utc: Alternatives = ()
    subreddit: Alternatives = ()
    author: Alternatives = ()  # A row that has none of them is asked for the usual names, unless this is "".
    root: str = ""
    skip: str = ""
    stub: str = ""
    no_parent: str | None = None
    root_may_be_absent: str = ""
    one_thread: bool = False
    nested_keys: bool = False
    null_items: bool = False
    date_order: Literal["dmy", "mdy"] | None = None
    reddit: bool = False
    two_levels: bool = False

    @property
    def reads_alone(self) -> bool:
        """Whether it says all that is needed. If not, it only helps the general rules."""
        return bool(self.id) or self.nested_keys

    def places_of(self, role: str) -> tuple[str, ...]:
        """Give the expressions for a role, of which the first with a value counts."""
        given: Alternatives = getattr(self, role)
        if isinstance(given, str):
            return (given,) if given else ()
        return given

    def expressions(self) -> list[str]:
        """Give every expression and condition that its trees need."""
        needed = [*self.marks, *self.has, self.root, self.skip, self.stub, self.root_may_be_absent]
        for role in ROLES:
            needed += self.places_of(role)
        return needed


@cache
def known() -> dict[str, Declaration]:
    """Give the layouts that come with the package, by name."""
    tables = tomllib.loads(resources.files(__package__).joinpath("known.toml").read_text("utf-8"))
    return {name: msgspec.convert(fields | {"name": name}, Declaration) for name, fields in tables.items()}


def declared(layout: str | dict[str, Any]) -> Declaration:
    """Give the layout that `layout_option` has checked."""
    if isinstance(layout, str):
        return known()[layout]
    return msgspec.convert(layout, Declaration)


def _fields_in(path: Path) -> dict[str, Any]:
    try:
        return {"name": path.stem} | tomllib.loads(path.read_text("utf-8-sig"))
    except OSError:
        raise ValueError(f"give a TOML file that can be read, or one of {', '.join(known())}") from None
    except ValueError as error:
        raise ValueError(f"{path.name} is not TOML: {error}") from None


def _check(declaration: Declaration) -> None:
    if not declaration.nested_keys and not (declaration.id and declaration.parent_id):
        raise ValueError("a layout must say where `id` and `parent_id` are")
    for expression in [*declaration.expressions(), *declaration.places_of(AUTHOR)]:
        _, has_pattern, pattern = expression.partition(" ~ ")
        try:
            if has_pattern and re.compile(pattern).groups != 1:
                raise ValueError(f"the pattern {pattern!r} must have exactly one group in brackets")
        except re.error as error:
            raise ValueError(f"{pattern!r} is not a pattern: {error}") from None


def layout_option(value: Any) -> str | dict[str, Any]:
    """Give a known layout's name, or the fields of a user's own, which executors need and OUT records.

    Raises ValueError with the reason.
    """
    if not isinstance(value, dict) and str(value).lower() in known():
        return str(value).lower()
    fields = {"name": "own"} | value if isinstance(value, dict) else _fields_in(Path(str(value)).expanduser())
    try:
        _check(declared(fields))
    except msgspec.ValidationError as error:
        raise ValueError(f"this is not a layout: {error}") from None
    return msgspec.json.decode(msgspec.json.encode(fields), type=dict)
