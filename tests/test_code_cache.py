"""Cached machine code is never stale, and the package works without it."""

import ast
import shutil
import subprocess
import sys

import pytest

from cascade_udfs.trees.code_cache import modules_behind
from tests.conftest import ROOT

PROBE = """
from cascade_udfs.trees.between import LIMIT
from cascade_udfs.trees.compiled import compiled

@compiled
def limit():
    return LIMIT
"""


@pytest.fixture
def package(tmp_path):
    """A copy, with one small function that reads a constant from two modules away."""
    copy = shutil.copytree(ROOT / "cascade_udfs", tmp_path / "cascade_udfs", ignore=shutil.ignore_patterns("*.pyc"))
    (copy / "trees/probe.py").write_text(PROBE)
    (copy / "trees/between.py").write_text("from cascade_udfs.trees import (\n    far,\n)\nLIMIT = far.BASE + 1\n")
    (copy / "trees/far.py").write_text("BASE = 1\n")
    return copy


def probed(package, first=""):
    """What the function gives in a new process, and whether it came from the cache."""
    code = f"{first}\nfrom cascade_udfs.trees.probe import limit; print(limit(), len(limit.stats.cache_hits))"
    variables = {"NUMBA_CACHE_DIR": str(package.parent / "cache")}
    said = subprocess.check_output([sys.executable, "-B", "-c", code], env=variables, cwd=package.parent, text=True)
    value, hits = map(int, said.split())
    return value, bool(hits)


def append(file, text):
    file.write_text(file.read_text() + text)


def test_code_is_compiled_again_just_when_its_source_changes(package):
    assert probed(package) == (2, False)
    append(package / "trees/metrics.py", "# Unrelated, though compiled.\n")
    assert probed(package) == (2, True)
    append(package / "trees/far.py", "BASE = 5\n")
    assert probed(package) == (6, False)
    append(package / "trees/compiled.py", "# As if a setting had changed.\n")
    assert probed(package) == (6, False)


@pytest.mark.parametrize(
    "change",
    [
        "del caching._CacheLocator",
        "del caching.Cache._load_overload, caching.Cache._save_overload",
        "caching.FunctionCache.__init_subclass__ = classmethod(lambda cls: delattr(cls, '_impl_class'))",
    ],
)
def test_a_changed_numba_costs_only_the_cache(package, change):
    assert probed(package, f"from numba.core import caching; {change}") == (2, False)
    assert not list(package.parent.rglob("*.nbi"))


def test_the_key_follows_every_import_that_python_sees():
    modules = {}
    for file in (ROOT / "cascade_udfs").rglob("*.py"):
        modules[".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")] = file
    for module, file in modules.items():
        imported = set()
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import, which the key does not follow"
                imported |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
        assert imported & modules.keys() <= modules_behind(module), module
