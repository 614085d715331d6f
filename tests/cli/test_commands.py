"""The commands that simulate, as a user meets them."""

import html
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import lattice
from lattice.model.loading import preset_files
from support.command import lattice_command

FILES = ["figure.png", "report.html", "result.nc", "summary.csv"]
QUICK = ["--size", "10x14", "--time", "6", "--replicas", "16"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def listing(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_the_default_run_says_where_the_mean_field_is_wrong():
    finished = lattice_command("run", "rugumisa2012")
    said = " ".join(finished.out.split())
    assert "128 x 128, moore, periodic: 16,384 habitat sites, 8,192 in the reserve (50.0%)" in said
    assert re.search(
        r"mean field keeps what the lattice loses[^:]*: prey1 in the open patch \(.*?\) and predator", said
    )
    assert "The block closure comes nearest to the lattice" in said
    (folder,) = Path("results").iterdir()
    assert listing(folder) == FILES
    runs, summary = lattice.open(folder), pd.read_csv(folder / "summary.csv")
    assert (runs.sizes["replica"], runs.attrs["engine"]) == (256, "lanes")
    assert summary["mean"].values == pytest.approx(runs.density.mean("replica").values.ravel())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run rugumisa", "did you mean 'rugumisa2012'"),
        ("run rugumisa2012 --set kapa=0.1", "'kapa' = '0.1'; did you mean 'kappa'"),
        ("run rugumisa2012 --set r=-0.4", "r = -0.4"),
        ("run rugumisa2012 --set r=nan", "r = 'nan'"),
        ("run rugumisa2012 --set h=inf", "h = 'inf'"),
        ("run rugumisa2012 --set phi13=0.9", "phi13 = 0.9"),
        ("run rugumisa2012 --set initial.prey1=0.8", "initial.prey1 = 0.8"),
        ("run rugumisa2012 --set h", "must be NAME=VALUE"),
        ("run rugumisa2012 --set h=0 --set h=1", "h is given twice"),
        ("run rugumisa2012 --size 2x9", "count a neighbour twice"),
        ("run rugumisa2012 --replicas 0", "replicas = 0"),
        ("run rugumisa2012 --replicas 1000000000000000000", "replicas"),
        ("sweep sir --vary gamma=1,2 --replicas 1000000000000000000", "replicas"),
        ("quota rugumisa2012 --replicas 1000000000000000000", "replicas"),
        ("run sir --times 1,2 --time 5", "give one or the other"),
        ("run sir --times 1,soon", "times = 'soon'"),
        ("run rugumisa2012 --replicas many", "'many'"),
        ("run rugumisa2012 --replica 3", "--replicas"),
        ("run wasike2024", "use `lattice solve`"),
        ("quota wasike2024", "use `lattice solve`"),
        ("quota sir", "no harvest"),
        ("quota rugumisa2012 --vary h=0,1", "cannot be varied"),
        ("sweep sir --size 8 --vary habitat.size=4,6", "both set and varied"),
        ("sweep wasike2024 --vary m=0,0.5 --engine bogus", "engine = 'bogus'"),
        ("run sir --snapshot-replicas 1", "no effect without snapshots"),
        ("quota rugumisa2012 --vary habitat.reserve=0,1", "at habitat.reserve = 1.0: patch = 'open' has no sites"),
        ("sweep rugumisa2012", "--vary"),
        ("sweep rugumisa2012 --vary h=0:1:0", "step of 0"),
        ("bifurcate rugumisa2012", "LOW:HIGH once"),
        ("bifurcate rugumisa2012 --vary h=0:1 --vary r=0:1", "LOW:HIGH once"),
        ("bifurcate rugumisa2012 --vary h=0:1:0.1", "LOW:HIGH, with no step"),
        ("bifurcate rugumisa2012 --vary h=0.1", "LOW:HIGH"),
        ("bifurcate rugumisa2012 --vary h=1:0", "must rise"),
        ("critical contact-process", "LOW:HIGH once"),
        ("extinction wasike2024", "needs a lattice model"),
        ("advise rugumisa2012", "--options"),
        ("advise rugumisa2012 --options 0,much", "options = 'much'"),
        ("plot absent.nc", "does not exist"),
    ],
)
def test_bad_input_gets_one_line_and_nothing_is_written(arguments, message):
    finished = lattice_command(*arguments.split(), "--out", "out")
    (line,) = finished.err.splitlines()
    assert message in line
    assert (finished.code, listing(".")) == (2, [])


def test_an_earlier_result_is_kept_unless_asked():
    command = ["run", "contact-process", *QUICK, "--out", "out"]
    lattice_command(*command)
    first = Path("out/result.nc").read_bytes()
    assert "is kept" in lattice_command(*command).out
    refused = lattice_command(*command, "--set", "lambda=1/16")
    assert (refused.code, "--overwrite" in refused.err) == (2, True)
    assert Path("out/result.nc").read_bytes() == first
    assert lattice_command(*command, "--set", "lambda=1/16", "--overwrite").code == 0
    assert lattice.load(lattice.open("out")).parameters["lambda"] == 0.0625


def test_the_report_stands_alone_and_its_command_repeats_the_run():
    Path("<i>.toml").write_text('extends = "contact-process"\ndescription = "<script>alert(1)</script>"')
    lattice_command("run", "<i>.toml", *QUICK, "--out", "first")
    page = Path("first/report.html").read_text(encoding="utf-8")
    assert not re.search(r"<script|<i>|(src|href)=\"(?!data:)", page)
    command = shlex.split(html.unescape(re.search(r"<pre>(lattice .*)</pre>", page)[1]))
    assert lattice_command(*command[1:], "--out", "again").code == 0
    xr.testing.assert_equal(lattice.open("first"), lattice.open("again"))


@pytest.mark.parametrize(
    ("arguments", "rows", "said"),
    [
        (
            "sweep rugumisa2012 --vary h=0.2:0.3:0.025 --vary habitat.reserve=0.1,0.5",
            10 * 6,
            "yield is highest",
        ),
        ("sweep sir --vary lambda=1:7:1 --vary gamma=1:7:1", 49 * 6, "R ends between"),
        ("sweep predator-prey --vary habitat.layout=strip,block --method pair", 2 * 4, "pair closure"),
        ("quota rugumisa2012 --risk 0.3", None, "The safe quota is h = "),
        ("quota rugumisa2012 --risk 0.3 --floor 0.9", 1, "Even a quota of 0 fails"),
        ("quota rugumisa2012 --risk 0.3 --patch reserve", None, "No quota fails"),
        ("quota rugumisa2012 --risk 0.3 --vary habitat.reserve=0.2,0.5", 2, "The safe quota runs from"),
        ("run contact-process --set habitat.neighbourhood=line --time 0", 2, "at time"),
    ],
)
def test_each_study_writes_its_files(arguments, rows, said):
    command, model, *rest = arguments.split()
    finished = lattice_command(command, model, *QUICK, *rest, "--seed", "1", "--out", "out")
    assert said in finished.out
    assert listing("out") == FILES
    assert rows is None or len(pd.read_csv("out/summary.csv")) == rows


@pytest.mark.long
def test_the_analyses_write_their_files_and_can_be_redrawn():
    for arguments, said, extra in (
        ("bifurcate wasike2024 --vary sigma=0.5:1.5", "1.1171895", ["cycles.csv", "points.csv"]),
        ("equilibria akugizibwe2010", "stable focus", []),
        ("solve rugumisa2012-ode --set h=0.025", "through zero at time 12.095", []),
    ):
        assert said in lattice_command(*arguments.split(), "--out", "out", "--overwrite").out
        assert listing("out") == sorted(FILES + extra)
        assert lattice.plot(lattice.open("out")).axes


def test_a_users_own_files_in_the_checkpoint_folder_stay():
    Path("checkpoint").mkdir()
    Path("checkpoint/notes.txt").write_text("mine")
    assert lattice_command("run", "sir", *QUICK, "--out", ".").code == 0
    assert listing("checkpoint") == ["notes.txt"]


def test_a_sweep_of_an_equation_model_reports_collapse():
    finished = lattice_command("sweep", "rugumisa2012-ode", "--vary", "h=0,0.025", "--out", "out")
    assert "At 1 of 2 points a variable was driven through zero" in finished.out


def test_plot_redraws_a_result_in_each_format():
    lattice_command("run", "contact-process", *QUICK, "--snapshots", "0:6:2", "--out", "out")
    assert lattice_command("plot", "out").code == 0
    assert lattice_command("plot", "out/result.nc", "--format", "SVG", "--format", "pdf").code == 0
    starts = {"png": b"\x89PNG", "gif": b"GIF8", "svg": b"<?xm", "pdf": b"%PDF"}
    assert {suffix: Path(f"out/result.{suffix}").read_bytes()[:4] for suffix in starts} == starts
    assert "--overwrite" in lattice_command("plot", "out").err


def test_a_result_can_stand_for_its_model():
    lattice_command("run", "sir", *QUICK, "--set", "gamma=2", "--out", "out")
    assert lattice_command("solve", "out", "--out", "solved").code == 0
    assert lattice.load(lattice.open("solved")) == lattice.load(lattice.open("out"))


def test_one_replica_does_not_pass_for_agreement():
    said = lattice_command("run", "sir", "--size", "8", "--time", "2", "--replicas", "1", "--seed", "1").out
    assert "1 replica on" in said
    assert "More replicas are needed" in said


def test_models_lists_and_prints_presets():
    assert [line.split()[0] for line in lattice_command("models").out.splitlines()] == list(preset_files())
    Path("copy.toml").write_text(lattice_command("models", "sir").out)
    assert lattice.load("copy.toml") == lattice.load("sir")


def test_a_run_on_a_real_lake_writes_its_map_and_its_zones():
    pytest.importorskip("rasterio")
    lake = Path(__file__).parents[2] / "examples" / "lake" / "lake.toml"
    said = lattice_command("run", lake, "--set", "habitat.cell=1500", *QUICK[2:], "--occupancy", "--out", "out").out
    assert listing("out") == sorted([*FILES, "occupancy.tif", "zone-densities.csv"])
    assert "in the zone 'shallows'" in said
    start = pd.read_csv("out/zone-densities.csv").query("time == 0 and species == 'prey1'")
    assert start.sites.sum() == lattice.open("out").sites.sum()
    assert (start["share of zone"] * start.sites).sum() / start.sites.sum() == pytest.approx(start["mean"].sum())


@pytest.mark.parametrize(
    "command", ["run --replicas 2", "solve", "sweep --vary lambda=2,3 --replicas 2 --snapshots 10"]
)
def test_records_can_be_at_any_times(command):
    name, *rest = command.split()
    assert (
        lattice_command(name, "contact-process", "--size", "6", "--times", "log:0.1:10:3", *rest, "--out", "out").code
        == 0
    )
    result = lattice.open("out")
    assert result.time.values.tolist() == [0.1, 1, 10]
    assert ("snapshot" in result) == (name == "sweep")


def test_a_table_that_was_read_gets_one_line():
    Path("rain.csv").write_text("year,rain,note\n2001,2,1\n2002,3,1\n2003,4,1\n")
    Path("wet.toml").write_text('extends = "contact-process"\nvarying.lambda = { file = "rain.csv", column = "rain" }')
    (line,) = lattice_command("solve", "wet.toml", "--time", "2").err.splitlines()
    assert line.startswith("Read 'rain.csv'")


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "kind"),
    [
        ("critical contact-process --vary lambda=1:2.5 --precision 0.2", "critical-point"),
        ("extinction contact-process --size 4 --precision 0.5", "extinction"),
        ("reference rugumisa2012 --size 8 --time 20", "reference-points"),
        ("advise rugumisa2012 --size 8 --options 0:0.02:0.01 --time 3 --replicas 16", "advice"),
    ],
)
def test_each_assessment_writes_its_files(arguments, kind):
    finished = lattice_command(*arguments.split(), "--seed", "1", "--out", "out")
    assert finished.code == 0, finished.err
    assert set(FILES) <= set(listing("out"))
    assert (lattice.open("out").attrs["kind"], lattice.open("out").attrs["seed"]) == (kind, 1)


@pytest.mark.long
def test_a_fits_folder_is_projected_by_advise_reference_and_quota_and_by_no_other_command():
    Path("stock.toml").write_text(
        'species = ["N"]\nparameters = { r = 2, C = 0 }\nequations.N = "r * N * (1 - N) - C"\ninitial.N = 0.1'
    )
    Path("census.csv").write_text("year,N\n2000,0.1\n2002,0.233\n2004,0.45\n2006,0.69\n")  # r = 0.5
    lattice_command(
        "fit", "stock.toml", "census.csv", "--vary", "r=0.1:1", "--draws", "100", "--seed", "1", "--out", "fit"
    )
    lattice_command("reference", "fit", "--parameter", "C", "--out", "points")
    assert float(lattice.open("points").msy) == pytest.approx(0.5 / 4, rel=0.05)
    lattice_command("advise", "fit", "--parameter", "C", "--options", "0,0.2", "--replicas", "32", "--out", "advice")
    assert "status.csv" in listing("advice")
    assert "projection.toml" in lattice_command("advise", "fit", "--options", "0", "--set", "r=1").err
    lattice_command("quota", "fit", "--parameter", "C", "--time", "5", "--risk", "0.3", "--out", "quota")
    assert "r" in lattice.load(lattice.open("quota")).forcing.names
    with pytest.warns(UserWarning, match="before fitting"):
        lattice_command("solve", "fit", "--time", "1")
