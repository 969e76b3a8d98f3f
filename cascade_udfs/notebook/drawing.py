"""The findings and figures that `Results` and `Study` both give. matplotlib is loaded only when one is asked for."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cascade_udfs.errors import CascadesError, WrongCall
from cascade_udfs.options import values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cascade_udfs.report.results import Results as Drawn


class Drawing(ABC):
    """Something that has the report's tables."""

    @abstractmethod
    def _drawn(self, subreddits: Sequence[str] | None, figure: str | None = None) -> "Drawn":
        """Give the rows that one figure needs, or else all that the report does."""

    @property
    def figures(self) -> list[str]:
        """The names that `figure` takes."""
        from cascade_udfs.report.page import FIGURES

        return list(FIGURES)

    def figure(self, name: str, subreddits: str | Sequence[str] | None = None) -> "Figure":
        """One of the report's figures, of the five largest subreddits or of those named."""
        from cascade_udfs.report.page import FIGURES
        from cascade_udfs.report.style import TooLittle, styled

        if name not in FIGURES:
            raise WrongCall(f"there is no figure {name!r}. There are {', '.join(FIGURES)}")
        named = None if subreddits is None else values.subreddits(subreddits)
        try:
            with styled():
                return FIGURES[name](self._drawn(named, name))
        except TooLittle as why:
            raise CascadesError(str(why)) from None

    @property
    def findings(self) -> list[str]:
        """The sentences that open the report: what was found, and what should make a reader careful."""
        from cascade_udfs.report import findings

        return findings.opening(self._drawn(None))
