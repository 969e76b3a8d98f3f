"""`cascades threads`: measure in this process, and print the rows."""

from cascade_udfs.errors import counted
from cascade_udfs.settings import Settings
from cascade_udfs.studies.measuring import measure_in_memory
from cascade_udfs.studies.reading import files_of
from cascade_udfs.terminal import Terminal, print_csv, print_table


def threads(settings: Settings, form: str | None) -> None:
    console = Terminal()
    cascades, tallies = measure_in_memory(files_of(settings, console), settings, console)
    rows = (row for batch in cascades.to_batches(10_000) for row in zip(*batch.to_pydict().values(), strict=True))
    (print_csv if form == "csv" else print_table)(cascades.column_names, rows)
    read, rejected = (sum(map(count, tallies.values())) for count in (lambda n: n.rows, lambda n: n.rejected.total()))
    console.note(f"Measured {counted(len(cascades), 'cascade')} from {counted(read, 'row')}; {rejected:,} rejected.")
