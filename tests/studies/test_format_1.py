"""Work that the first release left unfinished keeps its batches, and is completed."""

import tarfile

import numpy as np
import pytest
import xarray as xr

import lattice
from support import DATA


@pytest.fixture
def stored(tmp_path):
    """A model, and for each study the checkpoint and the result that the first release made of it with seed 1."""
    with tarfile.open(DATA / "format-1" / "studies.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def flip_a_bit_of_the_header(path):
    path.write_bytes(path.read_bytes().replace(b"'<i4'", b"'<i0'", 1))


def same_replicas(first, second):
    return (first.density == second.density).all(["time", "patch", "species"])


@pytest.mark.parametrize(
    ("engine", "overrides", "replicas", "missing", "damaged"),
    [("lanes", {}, 330, (64, 128), (256, 320)), ("scalar", {"initial.map": np.eye(8)}, 80, (32, 64), (64, 80))],
)
def test_an_ensemble(stored, engine, overrides, replicas, missing, damaged):
    model, folder = lattice.load(stored / "stock.toml", overrides), stored / engine
    (folder / "batch-{}-{}.npz".format(*missing)).unlink()
    flip_a_bit_of_the_header(folder / "batch-{}-{}.npz".format(*damaged))
    resumed, whole = lattice.simulate(model, 4, 2, replicas, checkpoint=folder), lattice.open(f"{folder}.nc")
    assert (resumed.attrs["engine"], resumed.attrs["seed"]) == (engine, 1)
    redone = [*range(*missing), *range(*damaged)]
    xr.testing.assert_equal(*(runs.drop_sel(replica=redone).drop_vars("batch") for runs in (resumed, whole)))
    ends = [lattice.summarize(runs.density[redone, -1].sum(["patch", "species"])) for runs in (resumed, whole)]
    assert abs(ends[0]["mean"] - ends[1]["mean"]) < 4 * np.hypot(ends[0].stderr, ends[1].stderr)
    xr.testing.assert_identical(lattice.simulate(model, 4, 2, replicas, checkpoint=folder), resumed)


def test_a_sweep_on_both_engines(stored):
    for name in ("0-1-0-64", "1-0-32-64"):
        (stored / "sweep" / f"batch-{name}.npz").unlink()
    vary = {"max_effort": [1, 50], "h": ["1/2", 1]}
    resumed = lattice.sweep(lattice.load(stored / "stock.toml"), vary, 4, 2, 100, checkpoint=stored / "sweep")
    same = same_replicas(resumed, lattice.open(stored / "sweep.nc").assign_coords(h=[0.5, 1])).values
    assert same[0, 1, :64].mean() < 0.5
    same[0, 1, :64] = same[1, 0, 32:64] = True
    assert same.all()


@pytest.mark.parametrize(("lost", "kept"), [("none", 31), ("14-64-128", 14), ("5-0-32", 5)])
def test_a_quota_search_keeps_each_trial_whose_quota_can_be_known(stored, lost, kept):
    """After a batch that is lost, the quotas of later trials cannot be worked out."""
    (stored / "quota" / f"batch-{lost}.npz").unlink(missing_ok=True)
    question = {"time": 4, "every": 4, "risk": 0.2, "floor": 0.2, "replicas": 32, "checkpoint": stored / "quota"}
    model, whole = lattice.load(stored / "stock.toml"), lattice.open(stored / "quota.nc")
    resumed = lattice.safe_quota(model, **question).to_dataset()

    def trials(result):
        columns = (result[f"trial_{name}"].values.round(7) for name in ("quota", "replicas", "risk", "yield"))
        return set(zip(*columns, strict=True))

    assert len(trials(whole) & trials(resumed)) == kept
    assert float(resumed.quota) == pytest.approx(float(whole.quota), rel=0.1)
    xr.testing.assert_identical(lattice.safe_quota(model, **question).to_dataset(), resumed)
