"""Dates such as 01/02/2024, in a column that does not show whether the day or the month comes first."""

from collections.abc import Sequence

from cascade_udfs.readers.cells.times import are_times

_SHOWS_AN_ORDER = "31/12/2020"


def are_times_in_some_order(cells: Sequence[str]) -> bool:
    """Say whether the cells are times once an order is given. Later rows or --date-order must then give it."""
    filled = [cell for cell in cells if cell]
    return are_times(filled) or (bool(filled) and are_times([_SHOWS_AN_ORDER, *filled]))
