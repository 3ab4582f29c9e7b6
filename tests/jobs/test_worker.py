import numpy as np
import pytest

from grids.config.gridfile import grid_from_program
from jobs.worker import NUMBER_FIELDS, Worker
from sweep.running.preparation import prepare

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


@pytest.mark.parametrize("costs", [[100, 300, 330, 400, 900], [900, 400, 100, 330, 300]])
def test_rows_that_only_have_dearer_wear_than_a_screened_one_are_what_they_are_alone(costs):
    axes = {"import_limit_kw": [0.8, 5], "discount_rate": [0.02, 0.05], "battery_cost_per_kwh": costs}
    fixed = {"start": "2010-07-08", "pv_capex_per_kwp": 900, "goal": "economic"}
    prepared = prepare(grid_from_program({"grid": axes | {"capex_per_kwh": [50, 70]} | fixed}))
    scenarios, sized = prepared.grid.expand(np.arange(40)), []

    class Counting(Worker):
        def size(self, site, params):
            sized.append(params)
            return super().size(site, params)

    together = Counting(prepared.setup).solve(scenarios, 60)
    alone = [Worker(prepared.setup).solve(row[None], 60) for row in scenarios]
    figures = [at for at, name in enumerate(NUMBER_FIELDS) if not name.startswith("solve")]
    np.testing.assert_array_equal(
        together.numbers[figures], np.hstack([each.numbers for each in alone])[figures]
    )
    assert together.texts["reason"] == tuple(each.texts["reason"][0] for each in alone)
    assert {"optimal", "uneconomic", "peak_only"} <= set(together.texts["status"])
    assert len(sized) < 40
