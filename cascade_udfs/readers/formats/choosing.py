"""Which of a workbook's sheets, or of a database's tables, to read."""

from collections.abc import Iterator, Sequence

from cascade_udfs.errors import Damage, Unfit, listed
from cascade_udfs.readers.formats.source import Source
from cascade_udfs.readers.formats.table import Table

EVERY_TABLE = "*"
_HOLDERS = {"sheet": "Excel workbook", "table": "SQLite database", "file": "zip archive"}


def named_among(names: Sequence[str], source: Source, noun: str) -> list[str]:
    """Those that --table names, in any letter case. One run may mix files, so a file may have none of them."""
    wanted = {name.casefold() for name in source.options.table}
    found = [name for name in names if name.casefold().strip() in wanted]
    source.tally.tables += [name.casefold().strip() for name in found]
    if found and (lacking := sorted(wanted - {name.casefold().strip() for name in found} - {EVERY_TABLE})):
        source.tally.note(f"has no {noun} {listed(lacking)}, which --table names")
    return found


def _cause(unfit: Unfit) -> str:
    return str(unfit).split(". ")[0]


def none_fit(unfit: dict[str, Unfit], noun: str) -> Unfit:
    """The refusal of a file in which nothing can be read. The advice is that for its likeliest part."""
    if not unfit:
        return Unfit(f"has no {noun} with anything in it. Move it out of the input")
    name = next((name for name in unfit if "comment" in name.lower()), next(iter(unfit)))
    others = [repr(other) for other in unfit if other != name]
    nor = f" (it also has {listed(others, 8)})" * bool(others)
    return Unfit(f"no {noun} of this {_HOLDERS[noun]} can be used{nor}. In {name!r}: {unfit[name]}")


def note_passed_over(unfit: dict[str, Unfit], source: Source, noun: str) -> None:
    """Tell of the parts that were left out, and why."""
    if unfit:
        causes = [f"{name!r} ({_cause(why)})" for name, why in unfit.items()]
        more = f"; and {len(causes) - 5:,} more" * (len(causes) > 5)
        source.tally.note(f"has {noun}s that were not read: {'; '.join(causes[:5])}{more}")


def chosen(tables: dict[str, Table | Unfit], source: Source, noun: str) -> Iterator[Table]:
    """The one table of comments and any of posts, or those that --table names. Raises Damage if that is in doubt."""
    named, fit, unfit = named_among([*tables], source, noun), {}, {}
    for name in named or tables:
        try:
            if isinstance(table := tables[name], Unfit):
                raise table
            fit[name] = table, source.wanted.is_main(table)
        except Unfit as why:
            unfit[name] = why
    for name in unfit if named else ():
        raise Unfit(f"{noun} {name!r}: {unfit[name]}")
    if not fit:
        raise none_fit(unfit, noun)
    main = [name for name, (_, is_main) in fit.items() if is_main]
    if len(main) > 1 and not named and EVERY_TABLE not in source.options.table:
        raise Damage(
            f"more than one {noun} could be meant: {listed(list(map(repr, main)), 20)}. "
            "Say which with --table NAME or --table NAME,NAME, or read them all with --table '*'"
        )
    if source.options.table and not named and EVERY_TABLE not in source.options.table:
        source.tally.note(f"has no {noun} that --table names, so {listed(list(map(repr, fit)))} was read")
    note_passed_over(unfit, source, noun)
    for name, (table, _) in fit.items():
        with source.tally.inside(f"{noun} {name!r}"):
            yield table
