"""How many of the stored rows have a known author, and why an input has none."""

from collections.abc import Iterable
from typing import NamedTuple

from cascade_udfs.store.state import Input

# The reasons, as `run.json` gives them.
EARLIER_RELEASE = "earlier_release"
IGNORED = "ignored"
NOT_IN_FILE = "not_in_file"

EXPLANATIONS = {
    EARLIER_RELEASE: (
        "read by an earlier release, which kept none. To fill them in, give `cascades run` the files again, "
        "with the options that they were read with"
    ),
    IGNORED: "read with --columns author=. To fill them in, run again with --columns author=NAME",
    NOT_IN_FILE: "none was found. If a column holds them, name it with --columns author=NAME",
}


class Authorship(NamedTuple):
    """Of so many comments and posts, so many have a known author."""

    rows: int
    known: int


def why_none(read: Input) -> str | None:
    """Give the reason that an input has rows and no known author, or None for any other input."""
    if read.authored or not read.stored:
        return None
    if read.awaits_authors:
        return EARLIER_RELEASE
    if read.read_with.get("columns", {}).get("author") == "":
        return IGNORED
    return NOT_IN_FILE


def of_inputs(inputs: Iterable[Input]) -> Authorship:
    """Add up some inputs. Of those with the very same rows, only the one that knows most authors counts."""
    rows = 0
    known = 0
    checksums = set()
    for read in sorted(inputs, key=lambda read: read.authored or 0, reverse=True):
        if read.checksum and read.checksum in checksums:
            continue
        checksums.add(read.checksum)
        rows += read.stored
        known += read.authored or 0
    return Authorship(rows, known)
