"""`cu.draw`."""

from typing import Any

import pyarrow as pa
from matplotlib.figure import Figure

from cascade_udfs.errors import CascadesError, WrongCall, listed
from cascade_udfs.notebook.inputs import Inputs
from cascade_udfs.notebook.options import Notebook, explained
from cascade_udfs.report.thread import check_view, link_of, name_of, require_authors, runs_in_thread, thread_of
from cascade_udfs.report.thread_picture import draw_thread
from cascade_udfs.steps.measure.coverage import NAME_THE_AUTHORS
from cascade_udfs.studies.reading import kinds_of_ids, read_all, tell_of, with_ids


def draw(comments: Any, link_id: str, by_person: bool = False, **options: Any) -> Figure:
    """Draw one thread's tree, with its post at the top. Needs no OUT, no Spark and no Java.

    `comments` and the options are those of `measure_cascades`, such as `nodes="people"`. `link_id` is as that function
    gives it, or without `t3_`, or a Reddit URL. With `by_person`, the post's author and those who commented most each
    get a colour and a shape. No name is shown.

    >>> rows = [{"link_id": "p", "id": "a", "parent_id": None}, {"link_id": "p", "id": "b", "parent_id": "a"}]
    >>> print(draw(rows, "p").axes[0].get_title())
    t3_p
    3 nodes, virality 2.50, Wiener 1.33
    """
    inputs = Inputs.of(comments)
    if inputs.spark_frames:
        raise WrongCall("for a Spark DataFrame, filter it to the thread's rows, and give its toPandas()")
    settings = inputs.settings("threads", options)
    console = Notebook()
    with explained(settings):
        readers = inputs.readers(settings, console)
        settings = with_ids(settings, kinds_of_ids(readers, settings))
        link = link_of(str(link_id), str(settings.ids))
        by_input = read_all(readers, settings, console)
        tell_of({name: read.tally for name, read in by_input.items()}, console)
        own_runs = []
        for read in by_input.values():
            for runs in read.runs:
                own_runs.append(runs_in_thread(runs, link))
        if not any(map(len, own_runs)):
            raise CascadesError(
                f"{listed(list(readers))}: there is no thread {name_of(link)}. cu.measure_cascades lists the threads"
            )

        thread = thread_of(pa.concat_tables(own_runs), link, settings.view)
        for warning in check_view(thread, settings.view, NAME_THE_AUTHORS):
            console.warn(warning)
        if by_person:
            require_authors(thread, "by_person", NAME_THE_AUTHORS)
        return draw_thread(thread, by_person)
