"""Which of three reserves of equal area allows the largest safe quota? Run `python best_reserve.py`."""

from pathlib import Path

import lattice

HERE = Path(__file__).parent
RESERVES = ("North-east bay", "West bay", "Open water")


def compare_reserves(cell: float = 250, time: float = 50, risk: float = 0.05, replicas: int = 256) -> str:
    """Print each reserve's safe quota, and return the name of the reserve with the largest."""
    quotas = {}
    for name in RESERVES:
        reserve = {"file": HERE / "reserves.geojson", "where": {"NAME": name}}
        model = lattice.load(HERE / "lake.toml", {"habitat.reserve": reserve, "habitat.cell": cell})
        quota = quotas[name] = lattice.safe_quota(model, "h", time, risk, seed=1, replicas=replicas)
        print(f"{name}: {quota.value:.3g} (95% interval {quota.low:.3g} to {quota.high:.3g})")
    best, second, _ = sorted(RESERVES, key=lambda name: -quotas[name].value)
    is_clear = quotas[best].low > quotas[second].high
    print(f"Best: {best}" + ("" if is_clear else f", but its interval overlaps that of {second}"))
    return best


if __name__ == "__main__":
    compare_reserves()
