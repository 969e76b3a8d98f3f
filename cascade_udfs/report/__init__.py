"""Figures and the page, from the summary tables alone."""

import os
import sys
from contextlib import suppress


def _load_matplotlib_despite(backend: str) -> None:
    """Import matplotlib, which would fail if MPLBACKEND names a backend that this environment lacks.

    A Jupyter kernel sets that variable for every command that it runs. Our figures need no backend.
    """
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend  # The caller's own figures may need it.


if os.environ.get("MPLBACKEND") and "matplotlib" not in sys.modules:
    _load_matplotlib_despite(os.environ["MPLBACKEND"])
