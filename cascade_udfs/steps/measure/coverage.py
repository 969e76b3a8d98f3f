"""A view needs authors or times. Data that lacks them is refused, or gets a warning."""

from collections.abc import Collection
from dataclasses import dataclass

from cascade_udfs.errors import CascadesError, listed
from cascade_udfs.trees.view import View

_MANY_MISSING = 0.25  # On Reddit, 5 to 20% of authors are deleted.
NAME_THE_AUTHORS = "If a column holds them, name it with --columns author=NAME"


@dataclass(frozen=True)
class Coverage:
    """This says how much some measured threads have of what a view needs."""

    rows: int = 0
    authored: int = 0  # Rows with a known author.
    threads: int = 0  # Those that have a comment, before any cut.
    untimed: int = 0  # Those of them in which no comment has a time.
    cascades: int = 0  # Those of them that the view leaves more than a root.
    names_found: frozenset[str] = frozenset()  # Those of the excluded authors who wrote a comment or a post.

    def __add__(self, other: "Coverage") -> "Coverage":
        return Coverage(
            self.rows + other.rows,
            self.authored + other.authored,
            self.threads + other.threads,
            self.untimed + other.untimed,
            self.cascades + other.cascades,
            self.names_found | other.names_found,
        )


def _options_that_need_authors(view: View) -> list[str]:
    options = []
    if view.exclude_authors:
        options.append("--exclude-authors")
    if view.counts_people:
        options.append("--nodes people")
    return options


def check_authors(view: View, rows: int, authored: int, remedy: str = NAME_THE_AUTHORS) -> list[str]:
    """Give the warnings for a view of so many rows, of which `authored` have a known author.

    Raises CascadesError if the view needs authors and there is none. `remedy` is a sentence that says how to get them.
    """
    if not view.needs_authors or not rows:
        return []
    options = " and ".join(_options_that_need_authors(view))
    if not authored:
        raise CascadesError(f"no comment or post has a known author, so {options} cannot be used. {remedy}")
    missing = rows - authored
    if missing < _MANY_MISSING * rows:
        return []
    effects = []
    if view.exclude_authors:
        effects.append("is never excluded")
    if view.counts_people:
        effects.append("counts as a person of its own")
    return [
        f"{missing:,} of {rows:,} comments and posts ({missing / rows:.0%}) have no known author. "
        f"Under {options}, each of those {' and '.join(effects)}. {remedy}"
    ]


def check_names(view: View, names_found: Collection[str]) -> list[str]:
    """Give a warning if some excluded author wrote nothing. `names_found` must come from all the threads."""
    absent = sorted(set(view.exclude_authors) - set(names_found))
    if not absent:
        return []
    return [f"--exclude-authors: no comment or post is by {listed(absent)}. Check the spelling"]


def check_times(view: View, threads: int, untimed: int) -> list[str]:
    """Give the warnings for a view of so many threads, of which `untimed` have no comment with a time."""
    if view.max_age is None or not untimed or untimed < _MANY_MISSING * threads:
        return []
    return [
        f"{untimed:,} of {threads:,} threads have no times, so --max-age leaves them whole. "
        "If a column holds the times, name it with --columns created_utc=NAME"
    ]


def check_remaining(view: View, threads: int, cascades: int) -> list[str]:
    """Give a warning if a view leaves no cascade of so many threads."""
    options = _options_that_need_authors(view)
    if view.max_age is not None:
        options.append("--max-age")
    if cascades or not threads or not options:
        return []
    return [f"under {' and '.join(options)}, no thread has a reply left, so there is no cascade"]


def check_coverage(view: View, coverage: Coverage) -> list[str]:
    """Make all the checks, from the coverage of all the threads."""
    if not coverage.rows:
        return []
    warnings = check_authors(view, coverage.rows, coverage.authored)
    warnings += check_names(view, coverage.names_found)
    warnings += check_times(view, coverage.threads, coverage.untimed)
    warnings += check_remaining(view, coverage.threads, coverage.cascades)
    return warnings
