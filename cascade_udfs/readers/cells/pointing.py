"""What a table's first rows show of its columns, by which values its parents point to."""

import re
from collections.abc import Sequence

from cascade_udfs.readers.cells.ids import ANY_NO_VALUE
from cascade_udfs.readers.cells.names import folded
from cascade_udfs.readers.cells.no_parent import WORDS

_THREAD_NAMES = re.compile(r"(story|topic|discussion|video|article|thread|conversation|root|replyroot)(id|uri)?")
_MAY_NAME_A_THREAD = re.compile(r"(id|url|uri|link|slug|title)$")
_NO_THREAD = re.compile("community|channel|forum|instance|category|board|lang|server|group|user|author|account|sub")


def plain(cells: Sequence[str]) -> list[str]:
    """Give ids without the `.0` of a float, and with nothing in place of a missing one."""
    return ["" if cell in ANY_NO_VALUE else re.sub(r"^(\d+)\.0$", r"\1", cell) for cell in cells]


def is_no_parent(cell: str) -> bool:
    """Say whether a plain id may stand for none."""
    return not cell or cell.lower() in WORDS


def may_be_own_id(name: str) -> bool:
    """Say whether a column of this name could identify its rows."""
    return folded(name).endswith(("id", "uri", "key"))


def are_pointed_to(ids: Sequence[str], parents: Sequence[str]) -> bool:
    """Say whether some values are each one row's, and some row's parent is another row's value."""
    if len(set(ids)) < 0.9 * len(ids):
        return False
    known = set(ids)
    return any(parent in known and parent != own for own, parent in zip(ids, parents, strict=False) if parent)


def is_shared_with_parents(values: Sequence[str], ids: Sequence[str], parents: Sequence[str]) -> bool:
    """Say whether each reply has a value, and it is its parent's value or id, as with a thread."""
    of_row = dict(zip(ids, values, strict=False))
    for value, parent in zip(values, parents, strict=False):
        if is_no_parent(parent):
            continue
        if not value or (parent in of_row and value not in (of_row[parent], parent)):
            return False
    return any(values)


def is_thread_name(name: str) -> bool:
    """Say whether other platforms call a thread so."""
    return bool(_THREAD_NAMES.fullmatch(folded(name)))


def may_group_rows(name: str) -> bool:
    """Say whether a column of this name could be a thread's."""
    return bool(_MAY_NAME_A_THREAD.search(folded(name))) and not _NO_THREAD.search(folded(name))


def groups_roots(values: Sequence[str], parents: Sequence[str]) -> bool:
    """Say whether rows with no parent share values, as the top-level comments of a thread would."""
    of_roots = [value for value, parent in zip(values, parents, strict=False) if is_no_parent(parent)]
    return len(set(of_roots)) < 0.9 * len(of_roots)
