from datetime import date

import pytest


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    """The tables of a site whose answers follow by hand.

    It uses 1 kW, at 0.10 until noon and 0.30 after. A lossless battery saves 0.20 a day on each of up to
    12 x load_scale kWh, which over ten years without interest is 730 for each such kWh.
    """
    meter = tmp_path_factory.mktemp("shop") / "meter.csv"
    meter.write_text("time,load (kW)\n" + "".join(f"2024-07-01 {hour:02}:00,1\n" for hour in range(24)))
    fixed = {"start": date(2024, 7, 1), "load": "shop", "pv": "none", "tariff": "two", "charge_time_h": 1}
    fixed |= {"battery_efficiency": 1, "aging_coefficient": 0, "discount_rate": 0, "lifetime_years": 10}
    tariffs = {
        "two": {"buy": 0.1, "sell": 0, "periods": [{"hours": "12:00-24:00", "buy": 0.3}]},
        "flat": {"buy": 0.19, "sell": 0},
    }

    def tables(others=(), **grid):
        return {"grid": fixed | grid, "load": {"shop": {"file": str(meter)}}, "tariff": tariffs} | dict(
            others
        )

    return tables
