import numpy as np
import pandas as pd
import pytest

from support import declare

LOGISTIC = """
species = ["Fish"]
[parameters]
r = 0.5
K = 100
h = 0
idle = 1
[equations]
Fish = "r * Fish * (1 - Fish / K) - h + 0 * idle"
[initial]
Fish = 10
"""


@pytest.fixture(scope="module")
def logistic(tmp_path_factory):
    return declare(tmp_path_factory.mktemp("model"), LOGISTIC)


@pytest.fixture(scope="module")
def survey():
    """Twenty years of `logistic`, with noise of 5%."""
    times = np.arange(20)
    fish = 100 / (1 + 9 * np.exp(-0.5 * times)) * np.random.default_rng(1).lognormal(0, 0.05, 20)
    return pd.DataFrame({"year": 2000 + times, "fish": fish})
