"""Data that is missing is a gap and never zero; energy that goes unused is named with its total."""

import re

import pytest

import sweep
from grids.readers import json_tables

NEM12 = "<[300,{s:%Y%m%d}<<,{FLOW.kwh}>>,A,,,20240520010101,\n]>"
STREAM = "200,3120123456,E1E2B1,1,SUFFIX,N1,123,KWH,30,\n"


@pytest.fixture
def inspect(site, tmp_path):
    """The facts of a file, after a pattern is replaced in it."""

    def facts(template, pattern="$^", replacement="", kind="load", **settings):
        (tmp_path / "a.csv").write_text(re.sub(pattern, replacement, site(30).written(template)))
        return sweep.inspect(tmp_path / "a.csv", kind, **settings)

    return facts


def nem12(**flows):
    return "".join(STREAM.replace("SUFFIX", key) + NEM12.replace("FLOW", flows[key]) for key in flows)


WIDE = "time,Import (kWh),Export (kWh)\n<<{iso},{imp.kwh},{exp.kwh}\n>>"
LONG = "time,flow,kWh\n<<{iso},import,{imp.kwh}\n{iso},export,{exp.kwh}\n>>"
CIRCUITS = "time,General (kWh),Controlled load (kWh)\n<<{iso},{general.kwh},{heater.kwh}\n>>"
FLAGGED = "time,Usage (kWh),Quality\n<<{iso},{load.kwh},Actual\n>>"
A_DAY_LOST = {
    "empty exports": (WIDE, r"(05-15T.*,).*", r"\1"),
    "empty imports": (WIDE, r"(05-15T[^,]*,)[^,]*", r"\1"),
    "no rows of exports": (LONG, r".*05-15T.*export.*\n", ""),
    "no rows of imports": (LONG, r".*05-15T.*import.*\n", ""),
    "an empty circuit": (CIRCUITS, r"(05-15T.*,).*", r"\1"),
    "a placeholder": (WIDE, r"(05-15T[^,]*,)[^,]*", r"\1-9999"),
    "zeros flagged as missing": (FLAGGED, r"(05-15T[^,]*,).*", r"\g<1>0,Missing"),
    "zeros flagged in German": (FLAGGED, r"(05-15T[^,]*,).*", r"\g<1>0.000,fehlt"),
    "null in JSON": (
        '[<<{"time":"{iso}","load_kwh":{load.kwh}}~,>>]',
        r"(05-15T[^,]*,[^:]*:)[\d.]+",
        r"\1null",
    ),
    "no field in JSON": ('[<<{"time":"{iso}","load_kwh":{load.kwh}}~,>>]', r"(05-15T[^,]*),[^}]*", r"\1"),
    "null exports in NEM12": (nem12(E1="imp", B1="exp"), r"(?s)(B1,N1.*?20240515.*?),A,", r"\1,N,"),
    "no exports in NEM12": (nem12(E1="imp", B1="exp"), r"(?s)(B1,N1.*?)300,20240515[^\n]*\n", r"\1"),
    "a 400 record": (nem12(E1="load"), r"(20240515.*),A,(.*)", r"\1,V,\2\n400,1,48,N,,"),
}


@pytest.mark.parametrize("name", A_DAY_LOST)
def test_a_lost_day_is_a_gap(inspect, name):
    gaps = inspect(*A_DAY_LOST[name])["gaps"]
    assert [(gap["from"], gap["hours"]) for gap in gaps] == [("2024-05-15T00:00:00", 24)]


def test_days_of_zeros_in_a_load_that_never_rests_draw_a_warning(inspect):
    facts = inspect("time,Usage (kWh)\n<<{iso},{load.kwh}\n>>", r"(05-15T[^,]*,).*", r"\g<1>0")
    assert "is exactly zero for 24 hours at 2024-05-15 00:00, on line 50" in facts["warnings"][0]


UNUSED = {
    "an annex": ("time,Load (kW),Annex (kW)\n<<{iso},{load.kw},{var.kw}\n>>", {}, "Annex (kW)", "var"),
    "exports beside a chosen column": (WIDE, {"column": "Import"}, "Export (kWh)", "exp"),
    "exports beside a chosen label": (LONG, {"where": {"flow": "import"}}, "export", "exp"),
    "a circuit beside a chosen column": (CIRCUITS, {"column": "General"}, "Controlled load (kWh)", "heater"),
    "a stream of NEM12": (nem12(E1="load", N1="var"), {}, "net N1", "var"),
    "a second inverter": (
        "time,East (W),West (W)\n<<{iso},{pv1.w},{pv2.w}\n>>", {"kind": "pv", "column": "East"},
        "West (W)", "pv2",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", UNUSED)
def test_unused_energy_is_named_with_its_total(inspect, site, case):
    template, settings, name, flow = UNUSED[case]
    facts, kwh = inspect(template, **settings), site(30).kw[flow].sum() / 2
    assert facts["unused"] == [{"name": name, "total": pytest.approx(kwh), "unit": "kWh"}]
    assert f'"{name}" ({kwh:.4g} kWh)' in " ".join(facts["warnings"])


def test_a_run_names_it_too(inspect, tmp_path):
    inspect(WIDE)
    grid = {
        "grid": {"load": "a", "pv": "none"},
        "load": {"a": {"file": str(tmp_path / "a.csv"), "column": 2}},
    }
    with pytest.warns(sweep.InputWarning) as caught:
        sweep.run(grid, workers=0)
    assert any(re.search(r'left out: "Export \(kWh\)" \([\d.]+ kWh', str(each.message)) for each in caught)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100_000, "deeper than the limit of 32"),
        ('{"a":' * 40 + "1" + "}" * 40, "deeper than the limit of 32"),
        ("[" + "1," * 200_000 + "1]", "more than the limit of 0.3 MB"),
        ('{"error": "Forbidden", "status": 403}', "holds no list of times and values"),
        ('[{"time": "2024-05-14 00:00", "kW": 1}, {"time": "2024-05', "not well-formed JSON"),
    ],
    ids=["lists", "objects", "size", "an error", "cut off"],
)
def test_json_that_is_refused(opened, monkeypatch, text, message):
    monkeypatch.setattr(json_tables, "MAX_JSON_BYTES", 300_000)
    with pytest.raises(sweep.InputError, match=message):
        opened(text)


def test_a_header_may_hold_a_number_sign(tmp_path):
    rows = "".join(f"2024-07-01 {hour:02}:00,2\n" for hour in range(24))
    (tmp_path / "a.csv").write_text(f"Time #1,Meter #2 (kWh)\n{rows}")
    assert sweep.inspect(tmp_path / "a.csv")["total_kwh"] == 48
