from itertools import product

import polars as pl

from sweep.reporting.page import excerpt
from sweep.sensitivity.findings import CellTable


def table(costs):
    rows = pl.DataFrame(
        product(range(costs), ("a", "b"), (1.0, None)), ("cost", "load", "limit"), orient="row"
    )
    size = 10 * pl.col("cost") + 3 * (pl.col("load") == "b") + pl.col("limit").fill_null(2)
    return CellTable(rows.with_columns(size=size), ("cost", "load", "limit"), ())


def test_few_cells_are_all_shown():
    shown = excerpt(table(3), "size", None)
    assert (len(shown.rows), shown.held) == (12, {})


def test_the_axis_that_matters_least_is_held_at_the_base_case():
    shown = excerpt(table(5), "size", {"cost": 0, "load": "a", "limit": None})
    assert (shown.held, shown.axes, shown.total) == ({"limit": None}, ("cost", "load"), 20)
    assert shown.rows["size"].to_list() == [2, 5, 12, 15, 22, 25, 32, 35, 42, 45]


def test_one_long_axis_is_thinned_over_its_whole_range():
    costs = excerpt(table(1000), "size", None).rows["cost"]
    assert len(costs) <= 36
    assert costs[0] == 0
    assert costs[-1] > 950
