"""`cu.measure_cascades`."""

from collections import Counter
from typing import Any

import pandas as pd

from cascade_udfs.errors import WrongCall
from cascade_udfs.notebook.inputs import Inputs
from cascade_udfs.notebook.options import Notebook, explained
from cascade_udfs.studies.measuring import measure_in_memory


def measure_cascades(comments: Any, **options: Any) -> pd.DataFrame:
    """One row for each thread, with the columns of the table `cascades` and `month`. Needs no Spark and no Java.

    `comments` is a path, a glob, a list of them, a pandas DataFrame, an Arrow table or a list of dicts, of up to 20
    million rows. The options are those of `cascades threads`, such as `columns`, `ids` and `orphans`.
    `exclude_authors=["AutoModerator"]`, `max_age="24h"` or a timedelta, and `nodes="people"` choose the tree.

    Rows that cannot be read are reported as warnings, and listed in the result's `attrs["rejects"]`. Raises
    CascadesError for an input that cannot be read.

    >>> rows = pd.DataFrame({"link_id": "p", "id": ["a", "b"], "parent_id": [None, "a"], "created_utc": 1700000000})
    >>> measure_cascades(rows)[["link_id", "size", "virality", "month"]]
      link_id  size  virality    month
    0    t3_p     3       2.5  2023-11
    """
    inputs = Inputs.of(comments)
    if inputs.spark_frames:
        raise WrongCall("for a Spark DataFrame, use cu.study, or cascade_udfs.udfs.measure_cascades")
    settings = inputs.settings("threads", options)
    console = Notebook()
    with explained(settings):
        cascades, by_input = measure_in_memory(inputs.readers(settings, console), settings, console)
    frame = cascades.to_pandas()
    tallies = by_input.values()
    frame.attrs = {
        "rows": {
            "read": sum(each.rows for each in tallies),
            "rejected": sum(each.rejected.total() for each in tallies),
        },
        "repairs": dict(sum((each.repairs for each in tallies), Counter[str]())),
        "rejects": [
            {"file": name, "line": line, "reason": why}
            for name, tally in by_input.items()
            for line, why in tally.rejects
        ],
    }
    return frame
