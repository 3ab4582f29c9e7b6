"""What one more scenario costs on Ray, beside Algorithm 2 written the plain way."""

import tempfile
import time
from statistics import median
from typing import Any, NamedTuple

import polars as pl

import sweep
from benchmarks.plain import plain_capacity_kwh
from benchmarks.timing import figure, heading
from storage.runs import open_run
from sweep.running.solver import RunSolver

Tables = dict[str, Any]

SITES = {"horizon_h": [24, 48, 96], "load": ["residential", "commercial"]}
AXES = {
    "battery_cost_per_kwh": [50, 100, 150, 200],
    "aging_coefficient": [1e-4, 2e-4, 3e-4],
    "import_limit_kw": [0.8, 0.9, 1.0],
}
FACTORS = {
    "battery_cost_per_kwh": {"min": 50, "max": 150},
    "aging_coefficient": {"min": 1e-4, "max": 3e-4},
    "battery_efficiency": {"min": 0.88, "max": 0.96},
    "import_limit_kw": {"min": 0.8, "max": 1.0},
}
PLAIN_EACH_HORIZON = 4


def cartesian(last_start: str) -> Tables:
    return {"grid": SITES | AXES | {"start": {"from": "2010-05-01", "to": last_start}}}


def sobol(n: int) -> Tables:
    return {
        "grid": SITES | {"start": "2010-07-08"},
        "sample": {"design": "sobol", "n": n, "factors": FACTORS},
    }


class Timing(NamedTuple):
    seconds: float
    scenarios: int
    sizing_s: float
    """Inside the workers' sizers. The same solves take longer if a busy core slows the other."""

    def one_more_s(self, small: "Timing") -> float:
        """The difference of two whole runs, so all is counted but Ray's start and the imports."""
        return (self.seconds - small.seconds) / (self.scenarios - small.scenarios)


def timed_run(tables: Tables, workers: int, out: str | None = None) -> Timing:
    started = time.perf_counter()
    rows = sweep.run(tables, out=out, workers=workers)
    if not (rows["solves"] > 0).all() or rows["capacity_kwh"].has_nulls():
        raise SystemExit("Not every scenario needed solving, so the comparison would flatter us.")
    return Timing(time.perf_counter() - started, rows.height, float(rows["solve_seconds"].sum()))


def small_run(tables: Tables, workers: int) -> Timing:
    """The quicker of two, since the first also pays for imports."""
    return min(timed_run(tables, workers) for _ in range(2))


def plain_s(out: str) -> float:
    """The mean over a seeded draw from a finished run, whose sizes it must confirm."""
    with open_run(out) as run:
        rows, replayer = run.scan().collect(), RunSolver(run)
    drawn = pl.concat(group.sample(PLAIN_EACH_HORIZON, seed=1) for group in rows.partition_by("horizon_h"))
    scenarios = [replayer.scenario(row) for row in drawn.iter_rows(named=True)]
    plain_capacity_kwh(scenarios[0].site, scenarios[0].params, scenarios[0].search)  # Its imports.
    started = time.perf_counter()
    sizes_kwh = [plain_capacity_kwh(each.site, each.params, each.search) for each in scenarios]
    seconds = (time.perf_counter() - started) / len(scenarios)
    worst_kwh = max(abs(drawn["capacity_kwh"] - pl.Series(sizes_kwh)))
    figure("largest difference in size from the plain way", f"{worst_kwh:.3f} kWh")
    return seconds


def compare(title: str, small: Tables, large: Tables, target: int) -> None:
    heading(title)
    base = small_run(small, 1)
    with tempfile.TemporaryDirectory() as out:
        ours_s = timed_run(large, 1, out).one_more_s(base)
        theirs_s = plain_s(out)
    figure("the plain way, one scenario", f"{theirs_s * 1e3:,.0f} ms")
    figure("sweep on one Ray worker, one more scenario", f"{ours_s * 1e3:.3f} ms")
    figure("ratio", f"1/{theirs_s / ours_s:,.0f}", f"1/{target}", theirs_s / ours_s >= target)


def two_workers(small: Tables, large: Tables) -> None:
    """In alternating runs, because a shared machine's speed drifts by more than the margin."""
    heading("Two workers against one")
    one_base, two_base, gains = small_run(small, 1), small_run(small, 2), []
    for _ in range(3):
        one, two = timed_run(large, 1), timed_run(large, 2)
        gains.append(one.one_more_s(one_base) / two.one_more_s(two_base))
        figure(
            f"with the solves themselves {two.sizing_s / one.sizing_s:.2f} times as long",
            f"{gains[-1]:.2f} times",
        )
    figure("median", f"{median(gains):.2f} times", "1.6", median(gains) >= 1.6)


def main() -> None:
    small = cartesian("2010-05-01")
    compare("A Cartesian grid of 24, 48 and 96 h scenarios", small, cartesian("2010-09-30"), 400)
    compare("A Sobol design over K, Z, D and the efficiency", sobol(4), sobol(512), 100)
    two_workers(small, cartesian("2010-07-31"))


if __name__ == "__main__":
    main()
