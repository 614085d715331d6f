"""Models and reference values that the tests of this folder share."""

import json
from pathlib import Path

import pytest
import tomli_w

import lattice

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "ode.json").read_text())


@pytest.fixture(params=REFERENCE)
def reading(request):
    """One reading of a paper: its model and its reference values. A preset itself gets no overrides."""
    preset, _, variant = request.param.partition("-")
    expected = REFERENCE[request.param]
    start = {f"initial.{name}": x for name, x in zip(expected["variables"], expected["initial"], strict=True)}
    return lattice.load(preset, expected["parameters"] | start if variant else {}), expected


@pytest.fixture
def declare(tmp_path):
    """Make a model from the tables of a model file."""

    def write(**tables):
        path = tmp_path / "model.toml"
        path.write_text(tomli_w.dumps(tables))
        return lattice.load(path)

    return write


@pytest.fixture
def equations(declare):
    """Make an equation model. Each species starts at 0.5 unless `initial` says otherwise."""
    return lambda rates, initial=None, **parameters: declare(
        species=list(rates),
        parameters=parameters,
        equations=rates,
        initial=initial or dict.fromkeys(rates, 0.5),
    )


@pytest.fixture
def pp2(equations):
    """AUTO's demo of that name."""
    return equations({"u": "3*u*(1 - u) - u*v - p*(1 - exp(-5*u))", "v": "-v + 3*u*v"}, p=0.1)


@pytest.fixture
def reactor(equations):
    """The stirred tank of AUTO's demo ab."""
    return equations({"u": "-u+D*(1-u)*exp(v)", "v": "-3*v+14*D*(1-u)*exp(v)"}, {"u": 0.1, "v": 0.1}, D=0.1)


@pytest.fixture
def rugumisa_by_hand(declare):
    """The mean field of `rugumisa2012`, written out apart from the code that derives it."""
    rates, terms = {}, {name: f"{name}R + {name}O" for name in "xyz"}
    terms |= {"e": "1 - x - y - z", "eR": "0.5 - xR - yR - zR", "eO": "0.5 - xO - yO - zO"}
    for a in "RO":
        rates[f"x{a}"] = f"r*x*e{a} - beta13*x{a}*z + 2*mu1*(x*e{a} - x{a}*e)"
        rates[f"y{a}"] = f"s*y*e{a} - beta23*y{a}*z + 2*mu2*(y*e{a} - y{a}*e)"
        rates[f"z{a}"] = f"(phi13*x{a} + phi23*y{a})*z - kappa*z{a}"
    rates["xO"] += " - min(h, max_effort*xO)"
    rates["yO"] += " - min(h2, max_effort*yO)"
    return declare(
        species=list(rates),
        parameters=dict(lattice.load("rugumisa2012").parameters),
        terms=terms,
        equations=rates,
        initial=dict(zip(rates, [0.15, 0.15, 0.05] * 2, strict=True)),
    )
