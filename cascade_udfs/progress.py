"""How a run tells its caller of its progress."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Show = Callable[[int], None]


class Console:
    """Where a run tells of its progress. This one keeps silent."""

    def note(self, text: str) -> None:
        """Tell of progress."""

    def warn(self, text: str) -> None:
        """Tell of something that the user should look at."""

    def progress(self, label: str, total: int, unit: str) -> AbstractContextManager[Show]:
        """Gives a function to call with the amount done so far."""
        return nullcontext(lambda _: None)
