import json

import numpy as np
import pytest

from grids.errors import InputError
from sweep.inspecting.tariff import inspect_tariff, tariff_text

NEVER = [[0] * 24] * 12
SUMMER_EVENINGS = [[0] * 16 + [int(5 <= month <= 8)] * 5 + [0] * 3 for month in range(12)]
RATE = {
    "name": "General \x1b[31mService",
    "dgrules": "Net Metering",
    "energyratestructure": [
        [{"rate": price, "max": 200, "unit": "kWh/kW"}, {"rate": price - 0.02}] for price in (0.1, 0.3)
    ],
    "energyweekdayschedule": SUMMER_EVENINGS,
    "energyweekendschedule": NEVER,
    "flatdemandstructure": [[{"rate": 9, "max": 50}, {"rate": 7}]],
    "demandratestructure": [[{"rate": 0}], [{"rate": 4}]],
    "demandweekdayschedule": SUMMER_EVENINGS,
    "demandweekendschedule": NEVER,
    "lookbackpercent": 0.8,
    "lookbackrange": 6,
    "mincharge": 25,
    "minchargeunits": "$/month",
}


@pytest.fixture
def rate(tmp_path):
    (tmp_path / "rate.json").write_text(json.dumps(RATE))
    return tmp_path / "rate.json"


def test_it_tells_each_charge_of_a_rate(rate):
    found = json.loads(json.dumps(inspect_tariff(rate)))
    assert (found["metering"], found["minimum_per_month"]) == ("net_metering", 25)
    assert found["buy_per_kwh"]["weekday"][6][15:17] == [0.1, 0.3]
    assert [(tier["extra_per_kwh"], tier["above_kwh_per_kw"]) for tier in found["tiers"]] == [(-0.02, 200)]
    flat, summer = found["demand"]
    assert [(each["above_kw"], each["per_kw"]) for each in flat["prices"]] == [(0, 9), (50, 7)]
    assert (flat["ratchet"]["previous_months"], summer["ratchet"]) == (6, None)
    assert summer["when"] == "Jun-Sep weekdays 16:00-21:00"
    text = tariff_text(found)
    assert f"Jul  {'A' * 16}BBBBBAAA  {'A' * 24}" in text
    assert all(fact in text for fact in ("B = 0.3", "200 kWh/kW", "80%", "25 a month", "[tariff.utility]"))
    assert "\x1b" not in text


def test_keys_beside_urdb_overrule_the_rate_and_come_back_in_the_block(rate, tmp_path):
    np.savetxt(tmp_path / "exports.csv", np.arange(288).reshape(12, 24) / 10_000, delimiter=",")
    found = inspect_tariff(rate, sell={"table": str(tmp_path / "exports.csv")}, credits="expire")
    assert found["metering"] == "net_billing"
    assert 'credits = "expire"' in found["toml"]
    assert "0.0287" in tariff_text(found)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"no file .*absent\.json"):
        inspect_tariff(tmp_path / "absent.json")


def test_the_tariffs_of_a_grid_file_are_shown_with_their_terms(tmp_path):
    (tmp_path / "spot.csv").write_text("time,price (EUR/kWh)\n2025-01-01 00:00,0.1\n2025-01-01 01:00,-0.1")
    (tmp_path / "grid.toml").write_text(
        """[tariff.free]
        buy = 0.3
        billing_day = 15
        periods = [
            { hours = "11:30-14:00", buy = 0, up_to_kwh_per_day = 24 },
            { dates = [2025-01-24], hours = "17:00-19:00", sell = 3 },
        ]
        [tariff.spot]
        file = "spot.csv"
        buy_adder = 0.2
        sell = 0.08
        sell_when_negative = { sell = 0 }"""
    )
    text = " ".join(tariff_text(inspect_tariff(tmp_path / "grid.toml")).split())
    for part in (
        "11:30-14:00: a kWh costs 0; that holds for only 24 kWh a day.",
        "On 2025-01-24, 17:00-19:00: an exported kWh earns 3.",
        "Billing months start on day 15.",
        "start or end within an hour",
        "buy the price in spot.csv, plus 0.2",
        "While the price in spot.csv is below 0, an exported kWh earns 0.",
    ):
        assert part in text
    assert inspect_tariff(tmp_path / "grid.toml", name="spot")["billing_day"] == 1
    with pytest.raises(InputError, match='Did you mean "spot"'):
        inspect_tariff(tmp_path / "grid.toml", name="spott")
