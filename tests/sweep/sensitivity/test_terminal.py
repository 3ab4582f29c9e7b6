import re

import numpy as np
import pytest

from sweep.sensitivity.api import sensitivity_table
from sweep.sensitivity.terminal import findings_text

AXES = [
    "battery_cost_per_kwh = [100, 200, 300]",
    'load = ["a", "b"]',
    'inverter_kw = ["none", 1]',
    "curtailment = [true, false]",
    "aging_coefficient = { from = 1e-4, to = 9e-4, count = 17 }",
]
WHERES = [None, None, "scenario_index % 3 = 0", "scenario_index = 0", "load != 'b'"]


@pytest.mark.parametrize("seed", range(48))
def test_any_small_run_can_be_told_and_stored(made_run, findings, seed):
    generator = np.random.default_rng(seed)
    text = "[grid]\n" + "\n".join(generator.permutation(AXES)[: generator.integers(4)])
    if design := ["", "sobol", "morris", "lhs"][seed % 4]:
        factors = generator.permutation(["pv_scale", "load_scale"])[: generator.integers(1, 3)]
        text += f'\n[sample]\ndesign = "{design}"\nn = {generator.choice([2, 8])}\n'
        text += "".join(f"factors.{name} = {{ min = 1, max = 2 }}\n" for name in factors)

    def column(count):
        values = generator.choice([0.0, 1.0, -3.0], count, p=generator.dirichlet([0.5] * 3))
        return np.where(generator.random(count) < generator.choice([0, 0, 0, 0.2, 1]), np.nan, values)

    names = ("capacity_kwh", "savings", "k_break_even_per_kwh", "k_threshold_per_kwh")
    folder = made_run(text, lambda rows: {name: column(len(rows["start"])) for name in names})
    found = findings(folder, outputs=names[:2], where=generator.choice(WHERES))
    assert not re.search(r"\b(nan|inf|None)\b", findings_text(found, 100))
    indices = sensitivity_table(found).filter(output="savings", measure=found.outputs[1].ranked_by)
    assert indices["value"].null_count() == 0
    assert indices.is_empty() or not found.outputs[1].missing


def test_a_long_table_of_cells_is_printed_as_ranges_along_the_axis_that_matters(made_run, findings):
    def answer(rows):
        return {"capacity_kwh": 1.0, "k_break_even_per_kwh": 100 * rows["price_scale"] + rows["pv_scale"]}

    folder = made_run("[grid]\npv_scale = { from = 1, to = 9, step = 1 }\nprice_scale = [1, 2]", answer)
    printed = findings_text(findings(folder), 100)
    assert re.search(r"price_scale +break-even\n +1 +101 to 109\n +2 +201 to 209\n", printed)
    assert "has all 18 cells" in printed
