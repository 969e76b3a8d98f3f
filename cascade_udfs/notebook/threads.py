"""`cu.measure_cascades`."""

from collections import Counter
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from cascade_udfs.errors import WrongCall
from cascade_udfs.job import threads
from cascade_udfs.notebook.options import Notebook, explained, paths_of, settings_of
from cascade_udfs.readers.frames import read_frame


def measure_cascades(comments: Any, **options: Any) -> pd.DataFrame:
    """One row for each thread, with the columns of the table `cascades` and `month`. Needs no Spark and no Java.

    `comments` is a path, a glob, a list of them, a pandas DataFrame, an Arrow table or a list of dicts, of up to 20
    million rows. The options are those of `cascades threads`, such as `columns`, `ids` and `orphans`.

    Rows that cannot be read are reported as warnings, and listed in the result's `attrs["rejects"]`. Raises
    CascadesError for an input that cannot be read.

    >>> rows = pd.DataFrame({"link_id": "p", "id": ["a", "b"], "parent_id": [None, "a"], "created_utc": 1700000000})
    >>> measure_cascades(rows)[["link_id", "size", "virality", "month"]]
      link_id  size  virality    month
    0    t3_p     3       2.5  2023-11
    """
    if type(comments).__module__.startswith("pyspark"):
        raise WrongCall("for a Spark DataFrame, use cascade_udfs.udfs.measure_cascades")
    if isinstance(comments, dict) or (isinstance(comments, list) and comments and isinstance(comments[0], dict)):
        comments = pd.DataFrame([comments] if isinstance(comments, dict) else comments)
    if not isinstance(comments, pd.DataFrame) and hasattr(comments, "__arrow_c_stream__"):
        comments = pa.table(comments)
    is_table = isinstance(comments, pd.DataFrame | pa.Table)
    settings, console = (
        settings_of("threads", options | {"inputs": ["-"] if is_table else paths_of(comments)}),
        Notebook(),
    )
    with explained(settings):
        readers: dict[str, threads.Reader] = {"the table": partial(read_frame, comments)}
        found = threads.measure(readers if is_table else threads.files_of(settings, console), settings, console)
    frame, tallies = found.cascades.to_pandas(), found.tallies.values()
    frame.attrs = {
        "rows": {
            "read": sum(each.rows for each in tallies),
            "rejected": sum(each.rejected.total() for each in tallies),
        },
        "repairs": dict(sum((each.repairs for each in tallies), Counter[str]())),
        "rejects": [
            {"file": name, "line": line, "reason": why}
            for name, tally in found.tallies.items()
            for line, why in tally.rejects
        ],
    }
    return frame
