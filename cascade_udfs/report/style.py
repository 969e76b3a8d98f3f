"""What all figures share: colours, panels, text that stays text, and files that come out the same each time."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cascade_udfs.errors import printable
from cascade_udfs.settings import ALL

# Okabe and Ito's palette, which colour-blind readers can tell apart. Black is kept for all cascades together.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#767676"
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (1, 3)))
_LONGEST_NAME = 28
_SETTINGS: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.hspace": 0.06,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,  # Journals refuse matplotlib's default, Type 3.
    "svg.hashsalt": "cascades",
    "text.usetex": False,
    "agg.path.chunksize": 10_000,
}
_NO_DATES = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


class TooLittle(Exception):
    """There is not enough data for a figure. The message stands in its place."""


@contextmanager
def styled() -> Iterator[None]:
    """A context, or a decorator, within which figures get the report's look and not the user's own."""
    defaults: Any = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _SETTINGS):
        yield


def plain(text: str) -> str:
    r"""Text from the data, which matplotlib must not take for mathematics.

    >>> print(plain("$5 or $6"))
    \$5 or \$6
    """
    return printable(text).replace("$", r"\$")


def shortened(text: str, length: int) -> str:
    """The text, or its start."""
    return text if len(text) <= length else text[: length - 1] + "…"


def name_of(subreddit: str, prefix: str) -> str:
    """A subreddit in a title or a legend."""
    return "all cascades" if subreddit == ALL else plain(prefix + shortened(subreddit, _LONGEST_NAME))


def line_styles(subreddits: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Each subreddit's colour, with a dash pattern to tell apart those beyond the palette."""
    named = [name for name in subreddits if name != ALL]
    styles = {
        name: {
            "color": PALETTE[place % len(PALETTE)],
            "linestyle": DASHES[place // len(PALETTE) % len(DASHES)],
        }
        for place, name in enumerate(named)
    }
    return styles | {ALL: {"color": "black", "linestyle": "-"}}


class _Figure(Figure):
    """Jupyter shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (3.3, 2.8), extra: float = 0.0
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels of a size in inches, with `extra` height for a legend."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = _Figure((max(size[0] * columns, 5.0), size[1] * rows + extra), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def render(figure: Figure, form: str, dpi: int = 170) -> bytes:
    """The figure as an SVG, PDF or PNG file."""
    file = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script that the font lacks.
        if layout := figure.get_layout_engine():
            layout.execute(figure)
            figure.set_layout_engine(None)  # With any engine, even "none", each savefig would draw twice.
        figure.savefig(file, format=form, dpi=dpi, metadata=_NO_DATES[form])
    return file.getvalue()
