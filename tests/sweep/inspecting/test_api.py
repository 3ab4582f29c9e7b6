import json
import tomllib

import pytest

import sweep

METER = "Zeit;Bezug (kWh);Einspeisung (kWh)\n" + "".join(
    f"13.06.2024 {hour:02d}:00;{'0' if hour == 12 else '1,5'};{'4' if hour == 12 else '0'}\n"
    for hour in range(24)
    if hour not in (3, 4)
)
NEEDED = {
    "load/reopt_8760_plain.csv": {"unit": "kW"},
    "load/home_assistant_power_history.csv": {"unit": "W"},
    "load/ausgrid_home12_load_and_pv.csv": {"column": "GC", "unit": "kW"},
    "price/smard_2024_hourly.csv": {"column": "Deutschland/Luxemburg [€/MWh] Originalauflösungen"},
    "price/octopus_agile_headerless.csv": {"unit": "cents/kWh"},
    "price/caiso_dam_lmp_nov2019.csv": {"where": {"NODE": "NP15SLAK_5_N001"}},
}


@pytest.fixture
def meter(tmp_path):
    (tmp_path / "My Meter.csv").write_text(METER)
    return tmp_path / "My Meter.csv"


def test_the_facts_are_of_the_file_before_gaps_are_filled(meter):
    facts = sweep.inspect(meter, fill="zero")
    assert (facts["total_kwh"], facts["export_kwh"], facts["peak_kw"]) == (21 * 1.5, 4, 1.5)
    assert (facts["first"], facts["last"]) == ("2024-06-13T00:00:00", "2024-06-13T23:00:00")
    assert facts["gaps"] == [{"from": "2024-06-13T03:00:00", "to": "2024-06-13T05:00:00", "hours": 2}]
    assert (facts["step_minutes"], facts["net"], facts["average_day"][11:13]) == (60, True, [1.5, -4])


def test_the_block_runs_in_a_grid_which_warns_of_pv_counted_twice(meter, tmp_path):
    grid = '[grid]\nload = "my_meter"\npv = "sample"\nstart = 2024-06-13\nimport_limit_kw = 5\n'
    (tmp_path / "grid.toml").write_text(grid + sweep.inspect(meter, fill="zero")["toml"])
    with pytest.warns(sweep.InputWarning) as caught:
        assert len(sweep.run(tmp_path / "grid.toml", out=tmp_path / "out", workers=0)) == 1
    assert any("counted twice" in str(warning.message) for warning in caught)


def test_the_command_prints_facts_a_day_and_the_block(cli, meter):
    printed = cli("inspect", meter, "--as", "load").stdout
    for expected in (
        "31.5 kWh imported, 4 kWh exported",
        "03:00 to 2024-06-13 05:00",
        "█",
        "[load.my_meter]",
    ):
        assert expected in printed


def test_the_command_refuses_with_a_line_that_it_then_takes(cli, tmp_path):
    (tmp_path / "a.csv").write_text("t,zone,x\n01/02/2024 00:00,A,80\n01/02/2024 01:00,A,40\n")
    refused = cli("inspect", tmp_path / "a.csv", "--as", "price")
    assert (refused.returncode, refused.stdout) == (2, "")
    flags = "--set", refused.stderr.splitlines()[-1], "--unit", "/MWh", "--where", "zone=A", "--json"
    facts = json.loads(cli("inspect", tmp_path / "a.csv", "--as", "price", *flags).stdout)
    assert (facts["mean_price_per_kwh"], facts["first"]) == (pytest.approx(0.06), "2024-01-02T00:00:00")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "wind"}, "price, load, pv"),
        ({"colum": "x"}, '"column"'),
        ({"file": "no.csv"}, "no file no.csv"),
    ],
)
def test_bad_arguments(meter, arguments, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.inspect(**{"file": meter} | arguments)


def test_every_real_sample_gives_its_total_or_names_what_it_needs(samples):
    entries = json.loads((samples / "manifest.json").read_text(encoding="utf-8"))
    entries = [entry for entry in entries if not entry["path"].startswith("tariff/")]
    assert len(NEEDED) <= len(entries) / 4
    for entry in entries:
        path, kind, needed = (
            samples / entry["path"],
            entry["path"].split("/")[0],
            NEEDED.get(entry["path"], {}),
        )
        if needed:
            with pytest.raises(sweep.InputError) as refusal:
                sweep.inspect(path, kind)
            assert all(f"\n    {key} = " in str(refusal.value) for key in needed), path
        facts = sweep.inspect(path, kind, **needed)
        [total] = {"total_kwh", "total_kwh_per_m2", "mean_price_per_kwh"} & entry.keys()
        assert facts[total] == pytest.approx(entry[total], rel=0.0005), path
        assert facts["step_minutes"] == entry["step_minutes"], path
        marks = entry["stamps_mark"].split()[0]
        assert facts["stamps"] == (marks if marks in ("end", "middle") else "start"), path
        [[block]] = (tables.values() for tables in tomllib.loads(facts["toml"]).values())
        assert sweep.inspect(kind=kind, **block)["average_day"] == facts["average_day"], path
