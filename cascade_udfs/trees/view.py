"""The choices that say which tree a thread's rows make, and how they are written. Light enough for `--help`."""

import re
from typing import NamedTuple

AGE_UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
UNKNOWN_NAMES = ("", "[deleted]", "[removed]")
FOLDED_LETTERS = 0x2000  # Letter case is ignored below this code point: in Latin, Greek, Cyrillic and others.
_BLANKS = "".join(map(chr, range(ord(" ") + 1)))


class View(NamedTuple):
    """The fields apply in this order."""

    drop_orphans: bool = False
    exclude_authors: tuple[str, ...] = ()  # As `fold_name` gives them.
    max_age: int | None = None  # Seconds.
    counts_people: bool = False

    @property
    def needs_authors(self) -> bool:
        """Whether the tree depends on who wrote what."""
        return bool(self.exclude_authors) or self.counts_people

    @property
    def cuts_comments(self) -> bool:
        """Whether the tree may lose comments that the repairs left."""
        return bool(self.exclude_authors) or self.max_age is not None


def fold_letter(letter: str) -> str:
    """Give the one letter that stands for every case of this one."""
    if ord(letter) >= FOLDED_LETTERS:
        return letter
    for folded in (letter.upper().lower(), letter.lower()):
        if len(folded) == 1:
            return folded
    return letter


def fold_name(name: str) -> str:
    """Give a user's name as the settings record it. `trees.authors` folds a column of names in the same way.

    >>> fold_name(" /u/AutoModerator"), fold_name("ΟΔΥΣΣΕΑΣ") == fold_name("οδυσσεας")
    ('automoderator', True)
    """
    folded = "".join(map(fold_letter, name.strip(_BLANKS)))
    return re.sub(r"^/?u/", "", folded)


def age_text(seconds: int) -> str:
    """Give an age as `--max-age` takes it, in the largest unit that is exact.

    >>> age_text(172_800), age_text(5400)
    ('2d', '90m')
    """
    for unit, length in AGE_UNITS.items():
        if seconds % length == 0:
            return f"{seconds // length}{unit}"
    raise ValueError("an age is a whole number of seconds")
