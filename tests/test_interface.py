"""All that release 1.0.0 offered is still there."""

import inspect
import json
from importlib import import_module

import pyarrow.parquet as pq
import pytest

from cascade_udfs.cli import cascades
from cascade_udfs.schemas import PUBLIC
from cascade_udfs.settings import Settings
from tests.archives import record
from tests.conftest import ROOT, succeed

RELEASED = json.loads((ROOT / "tests/formats/interface-1.0.json").read_text())
TYPES = {"string": "string", "long": "int64", "double": "double", "boolean": "bool"}


def key_paths(value, prefix=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            yield from key_paths(inner, f"{prefix}{key}.")
    elif isinstance(value, list) and value:
        yield from key_paths(value[0], prefix)


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_commands_and_options(name):
    choices = {word: getattr(each.type, "choices", ()) for each in cascades.commands[name].params for word in each.opts}
    for option, released in RELEASED["commands"][name].items():
        assert set(released) <= set(choices[option])


def test_files_and_defaults():
    assert [name for name in RELEASED["files"] if not (ROOT / name).is_file()] == []
    defaults = Settings(out="").for_record()
    defaults["gamma"] = [defaults["gamma"][0], defaults["gamma"][-1], len(defaults["gamma"])]
    assert {name: defaults[name] for name in RELEASED["defaults"]} == RELEASED["defaults"]


@pytest.mark.parametrize("path", RELEASED["functions"])
def test_functions(path):
    module, _, name = path.rpartition(".")
    found, released = getattr(import_module(module), name), RELEASED["functions"][path]
    if inspect.isclass(found):
        assert list(inspect.signature(found).parameters) == released
    elif released is not None:
        parameters = list(inspect.signature(found).parameters.values())
        shown = [each.name if each.default is each.empty else f"{each.name}={each.default!r}" for each in parameters]
        kept = [now if "=" in then else now.partition("=")[0] for now, then in zip(shown, released, strict=False)]
        assert kept == released  # An argument that had no default may gain one.
        assert all(each.default is not each.empty for each in parameters[len(released) :])


@pytest.mark.parametrize("name", RELEASED["tables"])
def test_columns(study, name):
    (declared,) = (table.arrow for table in PUBLIC if table.name == name)
    for schema in [declared, *map(pq.read_schema, (study.out / name).rglob("*.parquet"))]:
        columns = [(field.name, str(field.type)) for field in schema]
        released = [(column, TYPES[kind]) for column, kind in RELEASED["tables"][name].items()]
        assert columns[: len(released)] == released


def test_json_keys(study):
    link = next(row["link_id"] for row in study.rows if "link_id" in row)
    found = {
        "run.json": record(study.out),
        "status": json.loads(succeed("status", "--out", study.out, "--json").out),
        "show": json.loads(succeed("show", link, "--out", study.out, "--json").out),
    }
    for name, value in found.items():
        released = {path for path in RELEASED[name] if not path.startswith("stages.sweep")}
        assert released - set(key_paths(value)) == set(), name
