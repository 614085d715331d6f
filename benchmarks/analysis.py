"""How long `equilibria` and one `bifurcations` take on each preset under the mean field, and with finer closures."""

from time import perf_counter

from lattice import bifurcations, equilibria, load

# For each preset, its harvest (or else its main rate), over a range that holds its thresholds.
SCANS = {
    "akugizibwe2010": ("E", (0, 2.5)),
    "contact-process": ("lambda", (0, 3)),
    "predator-prey": ("h", (0, 0.3)),
    "rugumisa2012": ("h", (0, 0.12)),
    "rugumisa2012-ode": ("h", (0, 0.12)),
    "sir": ("lambda", (0, 8)),
    "ssematimba2019": ("h", (0, 0.3)),
    "tirfe2023": ("M", (0, 4)),
    "wasike2024": ("sigma", (0, 2.5)),
}


def measure() -> dict[str, dict[str, float]]:
    """Seconds for each function, by preset. They include compiling a model's equations, but not imports."""
    equilibria(load("contact-process"))  # imports
    seconds = {}
    cases = [(name, "mean-field") for name in SCANS] + [("rugumisa2012", "pair"), ("rugumisa2012", "block")]
    for name, closure in cases:
        model, label = load(name), name if closure == "mean-field" else f"{name}, {closure}"
        start = perf_counter()
        equilibria(model, closure)
        middle = perf_counter()
        bifurcations(model, *SCANS[name], closure)
        seconds[label] = {"equilibria": middle - start, "bifurcations": perf_counter() - middle}
    return seconds
