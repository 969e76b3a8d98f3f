"""Progress on standard error, as a bar on a terminal and as plain lines elsewhere. Results on standard output."""

import csv
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

import click
from tqdm import tqdm

from cascade_udfs.errors import counted, printable, spreadsheet_text
from cascade_udfs.progress import Console

_LEAST_SHARE, _LEAST_SECONDS = 0.05, 5.0  # Behind an estimate of the time that is left.
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}{unit} [{elapsed}{postfix}]"
_FIRST_LINE_AFTER, _LONGEST_SILENCE = 5.0, 120.0


def amount_of_bytes(count: int) -> str:
    """A size, as people read it.

    >>> amount_of_bytes(0), amount_of_bytes(4_000_000)
    ('0B', '4.00MB')
    """
    return tqdm.format_sizeof(count, "B") if count >= 1000 else f"{count}B"


class Estimator:
    """The time that is left, once enough work has been seen. Starting up says nothing of the pace, and is left out.

    >>> left = Estimator(total=1000).seconds_left
    >>> left(1, now=300), left(20, now=320), left(101, now=330)
    (None, None, 269.7)
    """

    def __init__(self, total: int) -> None:
        self._total = total
        self._first: tuple[int, float] | None = None

    def seconds_left(self, done: int, now: float) -> float | None:
        """From the amount done by a time."""
        self._first = self._first or (done, now)
        work, seconds = done - self._first[0], now - self._first[1]
        if work < max(_LEAST_SHARE * self._total, 1) or seconds < _LEAST_SECONDS:
            return None
        return seconds * max(self._total - done, 0) / work


class Terminal(Console):
    """The `Console` of a command."""

    def note(self, text: str) -> None:
        """Tell of progress."""
        tqdm.write(printable(text), sys.stderr)

    def warn(self, text: str) -> None:
        """Tell of something that the user should look at."""
        self.note(f"warning: {text}")

    @contextmanager
    def progress(self, label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        """Gives a function to call with the amount done so far."""

        def amount(count: int) -> str:
            return amount_of_bytes(count) if unit == "B" else counted(count, unit.removesuffix("s"))

        estimator, start, next_line = Estimator(total), time.monotonic(), _FIRST_LINE_AFTER

        def time_left(done: int) -> str:
            seconds = estimator.seconds_left(done, time.monotonic())
            return "" if seconds is None else f"{tqdm.format_interval(seconds)} left"

        def draw(done: int) -> None:
            bar.set_postfix_str(time_left(done), refresh=False)
            bar.update(min(done, total) - bar.n)

        def write(done: int) -> None:
            nonlocal next_line
            spent, left = time.monotonic() - start, time_left(done)
            if spent >= next_line and 0 < done < total:
                next_line = spent + min(spent, _LONGEST_SILENCE)
                self.note(f"{label}: {done / total:.0%} of {amount(total)}" + f", {left}" * bool(left))

        if sys.stderr.isatty():
            look = {"unit": unit if unit == "B" else f" {unit}", "unit_scale": total >= 10_000, "bar_format": _BAR}
            with tqdm(desc=label, total=total, leave=False, file=sys.stderr, dynamic_ncols=True, **look) as bar:  # type: ignore[call-overload]
                yield draw
        else:
            self.note(f"{label}: {amount(total)}")
            yield write


def say(text: str = "") -> None:
    """Print a line of results."""
    click.echo(printable(text))


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.3f}" if isinstance(value, float) else printable(str(value))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], indent: str = "") -> None:
    """Print rows in columns, with numbers to the right."""
    rows = list(rows)
    lines = [list(header), *(list(map(_cell, row)) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [any(isinstance(row[place], int | float) for row in rows) for place in range(len(header))]
    for line in lines:
        cells = (c.rjust(w) if right else c.ljust(w) for c, w, right in zip(line, widths, numeric, strict=True))
        click.echo(indent + "  ".join(cells).rstrip())


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]], file: TextIO | None = None) -> None:
    """Print CSV in which floats keep every digit and text stays text in a spreadsheet."""
    writer = csv.writer(file or sys.stdout, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
