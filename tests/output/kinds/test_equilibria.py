import lattice
from support import declare
from support.figures import key


def test_each_is_listed_with_its_stability(told):
    account = told(lattice.equilibria(lattice.load("wasike2024")).to_dataset(2))
    assert account.summary.stable.tolist() == [False] * 5 + [True]
    assert {"stable", "unstable", "from the model's start"} <= set(key(account.draw()))


def test_there_may_be_none(told, tmp_path):
    account = told(
        lattice.equilibria(declare(tmp_path, 'species = ["x"]\n[equations]\nx = "1"\n[initial]\nx = 1')).to_dataset(2)
    )
    assert account.findings == ["Found 0 non-negative equilibria."]
    assert "stable" not in key(account.draw())


def test_a_run_may_end_where_nothing_is_strictly_stable(told, tmp_path):
    model = declare(tmp_path, 'species = ["x"]\n[equations]\nx = "-x^2"\n[initial]\nx = 1')
    account = told(lattice.equilibria(model).to_dataset(2).assign_attrs(notes="One.\nTwo."))
    assert "a run may end" in account.findings[0]
    assert account.findings[-2:] == ["One.", "Two."]
