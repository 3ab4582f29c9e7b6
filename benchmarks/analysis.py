"""`sweep analyze`, `query` and `report` on 100,000 rows and on a million: time, peak memory and report size.

The runs are real ones but for the answers, which a formula with seeded noise gives in place of the solver.
Each command is timed as a whole process.
"""

import sys
import tempfile
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.timing import Usage, figure, heading, measure_process
from grids.arrays import FloatArray
from grids.config.gridfile import grid_from_tables
from grids.grid import COLUMN
from jobs.worker import NUMBER_FIELDS, TEXT_FIELDS, Answers, Worker
from storage.folder import open_folder
from sweep.running.preparation import prepare
from sweep.running.runner import Options, execute

SQL = (
    "SELECT battery_cost_per_kwh, load, count(*), median(capacity_kwh), avg(savings) "
    "FROM results GROUP BY ALL ORDER BY ALL"
)
COMMANDS = {"analyze": (), "query": (SQL,), "report": ()}


class FormulaWorker(Worker):
    """No axis is idle, thanks to the noise, and one import limit in ten is infeasible."""

    def solve(self, scenarios: FloatArray, budget_s: float) -> Answers:
        cost, aging, limit_kw = (
            scenarios[:, COLUMN[name]]
            for name in ("battery_cost_per_kwh", "aging_coefficient", "import_limit_kw")
        )
        noise = np.random.default_rng(len(scenarios)).uniform(0.8, 1.2, (len(NUMBER_FIELDS), len(scenarios)))
        numbers = dict(zip(NUMBER_FIELDS, noise, strict=True))
        break_even, feasible = 0.0807 / aging, limit_kw > 0.35
        answered = np.where(feasible, 1.0, np.nan)
        numbers["capacity_kwh"] *= answered * np.where(cost < break_even, 15 * limit_kw, 2)
        numbers["savings"] *= answered * (1 - cost / break_even)
        numbers |= {"k_break_even_per_kwh": break_even, "k_threshold_per_kwh": 0.0936 / aging}
        status = np.where(feasible, np.where(cost < break_even, "optimal", "peak_only"), "infeasible")
        texts = dict.fromkeys(TEXT_FIELDS, (None,) * len(status)) | {"status": tuple(status.tolist())}
        return Answers(np.array(list(numbers.values())), texts, 1e-6 * len(status))


def make_run(folder: Path, rows: int) -> None:
    axes = {
        "battery_cost_per_kwh": {"from": 50, "to": 400, "count": rows // 10_000},
        "aging_coefficient": {"from": 1e-4, "to": 5e-4, "count": 5},
        "import_limit_kw": {"from": 0.3, "to": 1.2, "count": 10},
        "horizon_h": [24, 48, 72, 96],
        "start": {"from": date(2010, 7, 1), "to": date(2010, 7, 25)},
        "load": ["residential", "commercial"],
    }
    study = prepare(grid_from_tables({"grid": axes}, "benchmark", Path()))
    execute(study, open_folder(folder), Options(workers=0, worker_class=FormulaWorker))


def measure(folder: Path) -> dict[str, Usage]:
    program = str(Path(sys.executable).with_name("sweep"))
    return {name: measure_process([program, name, str(folder), *more]) for name, more in COMMANDS.items()}


def main() -> None:
    usages = []
    for rows in (100_000, 1_000_000):
        heading(f"{rows:,} rows, six axes")
        with tempfile.TemporaryDirectory() as scratch:
            make_run(Path(scratch), rows)
            usages.append(measure(Path(scratch)))
            report_mb = Path(scratch, "report.html").stat().st_size / 1e6
        for name, usage in usages[-1].items():
            figure(f"sweep {name}: time", f"{usage.seconds:.1f} s")
            figure(
                f"sweep {name}: peak memory", f"{usage.peak_mb:,.0f} MB", "under 600 MB", usage.peak_mb < 600
            )
        figure("report.html", f"{report_mb:.1f} MB", "under 10 MB", report_mb < 10)
    heading("Time for ten times the rows")
    for name in COMMANDS:
        growth = usages[1][name].seconds / usages[0][name].seconds
        figure(f"sweep {name}", f"{growth:.1f}x", "at most 10x", growth <= 10)


if __name__ == "__main__":
    main()
