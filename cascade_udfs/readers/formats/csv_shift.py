"""Whether a row with too many cells has them at its end, or has a comma in its text that shifted the later ones."""

import re
from collections.abc import Sequence


def _shape(cell: str) -> str:
    """What kind of value a cell looks like."""
    cell = cell.strip()
    if re.fullmatch(r"[-+]?[\d.]+", cell):
        return "long number" if len(cell) > 8 else "number"
    if re.fullmatch(r"t\d_\w+", cell):
        return cell[:3]
    if re.fullmatch(r"[\w.:/-]+", cell):
        return "code" if re.search(r"\d", cell) else "word"
    return "text" if cell else "empty"


class Shapes:
    """What each column holds in the rows that have the right number of cells."""

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        self._values = [{cell.strip() for cell in column} for column in zip(*rows, strict=True)]
        self._shapes = [set(map(_shape, column)) for column in self._values]
        self._texts = [place for place, shapes in enumerate(self._shapes) if shapes & {"text", "word"}]

    def _fit(self, cell: str, place: int) -> int:
        return (_shape(cell) in self._shapes[place]) + (cell.strip() in self._values[place])

    def may_be_shifted(self, cells: Sequence[str], wanted: Sequence[int]) -> bool:
        """Whether taking the extra cells for part of an earlier one fits as well, and changes a wanted cell.

        >>> shapes = Shapes([["a", "so it is", "science"], ["b", "no", "science"]])
        >>> [shapes.may_be_shifted(row, [0, 2]) for row in (["c", "yes", "no", "science"], ["c", "no", "science", "7"])]
        [True, False]
        """
        width, lead = len(self._shapes), 0
        extra = len(cells) - width
        for place in range(width - 1, 0, -1):
            lead += self._fit(cells[place], place) - self._fit(cells[place + extra], place)
            if (
                lead <= 0
                and place - 1 in self._texts
                and any(cells[n] != cells[n + extra] for n in wanted if n >= place)
            ):
                return True
        return False
