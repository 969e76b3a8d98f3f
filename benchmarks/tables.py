"""Comparing the tables of two OUTs, at any size."""

from collections.abc import Iterable
from pathlib import Path

import duckdb

from cascade_udfs.schemas import PUBLIC
from cascade_udfs.schemas.declaring import FLOAT


def largest_differences(one: Path, other: Path, names: Iterable[str]) -> dict[str, float]:
    """For each table, the largest difference between two floats, relative where they pass 1. All else must be equal.

    Only the columns of the first OUT count, since a later release may add some.
    """
    found = {}
    duckdb.sql("set enable_progress_bar = false")
    for table in (table for table in PUBLIC if table.name in names):
        sides = [f"'{out / table.name}/**/*.parquet'" for out in (one, other)]
        columns = duckdb.sql(f"from {sides[0]}").columns
        floats = [c.name for c in table.columns[table.sorted_by :] if c.kind == FLOAT and c.name in columns]
        exact = [name for name in columns if name not in floats]
        same = " and ".join(f"a.{name} is not distinct from b.{name}" for name in exact)
        gaps = ", ".join(
            f"if(a.{n} is not distinct from b.{n}, 0, coalesce(abs(a.{n} - b.{n}) / greatest(abs(a.{n}), 1), 1))"
            for n in floats
        )
        query = f"select count(*), max(greatest(0, {gaps or 0})) from {sides[0]} a join {sides[1]} b on {same}"
        [(matched, gap)] = duckdb.sql(query).fetchall()
        counts = [duckdb.sql(f"select count(*) from {side}").fetchall()[0][0] for side in sides]
        assert counts == [matched, matched], f"{table.name}: {counts} rows, of which {matched} match"
        found[table.name] = float(gap or 0)
    return found
