from datetime import datetime

import pytest

from grids.columns import COLUMNS
from sweep.text.labels import AS_TYPED, BY_TITLE, axis_title, title, value_labels


def test_titles_have_units_and_no_two_are_the_same():
    assert axis_title("battery_cost_per_kwh") == "Battery cost K (currency/kWh)"
    assert axis_title("pv_area_m2") == "PV area (m²)"
    assert len({title(name) for name in COLUMNS}) == len(COLUMNS)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([0.0001, 1250.0, None], ["0.0001", "1250", "none"]),
        ([1 / 3, 2 / 3], ["0.333", "0.667"]),
        ([datetime(2024, 7, 1), datetime(2024, 7, 1, 6)], ["2024-07-01 00:00", "2024-07-01 06:00"]),
    ],
)
def test_value_labels(values, labels):
    assert value_labels(values) == labels


def test_a_setting_is_named_as_typed_or_by_title_and_a_users_name_stays():
    assert AS_TYPED.setting("import_limit_kw", 0.8) == "import_limit_kw = 0.8"
    assert BY_TITLE.setting("import_limit_kw", 0.8) == "import limit D = 0.8 kW"
    assert BY_TITLE.setting("load", "old pv_scale") == "load = old pv_scale"
