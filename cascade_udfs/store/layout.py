"""Where things are in an OUT."""

import re
import uuid

from cascade_udfs.schemas import CASCADES, PUBLIC

PRIVATE = "_cascades_store"
RECORD, REPORT = "run.json", "report"
LOCK, STATES, MANIFESTS, STAGING = (f"{PRIVATE}/{name}" for name in ("lock", "state", "manifests", "staging"))
REPLIES, THREADS, LAWS = (f"{PRIVATE}/{name}" for name in ("replies", "threads", "laws"))
SPARES, RESERVE = f"{PRIVATE}/spare", f"{PRIVATE}/reserve"
OWNED = frozenset({PRIVATE, RECORD, REPORT, *(table.name for table in PUBLIC)})  # All else in OUT is the user's.

_OUR_NAME = re.compile(r"[0-9a-f]{16}(\.[a-z.]+)?")
_PART_NAME = re.compile(r"part-\d{5,}-[0-9a-f]{16}\.zstd\.parquet")


def new_id() -> str:
    """A name for something that is written once and never changed."""
    return uuid.uuid4().hex[-16:]


def new_path(folder: str, suffix: str = "") -> str:
    """A path in one of the store's folders that nothing has had."""
    return f"{folder}/{new_id()}{suffix}"


def is_our_name(name: str) -> bool:
    """Whether `new_path` could have given this name."""
    return bool(_OUR_NAME.fullmatch(name))


def part_name(place: int = 0) -> str:
    """A new name for a file of a table. The files of one table sort by their `place`."""
    return f"part-{place:05}-{new_id()}.zstd.parquet"


def is_part_name(name: str) -> bool:
    """Say whether `part_name` could have given this name."""
    return bool(_PART_NAME.fullmatch(name))


def spare_of(path: str) -> str:
    """Give the place of the second copy of a state, a manifest, or the folder of either."""
    return SPARES + path.removeprefix(PRIVATE)


def state_path(commit: int) -> str:
    """Give the path of a commit's state."""
    return f"{STATES}/{commit:010}.json"


def new_cascades_path(month: str) -> str:
    """A path for a new file of `cascades/`."""
    return f"{CASCADES.name}/month={month}/{part_name()}"


def month_of(cascades_path: str) -> str:
    """The month that a file of `cascades/` holds.

    >>> month_of(new_cascades_path("2017-01"))
    '2017-01'
    """
    return cascades_path.split("/")[1].removeprefix("month=")
