"""`critical_point` on models whose thresholds are known, and its search on a known curve."""

import math

import numpy as np
import pytest
import xarray as xr

import lattice
from lattice import AssumptionWarning, ModelError
from lattice.output.plot import report_of
from lattice.studies.critical.experiments import Stage, Trial
from lattice.studies.critical.point import _differ
from lattice.studies.critical.search import FOUND, Crossing, Search, Threshold

SQUARE = 1.6488
CONTACT = lattice.load("contact-process")


def rough(model, parameter="lambda", bounds=(1, 2.5), **options):
    return lattice.critical_point(model, parameter, bounds, **{"precision": 0.1, "seed": 1, "closures": []} | options)


@pytest.fixture(scope="module")
def found():
    return rough(CONTACT, precision=0.03, closures=["mean-field", "pair"])


def test_the_interval_holds_the_published_rate(found):
    assert found["low"] < SQUARE < found["high"]


def test_the_interval_is_as_narrow_as_asked(found):
    assert found["high"] - found["low"] <= 2 * 0.03 * found["value"]


def test_the_closures_have_their_exact_thresholds(found):
    assert found["closure_value"].values == pytest.approx([1, 4 / 3], rel=1e-5)


def test_the_contact_process_does_not_depend_on_its_start(found):
    assert not found["depends_on_start"]


def test_the_report_survives_a_file(found, tmp_path):
    lattice.save(found, tmp_path / "result.nc")
    report = report_of(lattice.open(tmp_path / "result.nc"))
    assert "A persists above lambda = 1.6" in report.findings[0]
    assert len(report.draw().axes) == 3


def test_a_death_rate_has_its_threshold_on_the_other_side():
    model = lattice.load({"extends": "contact-process", "parameters": {"death": 1}, "rules": {"A -> empty": "death"}})
    death = rough(model, "death", (0.5, 2))
    assert not death["persists_above"]
    assert death["low"] < 2 / SQUARE < death["high"]


@pytest.mark.parametrize(("bounds", "status"), [((0.2, 1.2), "dies out"), ((2.5, 3), "persists")])
def test_bounds_that_hold_no_threshold_are_named(bounds, status):
    with pytest.warns(AssumptionWarning, match=f"no threshold .* {status} throughout"):
        none = rough(CONTACT, bounds=bounds, closures="mean-field")
    assert none["status"] == status
    assert np.isnan(none["value"])
    assert lattice.plot(none).axes


def test_a_search_goes_on_from_its_checkpoint_whatever_the_workers(tmp_path):
    first = rough(CONTACT, checkpoint=tmp_path, workers=2)
    for batch in sorted(tmp_path.glob("batch-*"))[::8]:
        batch.unlink()
    xr.testing.assert_identical(rough(CONTACT, checkpoint=tmp_path, workers=1, seed=None), first)


@pytest.mark.parametrize(("founders", "differ"), [(7.7, True), (5.2, False)])
def test_a_wide_interval_does_not_hide_that_founders_need_far_more(founders, differ):
    def threshold(value, low, high):
        crossing = Crossing(Stage(2, (128, 128), 1), value, value - 0.1, value + 0.1, True)
        return Threshold(FOUND, value, low, high, (crossing,))

    assert _differ(threshold(4.65, 4.3, 5), threshold(founders, 4.9, 10.6)) == differ


@pytest.mark.long
def test_an_allee_effect_has_a_threshold_for_each_start():
    rules = {"empty -> A": "b * near(A)^2", "A -> empty": 1}
    tables = {"species": ["A"], "parameters": {"b": 5}, "rules": rules, "initial": {"A": 0.5}}
    model = lattice.load(tables | {"habitat": {"neighbourhood": "box(2)"}})
    with pytest.warns(AssumptionWarning, match="depends on the start"):
        allee = rough(model, "b", (2, 30), closures="mean-field")
    assert allee["stage_start"][-1] == "sparse"
    assert allee["start_high"].sel(start="full") < allee["stage_low"][-1]
    # With a binomial count of 24, births come at b (1 - A) A (1 + 23 A) / 24, which folds and invades at these.
    assert allee["closure_start_value"].values.ravel() == pytest.approx([23 / 6, 24], rel=1e-3)


@pytest.mark.long
def test_stages_of_one_species_die_out_together():
    rules = {"A + empty -> A + J": "lambda", "J -> A": 100, "A -> empty": 1}
    model = CONTACT.replace(
        {"species": ["J", "A"], "rules.A + empty -> A + A": 0} | {f"rules.{k}": v for k, v in rules.items()}
    )
    staged = rough(model, species="A", closures="mean-field")
    assert staged["closure_value"].item() == pytest.approx(1, rel=1e-4)
    assert staged["low"] < SQUARE * 1.01 < staged["high"]


@pytest.mark.parametrize(
    ("model", "arguments", "cause"),
    [
        (CONTACT, {"parameter": "lamda"}, "did you mean 'lambda'"),
        (CONTACT, {"bounds": (2, 1)}, "lambda"),
        (CONTACT, {"bounds": (-1, 2)}, "not negative"),
        (CONTACT, {"precision": 5}, "give 0.01 for 1%"),
        (CONTACT, {"species": "B"}, "unknown species"),
        (lattice.load("sir"), {}, "say which must persist"),
        (lattice.load("wasike2024"), {}, "needs a lattice model"),
        (CONTACT.replace({"rules.empty -> A": 0.01}), {}, "never dies out"),
        (CONTACT.replace({"varying.lambda": "lambda * lognormal(1, 0.2)"}), {}, "draws its rates"),
        (CONTACT.replace({"varying.lambda": "lambda * (1 + sin(time))"}), {}, "follow the clock"),
        (CONTACT.replace({"habitat.mask": np.tri(8)}), {}, "habitat.mask fixes the habitat"),
    ],
)
def test_refusals_name_their_cause(model, arguments, cause):
    with pytest.raises(ModelError, match=cause):
        rough(model, **arguments)


class KnownCurve:
    """An experiment whose pseudo-critical points near 2 from below, each `ratio` times as far off as the last."""

    exponent, step_ratio = -0.45, 0.34

    def __init__(self, ratio, seed):
        self.ratio, self.random, self.trials = ratio, np.random.default_rng(seed), []

    def stage(self, number, value):
        return Stage(number, (1, 1), 1)

    def run(self, stage, values, replicas):
        error, crossing = 0.5 / math.sqrt(replicas), 2 - 0.3 * self.ratio**stage.number
        excesses = [0.45 * -math.expm1(min(3**stage.number * 3 * (crossing - value), 50)) for value in values]
        trials = [
            Trial("full", stage, value, replicas, np.zeros(1), 0, self.random.normal(excess, error), error, 1)
            for value, excess in zip(values, excesses, strict=True)
        ]
        self.trials += trials
        return trials


@pytest.mark.parametrize("ratio", [0.2, 0.35, 0.5])
def test_the_interval_allows_for_the_steps_still_to_come(ratio):
    answers = [Search(KnownCurve(ratio, seed), (1, 3), 0.01, math.inf).run() for seed in range(100)]
    assert np.mean([answer.low <= 2 <= answer.high for answer in answers]) >= 0.95
    last = [answer.crossings[-1] for answer in answers]
    assert ratio < 0.5 or np.mean([crossing.low <= 2 <= crossing.high for crossing in last]) < 0.9
