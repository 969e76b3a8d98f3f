"""A command that a Jupyter kernel of another environment runs inherits that kernel's MPLBACKEND."""

import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT

DRAW = """
import io, os
from cascade_udfs.report import style
import matplotlib
with style.styled():
    style.Figure().savefig(io.BytesIO(), format="png")
print(os.environ["MPLBACKEND"], dict.get(matplotlib.rcParams, "backend") == os.environ["MPLBACKEND"])
"""


@pytest.mark.parametrize("backend", ["module://matplotlib_inline.backend_inline", "of-another-environment", "pdf"])
def test_figures_are_drawn_whatever_the_backend_and_a_good_one_is_kept(backend):
    variables = {**os.environ, "MPLBACKEND": backend}
    said = subprocess.check_output([sys.executable, "-c", DRAW], env=variables, cwd=ROOT, text=True)
    assert said.startswith("pdf True" if backend == "pdf" else backend)
