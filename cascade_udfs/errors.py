"""The failures that a user can mend, and the care taken over text that is shown to them."""

import re
from collections.abc import Iterable, Sequence


class CascadesError(Exception):
    """A failure whose message names its cause and what to do. Exit status 1."""


class CascadesWarning(UserWarning):
    """Something that was rejected, repaired or guessed, and that the user should look at."""


class WrongCall(CascadesError, ValueError):
    """An argument or setting that cannot be right. Exit status 2."""


class Damage(CascadesError):
    """A file that cannot be read, or not to its end. The message leaves the file's name to the caller."""


class Unfit(Damage):
    """A file or table that may be whole, and is not of the kind that is wanted."""


class Unreachable(CascadesError):
    """A store that did not give its bytes, which says nothing against them."""


class Spoilt(CascadesError):
    """A file under OUT that is missing, or is not as it was written."""


_USER_INFO = re.compile(r"(?<=://)[^/\s@:]*:[^\s@]*@")
_QUERY = re.compile(r"(://[^\s?]*)\?[\w.-]+=[^\s'\"]*")
_CONNECT_PARAMETERS = re.compile(r"""(\bsc://[^\s;'"]*?)/?;[^\s'"]+""", re.IGNORECASE)
_TOKEN = re.compile(r""";\s*token=[^\s'"]*""")  # Also after a space in a URL, or with a mistyped scheme.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def redacted(text: str, secrets: Iterable[str] = ()) -> str:
    """The text without the passwords, queries and Spark Connect parameters of its URIs, and without the given secrets.

    >>> redacted("cannot open s3://key:se/cret@bucket/RC.zst?region=eu-west-1")
    'cannot open s3://bucket/RC.zst'
    >>> redacted("cannot reach sc://host:443/;use_ssl=true;token=abc today")
    'cannot reach sc://host:443 today'
    """
    for secret in secrets:
        text = text.replace(secret, "***")
    text = _CONNECT_PARAMETERS.sub(r"\1", text)
    text = _TOKEN.sub("", text)
    return _QUERY.sub(r"\1", _USER_INFO.sub("", text))


def printable(text: str) -> str:
    r"""The text with every character that could steer a terminal written as its escape.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def counted(count: int, noun: str, plural: str = "") -> str:
    """A count with its noun.

    >>> counted(1, "row"), counted(1200, "reply", "replies")
    ('1 row', '1,200 replies')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """The first few names, and how many more there are.

    >>> listed(["a", "b", "c"], most=2)
    'a, b and 1 more'
    """
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def spreadsheet_text(text: str) -> str:
    """A CSV cell that a spreadsheet will not run as a formula.

    >>> spreadsheet_text("=1+1"), spreadsheet_text("science")
    ("'=1+1", 'science')
    """
    return printable(f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text)
