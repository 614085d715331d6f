"""Tables and figures of each kind of result, once it has been through a file."""

import pytest

import lattice
from lattice.cli.bifurcate import bifurcate
from lattice.output import dynamics_account as accounts


@pytest.fixture
def stored(tmp_path):
    def save_and_open(result):
        lattice.save(result, tmp_path / "result.nc")
        return lattice.open(tmp_path / "result.nc")

    return save_and_open


def key(account):
    return [text.get_text() for text in account.draw().legends[0].get_texts()]


def test_a_solution(stored):
    account = accounts.solution_account(stored(lattice.solve(lattice.load("rugumisa2012", {"h": 0.025}), 20)))
    assert "quota of prey1 is first missed" in account.findings[0]
    assert len(account.summary) == 21 * 2 * 3
    assert {"reserve", "open patch", "quota not met", "catch of prey1"} <= set(key(account))


def test_equilibria(stored):
    account = accounts.equilibria_account(stored(lattice.equilibria(lattice.load("wasike2024")).to_dataset(2)))
    assert account.summary.stable.tolist() == [False] * 5 + [True]
    assert {"stable", "unstable", "from the model's start"} <= set(key(account))


def test_no_equilibria(stored, equations):
    account = accounts.equilibria_account(stored(lattice.equilibria(equations({"x": "1"})).to_dataset(2)))
    assert account.findings == ["Found 0 non-negative equilibria."]
    assert "stable" not in key(account)


def test_a_diagram(stored):
    result = stored(lattice.bifurcations(lattice.load("contact-process"), "lambda", (0, 3)).to_dataset())
    assert accounts.point_table(result).value.tolist() == pytest.approx([1])
    assert accounts.cycle_table(result).empty
    assert key(accounts.bifurcation_account(result)) == ["stable", "unstable", "branch point"]


@pytest.mark.parametrize("vary", [None, ["h=0:1:0.1"], ["h=0.1"], ["h=0:1", "r=0:1"], ["h=1:0"]])
def test_a_bad_range_writes_nothing(vary, tmp_path):
    with pytest.raises(lattice.ModelError, match=r"LOW:HIGH|must rise"):
        bifurcate("rugumisa2012", vary, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
