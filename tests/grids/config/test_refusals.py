"""Input that is far too large is refused before any work is done on it."""

import pytest

from grids.config.gridfile import grid_from_program, read_grid
from grids.config.sources import load_inputs
from grids.errors import InputError

START = "[grid]\nstart = 2024-01-01\n"
TARIFF = f'{START}tariff = "t"\n[tariff.t]\nbuy = 0.2\n'
CASES = "".join(f"[{kind}.n{n}]\n" for kind in ("battery", "case") for n in range(400))
NAMES = [f"n{n}" for n in range(400)]
REFUSALS = {
    "dotted key": (START + ".".join("a" * 30_000) + " = 1", "line 3 has a key of over 128 dotted parts"),
    "quoted heading": ("[" + " . ".join(['"a.b"'] * 30_000) + "]", "line 1 has a key of over"),
    "nested tables": (TARIFF + "sell = " + "{ a.b.c.d = " * 50 + "1" + " }" * 50, "more than 32 deep"),
    "demand": (TARIFF + "[[tariff.t.demand]]\nper_kw_month = 1\n" * 3000, "3,000 entries under demand"),
    "tiers": (TARIFF + "[[tariff.t.tiers]]\nabove_kwh = 1\n" * 3000, "3,000 entries under tiers"),
    "periods": (TARIFF + "[[tariff.t.periods]]\nbuy = 1\n" * 3000, "3,000 entries under periods"),
    "axis": (START + "pv_scale = { from = 1, to = 99e6, step = 1 }", "pv_scale has 99,000,000 values"),
    "links": (f"{START}battery = {NAMES}\ncase = {NAMES}\n{CASES}", "160,000 combinations"),
    "scale": (START + "load_scale = 1e308", r"load_scale = 1e\+308 is too large"),
    "array": (START + "pv_kwp = [5, 1e300]", r"pv_kwp = 1e\+300 is too large"),
    "divisor": (START + "lifetime_years = 1e-310", "lifetime_years = 1e-310 is too small"),
    "factor": (
        START + '[sample]\ndesign = "lhs"\nn = 4\nfactors.price_scale = { min = 1, max = 1e30 }',
        r"max = 1e\+30 is too large",
    ),
    "price": (TARIFF + "sell = -1e308", r"sell = -1e\+308 must be at least"),
    "long integer": (TARIFF + "fixed_per_day = 1" + "0" * 400, "must be at most"),
    "search": (START + "[search]\ncapacity_step_kwh = 1e308", "capacity_step_kwh .* must be at most"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_it_is_refused_with_its_place(tmp_path, name):
    text, message = REFUSALS[name]
    (tmp_path / "grid.toml").write_text(text)
    with pytest.raises(InputError, match=rf"grid\.toml.*{message}"):
        load_inputs(read_grid(tmp_path / "grid.toml"))


def test_a_huge_limit_is_no_limit():
    table = {"start": "2024-01-01", "import_limit_kw": 1e308}
    grid = grid_from_program({"grid": table, "search": {"time_limit_s": 1e308}})
    assert grid.values("import_limit_kw").tolist() == [grid.search.time_limit_s] == [1e308]
