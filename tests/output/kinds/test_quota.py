import pytest

import lattice
from support import declare
from support.figures import key, titled

# It collapses at once if h is above r, and otherwise never.
STOCK = """
species = ["N"]
parameters = { r = 1, h = 0 }
equations = { N = "100 * (r - h) * N * (1 - N)" }
initial = { N = 0.5 }
uncertain = { r = "uniform(0.5, 1.5)" }
"""


def test_every_closure_is_shown_and_the_nearest_named(told, small):
    found = lattice.safe_quota(small, time=3, risk=0.3, replicas=16, seed=1, closures="all").to_dataset()
    account = told(
        found.assign(
            quota=0.1,
            low=0.09,
            high=0.11,
            status="found",
            closure_quota=("closure", [float("inf"), float("nan"), 0.13, 0.09]),
        )
    )
    assert account.table["safe quota"].tolist() == ["0.1", "any quota", "none", "0.13", "0.09"]
    assert account.findings[-1] == "The block closure comes nearest to the lattice, 10% off."
    assert "block closure 0.09" in key(account.draw())


@pytest.mark.parametrize("vary", [None, {"initial.N": [0.3, 0.6]}])
def test_an_equation_model_has_neither_closures_nor_a_yield(vary, told, tmp_path):
    model, question = declare(tmp_path, STOCK), {"parameter": "h", "time": 1, "risk": 0.3, "replicas": 16, "seed": 1}
    account = told(lattice.quota_sweep(model, vary, **question) if vary else lattice.safe_quota(model, **question))
    said = " ".join([account.setting, *account.findings, account.table.to_string()])
    assert "N falls under 0.01" in said
    assert not [word for word in ("closure", "lattice", "yield", "nan") if word in said]
    assert "realised yield" not in titled(account.draw())
