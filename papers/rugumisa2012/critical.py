"""The predator death rate above which predators die out: on the lattice, and by each closure."""

from pathlib import Path

from matplotlib.figure import Figure

import lattice
from lattice.meanfield.closures import CLOSURES
from lattice.output.drawing import style
from papers.rugumisa2012.decay import DECAY, Decay, Estimate, decay_around, predators, rough_rate
from papers.tables import Table

# Side and time. The last is a check on size; the one before it gives the answer.
_STAGES = ((64, 800), (128, 3200), (256, 12800), (128, 12800))
_PREY = {"prey 1": ("r", "beta13", "phi13", "mu1"), "prey 2": ("s", "beta23", "phi23", "mu2")}


def one_prey(prey: str) -> lattice.Model:
    table = lattice.load("rugumisa2012").parameters
    rates = {ours: table[theirs] for ours, theirs in zip(("birth", "beta", "phi", "mu"), _PREY[prey], strict=True)}
    return lattice.load(Path(__file__).with_name("one_prey.toml"), rates | {"kappa": table["kappa"]})


def closure_rate(model: lattice.Model, method: str) -> float:
    """The death rate at which a closure's last equilibrium with predators meets the one without."""
    phi = model.parameters["phi"]
    points = lattice.bifurcations(model, "kappa", (phi / 3, 1.5 * phi), method).points
    return max(point.value for point in points if point.kind == "branch" and point.involves_stable)


def approach(model: lattice.Model, seed: int) -> list[Decay]:
    """Each stage runs round the estimate of the one before."""
    guess, stages = rough_rate(model, model.parameters["phi"], *_STAGES[0], seed), []
    for number, (size, time) in enumerate(_STAGES, 1):
        stages.append(decay_around(model, guess, size, time, seed + 100 * number))
        guess = stages[-1].by_exponent().value
    return stages


def widened(best: Estimate, shorter: Estimate, smaller: Estimate) -> Estimate:
    """`best`, with its interval widened by the shifts that less time and less space bring."""
    allowance = abs(best.value - shorter.value) + abs(best.value - smaller.value)
    return Estimate(best.value, best.low - allowance, best.high + allowance)


def run(out: Path) -> list[Table]:
    answers, steps, finals, rates = [], [], {}, []
    for number, prey in enumerate(_PREY, 1):
        model = one_prey(prey)
        stages = approach(model, seed=1000 * number)
        _, shorter, best, smaller = (stage.by_exponent() for stage in stages)
        closures = [f"{closure_rate(model, method):.5f}" for method in CLOSURES]
        answers.append([prey, _interval(widened(best, shorter, smaller)), *closures])
        steps += [
            [prey, str(one.size), f"{one.time:g}", _interval(one.by_exponent()), _straightness(one)] for one in stages
        ]
        finals[prey] = stages[2]
        rates.append(best.value)
    style.save_figure(_figure(finals), out / "critical-rate.png")
    return [
        Table("critical rate", ["Food", "Lattice", *CLOSURES], answers),
        Table("critical stages", ["Food", "Side", "Time", "By exponent", "By straightness"], steps),
        _with_both_prey(*rates),
    ]


def _with_both_prey(first: float, second: float) -> Table:
    """Whether the threshold of prey 1 or of prey 2 governs a habitat that starts with both."""
    model, rows = lattice.load("rugumisa2012", {"h": 0}), []
    size, time = _STAGES[-1]
    cases = {"2% below that of prey 1": 0.98 * first, "midway between the two": (first + second) / 2}
    for seed, (name, rate) in enumerate(cases.items()):
        density = predators(model, rate, size, time, seed)
        means = density.mean("replica").sel(time=[time / 16, time / 4, time])
        alive = density.sel(time=time) > 0
        rows.append([f"{rate:.4f}, {name}", *(f"{mean:.4f}" for mean in means), f"{int(alive.sum())} of {alive.size}"])
    times = [f"Predators at t = {time / part:g}" for part in (16, 4, 1)]
    return Table("both prey", ["kappa", *times, "Runs that keep them"], rows)


def _straightness(decay: Decay) -> str:
    found = decay.by_straightness()
    return _interval(found) if all(map(decay.covers, found)) else "not within the rates tried"


def _interval(estimate: Estimate) -> str:
    return "{:.5f} ({:.5f} to {:.5f})".format(*estimate)


@style.styled
def _figure(finals: dict[str, Decay]) -> Figure:
    figure = style.new_figure(2.7)
    for axes, (prey, decay) in zip(figure.subplots(1, 2, sharey=True), finals.items(), strict=True):
        scaled = (decay.density * decay.density.time**DECAY).isel(time=slice(1, None))
        for one, colour in zip(scaled, style.colours(len(scaled)), strict=True):
            summary = lattice.summarize(one)
            axes.plot(one.time, summary["mean"], color=colour)
            axes.fill_between(one.time, summary.low, summary.high, color=colour, alpha=0.2, linewidth=0)
            end = (decay.time, float(summary["mean"][-1]))
            axes.annotate(f"{float(one.kappa):.5f}", end, (3, 0), textcoords="offset points", va="center", size=7)
        title = f"On {prey}, {decay.size} by {decay.size}, at five values of kappa"
        axes.set(xscale="log", xlabel="time t", title=title, xlim=(None, 2 * decay.time))
    figure.axes[0].set_ylabel(rf"predator density $\times\ t^{{{DECAY}}}$", parse_math=True)
    return figure
