"""What was released keeps working: names, arguments, flags and stored files."""

import inspect
import json
import runpy
import shutil

import pytest
import typer.main
import xarray as xr

import lattice
from lattice.cli.main import app
from support import DATA, worst_gap

ROOT = DATA.parents[1]
RELEASED = json.loads((DATA / "interface.json").read_text())
FORMAT_1 = DATA / "format-1"


def arguments_of(function):
    """Each as it is written in the signature, with `*` before those that need their name."""
    return [
        "*" * (entry.kind is entry.KEYWORD_ONLY)
        + name
        + ("" if entry.default is entry.empty else f"={entry.default!r}")
        for name, entry in inspect.signature(function).parameters.items()
    ]


def flags_of(command):
    return [
        flag for option in typer.main.get_command(app).commands[command].params for flag in option.opts if "--" in flag
    ]


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_a_function_keeps_its_arguments(name):
    now, released = arguments_of(getattr(lattice, name)), RELEASED["functions"][name]
    positional = [argument for argument in released if not argument.startswith("*")]
    assert now[: len(positional)] == positional
    assert set(released) <= set(now)


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_keeps_its_flags(command):
    assert set(RELEASED["commands"][command]) <= set(flags_of(command))


def test_nothing_is_public_by_accident_or_without_a_docstring_and_types():
    assert dir(lattice) == sorted(lattice.__all__) == sorted([*RELEASED["functions"], *RELEASED["classes"]])
    for name in lattice.__all__:
        public = getattr(lattice, name)
        assert public.__doc__
        if inspect.isfunction(public):
            assert set(public.__annotations__) == {*inspect.signature(public).parameters, "return"}


def test_the_api_page_is_current():
    script = runpy.run_path(ROOT / "docs" / "make_api.py")
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run `python docs/make_api.py`"


def test_the_citation_names_this_version():
    assert f"\nversion: {lattice.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_a_model_file_and_a_result_of_format_1_open_and_run_again():
    stored, model = lattice.open(FORMAT_1 / "result.nc"), lattice.load(FORMAT_1 / "model.toml")
    assert lattice.load(stored) == model
    assert set(stored) == {"density", "catch", "sites", "habitat", "final_state", "snapshot"}
    assert (stored.habitat == model.habitat.zones).all()
    # A later release may draw differently, so the runs must agree in law, not in bits.
    again = lattice.simulate(model, stored.attrs["time"], stored.every, 8192, stored.seed, stored.engine).density
    assert worst_gap(stored.density, again.mean("replica"), again.std("replica").values, 8192) < 1
    assert lattice.plot(stored).axes


def test_an_unfinished_run_of_format_1_goes_on(tmp_path):
    shutil.copytree(FORMAT_1 / "checkpoint", tmp_path / "checkpoint")
    model = lattice.load(FORMAT_1 / "model.toml")
    resumed = lattice.simulate(model, 4, 2, 128, snapshots=[4], snapshot_replicas=2, checkpoint=tmp_path / "checkpoint")
    stored = lattice.open(FORMAT_1 / "result.nc")
    assert resumed.seed == stored.seed
    xr.testing.assert_equal(resumed.isel(replica=slice(64)), stored.isel(replica=slice(64)))
    assert resumed.density[64:].std("replica").max() > 0
