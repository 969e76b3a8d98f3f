"""Times as people write them, to seconds since 1970 in UTC."""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
from dateutil import parser

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.ids import ANY_NO_VALUE, unwrapped
from cascade_udfs.trees.columns import bytes_of
from cascade_udfs.trees.compiled import Bytes, Ints, compiled

# In place of a time:
ABSENT, UNREADABLE, ROUNDED = -1, -2, -3

_ZERO, _NINE, _POINT = b"09."
_LATEST = 10**11  # The year 5138 in seconds, and 1973 in milliseconds.
_REDDIT_BEGAN = 1_100_000_000
_NUMERIC_DATE = re.compile(r"(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_ZONES = {"UTC": 0, "GMT": 0, "Z": 0}


@compiled
def _parse_digits(data: Bytes, offsets: Ints) -> Ints:
    """Whole numbers, of which any fraction is dropped."""
    numbers = np.empty(len(offsets) - 1, np.int64)
    for row in range(len(numbers)):
        start, end = offsets[row], offsets[row + 1]
        value, in_fraction = 0 if end > start else ABSENT, False
        for place in range(start, end):
            if data[place] == _POINT and not in_fraction and place > start:
                in_fraction = True
            elif not _ZERO <= data[place] <= _NINE or (value >= 9 * 10**17 and not in_fraction):
                value = UNREADABLE
                break
            elif not in_fraction:
                value = value * 10 + data[place] - _ZERO
        numbers[row] = value
    return numbers


def _to_seconds(numbers: Ints) -> Ints:
    """Seconds, from numbers in seconds or in milli-, micro- or nanoseconds."""
    for start in (10**8, 10**10):  # Dates such as 202401151030, which would pass for 1976, or with seconds for 2611.
        numbers[(numbers >= 1990 * start) & (numbers < 2100 * start)] = UNREADABLE
    while (late := numbers >= _LATEST).any():
        numbers[late] //= 1000
    return numbers


def date_order_shown(cells: Iterable[bytes]) -> str | None:
    """ "dmy" or "mdy", if a date among the cells can be read only that way."""
    for cell in cells:
        if (date := _NUMERIC_DATE.match(unwrapped(cell))) and (int(date[1]) > 12) != (int(date[3]) > 12):
            return "dmy" if int(date[1]) > 12 else "mdy"
    return None


def _parse_number(text: str) -> int | None:
    if number := re.fullmatch(r"(\d)(?:[.,](\d*))?[eE]\+?(\d\d?)", text):
        digits, exponent = number[1] + (number[2] or ""), int(number[3])
        if exponent > 18:
            return UNREADABLE
        # A spreadsheet keeps six digits at most, where Java's 1.69085167E9 has only dropped its last zeros.
        rounded = len(digits) <= min(exponent, 6) and "+" in text
        return ROUNDED if rounded else int(digits) * 10**exponent // 10 ** (len(digits) - 1)
    if number := re.fullmatch(r"\+?(\d{1,3}([,. '\xa0\u202f])\d{3}(?:\2\d{3}){1,5}|\d{1,19})([.,]\d*)?", text):
        return int(re.sub(r"\D", "", number[1]))
    return ABSENT if re.fullmatch(r"-\d+(\.\d*)?", text) else None


def _parse_date(text: str, date_order: Callable[[], str | None], line: int) -> int:
    if date := _NUMERIC_DATE.match(text):
        first, second, year = int(date[1]), int(date[3]), int(date[4])
        order = "dmy" if first == second else date_order()
        if order is None and max(first, second) <= 12:
            raise Damage(
                f"day and month cannot be told apart in its dates, such as {date[0]} on line {line:,}. "
                "Say which comes first with --date-order dmy or --date-order mdy"
            )
        day, month = (first, second) if order == "dmy" else (second, first)
        year += 0 if year >= 100 else 2000 if year < 70 else 1900
        text = f"{year}-{month:02}-{day:02}{text[date.end() :]}"
    text = re.sub(r"(?<=[+-]\d{4}) \([^()]*\)$", "", text)  # JavaScript names the zone after its offset.
    text = re.sub(r"(?<=\d) ?(UTC|GMT)(?=[+-]\d)", "", text)  # dateutil would turn the offset round, as POSIX does.
    try:
        if re.match(r"\d{4}-\d\d-\d\d", text):
            datetime.fromisoformat(text[:10])  # dateutil would take an impossible month for the day.
        with warnings.catch_warnings(action="ignore"):
            # Parts that the text lacks come from the default, so two defaults show whether any are lacking.
            moment, other = (
                parser.parse(text, default=datetime(year, month, month), tzinfos=_known_zone, yearfirst=True)
                for year, month in ((2000, 1), (2004, 3))
            )
        if moment != other or not re.search(r"\d{4}", text):
            return UNREADABLE
        return max(int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()), ABSENT)
    except (ValueError, ArithmeticError):
        return UNREADABLE


def _known_zone(name: str | None, offset: int | None) -> int | None:
    """A zone's offset. Names such as CST mean different things in different places, and are refused."""
    if offset is None and name is not None and name not in _ZONES:
        raise ValueError(name)
    return offset


def _parse_text(cell: bytes, date_order: Callable[[], str | None], line: int) -> int:
    text = unwrapped(cell)
    if text in ANY_NO_VALUE:
        return ABSENT
    if len(text) > 100:
        return UNREADABLE
    if (number := _parse_number(text)) is not None:
        return number if number < 2**63 else UNREADABLE
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text.removesuffix(" UTC"))
        return max(int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()), ABSENT)
    return _parse_date(text, date_order, line)


def _parse_iso(cells: pa.Array) -> Ints | None:
    """A whole column of ISO times at once, if that is what it is."""
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            moments = cells.cast(pa.string()).cast(pa.timestamp("us", zone))
            return np.maximum(moments.cast(pa.int64()).to_numpy() // 10**6, ABSENT)
    return None


def parse_times(column: pa.Array, lines: Ints, date_order: Callable[[], str | None]) -> Ints:
    """Seconds, or ABSENT, UNREADABLE or ROUNDED. A negative time is a program's way to say that it has none.

    >>> cells = pa.array(["1136074029", "1136074029500", "2006-01-01T01:07:09+01:00", None])
    >>> parse_times(cells, np.arange(4), lambda: None).tolist()
    [1136074029, 1136074029, 1136074029, -1]
    """
    if pa.types.is_integer(column.type):
        return _to_seconds(np.maximum(column.cast(pa.int64(), safe=False).fill_null(ABSENT).to_numpy(), ABSENT))
    if pa.types.is_floating(column.type):
        values = column.cast(pa.float64()).fill_null(np.nan).to_numpy()
        values = np.where(values >= 9e18, UNREADABLE, np.where(values >= 0, values, ABSENT))
        return _to_seconds(values.astype(np.int64))
    numbers = _parse_digits(*bytes_of(column))
    odd = np.flatnonzero(numbers == UNREADABLE)
    if len(odd):
        cells = column.take(odd).cast(pa.binary())
        moments = _parse_iso(cells)
        if moments is None:
            first_lines = dict(zip(reversed(texts := cells.to_pylist()), lines[odd][::-1], strict=True))
            parsed = {text: _parse_text(text, date_order, first_lines[text]) for text in dict.fromkeys(texts)}
            moments = np.array([parsed[text] for text in texts])
        numbers[odd] = moments
    return _to_seconds(numbers)


def are_times(cells: Sequence[str]) -> bool:
    """Whether nearly all the filled cells are times since Reddit began, with no doubt over day and month."""
    filled = [cell.encode(errors="replace") for cell in cells if cell][:200]
    try:
        seconds = parse_times(pa.array(filled, pa.binary()), np.arange(len(filled)), lambda: date_order_shown(filled))
    except Damage:
        return False
    return bool(filled) and bool(np.mean(seconds > _REDDIT_BEGAN) >= 0.95)
