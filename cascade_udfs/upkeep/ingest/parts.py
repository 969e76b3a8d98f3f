"""One workbook, database or zip may be read in several parts, each with a --table of its own."""

from cascade_udfs.readers.formats.choosing import EVERY_TABLE
from cascade_udfs.store.state import Input


def are_other_tables(old: Input, new: Input) -> bool:
    """Say whether each of two readings of a file has a table that the other lacks, so that both are to be held."""
    names = old.tables or old.read_with.get("table", [])  # Release 1.1 recorded only what was asked for.
    if EVERY_TABLE in names:
        return False
    old_tables = {name.casefold() for name in names}
    new_tables = set(new.tables)
    return bool(old_tables - new_tables) and bool(new_tables - old_tables)
