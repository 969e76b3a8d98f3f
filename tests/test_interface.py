"""All that releases 1.0.0 and 1.1.0 offered is still there."""

import inspect
import json
import pkgutil

import pyarrow.parquet as pq
import pytest

import cascade_udfs as cu
from cascade_udfs.cli import cascades
from cascade_udfs.schemas import DIFFERENCES, GROUPS, PUBLIC
from cascade_udfs.settings import Settings
from tests.archives import record
from tests.conftest import ROOT, succeed

RELEASES = {
    "1.0": json.loads((ROOT / "tests/formats/interface-1.0.json").read_text()),
    "1.1": json.loads((ROOT / "tests/formats/interface-1.1.json").read_text()),
}
TYPES = {"string": "string", "long": "int64", "double": "double", "boolean": "bool"}


def each_of(section):
    """Run a test on each entry that a release has in this section, as `name` and `released`."""
    cases = []
    for release, interface in RELEASES.items():
        for name, released in interface.get(section, {}).items():
            cases.append(pytest.param(name, released, id=f"{release}-{name}"))
    return pytest.mark.parametrize(("name", "released"), cases)


def key_paths(value, prefix=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            yield from key_paths(inner, f"{prefix}{key}.")
    elif isinstance(value, list) and value:
        yield from key_paths(value[0], prefix)


def printed_keys(*words):
    return set(key_paths(json.loads(succeed(*words, "--json").out)))


def assert_starts_with(schema, released):
    columns = [(field.name, str(field.type)) for field in schema]
    wanted = [(column, TYPES[kind]) for column, kind in released.items()]
    assert columns[: len(wanted)] == wanted


@each_of("commands")
def test_commands_and_options(name, released):
    choices = {word: getattr(each.type, "choices", ()) for each in cascades.commands[name].params for word in each.opts}
    for option, released_choices in released.items():
        assert set(released_choices) <= set(choices[option])


@pytest.mark.parametrize("release", RELEASES)
def test_files_and_defaults(release):
    released = RELEASES[release]
    assert [name for name in released["files"] if not (ROOT / name).is_file()] == []
    defaults = Settings(out="").for_record()
    defaults["gamma"] = [defaults["gamma"][0], defaults["gamma"][-1], len(defaults["gamma"])]
    assert {name: defaults[name] for name in released["defaults"]} == released["defaults"]


@each_of("functions")
def test_functions(name, released):
    found = pkgutil.resolve_name(name)
    if released is None:
        return
    signature = inspect.signature(found)
    if inspect.isclass(found):
        assert list(signature.parameters) == released
        return

    named = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
    if released[-1].startswith("**"):
        assert len(named) < len(signature.parameters), "it no longer takes any keyword"
        released = released[:-1]
    assert len(named) >= len(released)
    for parameter, written in zip(named, released, strict=False):
        if "=" in written:
            assert f"{parameter.name}={parameter.default!r}" == written
        else:  # An argument that had no default may gain one.
            assert parameter.name == written
    for added in named[len(released) :]:
        assert added.default is not added.empty


@each_of("tables")
def test_columns(study, name, released):
    (declared,) = (table.arrow for table in PUBLIC if table.name == name)
    assert_starts_with(declared, released)
    for file in (study.out / name).rglob("*.parquet"):
        assert_starts_with(pq.read_schema(file), released)


@each_of("comparison")
def test_columns_of_a_comparison(name, released):
    (declared,) = (table.arrow for table in (GROUPS, DIFFERENCES) if table.name == name)
    assert_starts_with(declared, released)


def test_figures():
    results = cu.open_results(ROOT / "tests/formats/v2-undo")
    assert set(RELEASES["1.1"]["figures"]) <= set(results.figures)


@pytest.mark.parametrize("release", RELEASES)
def test_json_keys(study, release):
    link = next(row["link_id"] for row in study.rows if "link_id" in row)
    with_undo = ROOT / "tests/formats/v2-undo"  # Only such an OUT has the keys below `undo`.
    found = {
        "run.json": set(key_paths(record(study.out))),
        "status": printed_keys("status", "--out", study.out),
        "show": printed_keys("show", link, "--out", study.out),
    }
    found["status"] |= {path for path in printed_keys("status", "--out", with_undo) if path.startswith("undo.")}
    for name, paths in found.items():
        released = {path for path in RELEASES[release][name] if not path.startswith("stages.sweep")}
        assert released - paths == set(), name
