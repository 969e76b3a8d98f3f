"""Cascade virality and growth models. Importing this package starts no JVM.

>>> import cascade_udfs as cu
>>> cu.measure([-1, 0, 0, 1, 1, 2]).virality
3.6

The public interface is `__all__` here and in `cascade_udfs.udfs`. Everything else may move.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cascade_udfs.errors import CascadesError, CascadesWarning

if TYPE_CHECKING:
    from cascade_udfs.growth.simulate import grow
    from cascade_udfs.notebook.groups import Comparison, compare
    from cascade_udfs.notebook.pictures import draw
    from cascade_udfs.notebook.results import Results, open_results, run
    from cascade_udfs.notebook.study import Study, study
    from cascade_udfs.notebook.threads import measure_cascades
    from cascade_udfs.trees.single import Metrics, measure, measure_edges

__version__ = "1.1.0"
__all__ = [
    "CascadesError",
    "CascadesWarning",
    "Comparison",
    "Metrics",
    "Results",
    "Study",
    "__version__",
    "compare",
    "draw",
    "grow",
    "measure",
    "measure_cascades",
    "measure_edges",
    "open_results",
    "run",
    "study",
]

# Loaded on first use: numba's import alone would double the time of `cascades --help`.
_HOMES = {
    "draw": "notebook.pictures",
    "grow": "growth.simulate",
    "measure_cascades": "notebook.threads",
    **dict.fromkeys(("Comparison", "compare"), "notebook.groups"),
    **dict.fromkeys(("Results", "open_results", "run"), "notebook.results"),
    **dict.fromkeys(("Study", "study"), "notebook.study"),
    **dict.fromkeys(("Metrics", "measure", "measure_edges"), "trees.single"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
