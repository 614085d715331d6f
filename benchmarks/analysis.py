"""How long `equilibria` and one `bifurcations` take on each preset, under the mean field."""

import json
from importlib import import_module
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
    import_module("lattice.meanfield.equations")
    seconds = {}
    for name, scan in SCANS.items():
        model = load(name)
        start = perf_counter()
        equilibria(model)
        middle = perf_counter()
        bifurcations(model, *scan)
        seconds[name] = {"equilibria": middle - start, "bifurcations": perf_counter() - middle}
    return seconds


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
