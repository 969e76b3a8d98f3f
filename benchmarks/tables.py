"""Comparing the tables of two OUTs, at any size."""

from collections.abc import Iterable
from pathlib import Path

import duckdb

from cascade_udfs.schemas import PUBLIC
from cascade_udfs.schemas.declaring import FLOAT, Table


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


def largest_gap(one: Path, other: Path, table: Table, column: str, unit: str = "1") -> float:
    """Give the largest difference in one column, between rows of the same key. Both OUTs must have the same keys.

    `unit` is SQL for what to divide by, in which `a` is the first OUT's row. A row with no unit is passed over.
    """
    first, second = (f"'{out / table.name}/*.parquet'" for out in (one, other))
    keys = table.names[: table.sorted_by]
    same_key = " and ".join(f"a.{name} = b.{name}" for name in keys)
    query = f"""
        select
            count(*) filter (a.{keys[0]} is null or b.{keys[0]} is null),
            count(*) filter ((a.{column} is null) != (b.{column} is null)),
            max(abs(a.{column} - b.{column}) / nullif({unit}, 0))
        from {first} a full join {second} b on {same_key}
    """
    [(unmatched, null_in_one, gap)] = duckdb.sql(query).fetchall()
    assert not unmatched, f"{table.name}: {unmatched} rows are in only one OUT"
    assert not null_in_one, f"{table.name}: {column} is null in only one OUT, in {null_in_one} rows"
    return float(gap)
