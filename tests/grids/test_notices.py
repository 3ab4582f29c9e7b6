import json
import pickle
import warnings

import pytest

import sweep
from grids.notices import Code, Notice
from grids.series.fleet import together
from storage.runs import open_run
from sweep.running.answers import drew_warnings, run_warnings, stored_notices

TARIFF = {"buy": 0.1, "periods": [{"hours": "15:00-20:00", "buy": 0.3}]}


def caught(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [each.message for each in found if isinstance(each.message, sweep.InputWarning)]


@pytest.fixture
def tables(tmp_path):
    meter = tmp_path / "meter.csv"
    meter.write_text("time,load (kW)\n" + "".join(f"2024-07-01 {hour:02}:00,1\n" for hour in range(24)))

    def made(tariff=TARIFF | {"sell": 0}, **grid):
        keys = {"load": "home", "pv": "none", "tariff": "mine", "fixed_capacity_kwh": 2} | grid
        return {"grid": keys, "load": {"home": {"file": str(meter)}}, "tariff": {"mine": tariff}}

    return made


def test_a_notice_keeps_its_code_when_it_is_sent_to_another_process():
    copy = pickle.loads(pickle.dumps(Notice(Code.NO_EFFECT, "pv_scale", "It does nothing.")))
    assert (copy.code, copy.subject, copy.text) == ("no_effect", "pv_scale", "It does nothing.")


def test_a_program_can_tell_warnings_apart_without_reading_them(tables):
    found = caught(sweep.run, tables(pv_scale=[1, 2]), workers=0)
    assert [(each.code, each.subject) for each in found] == [("no_effect", "pv_scale"), ("defaults", "")]


def test_like_notices_are_joined_by_their_subjects_whatever_the_files_are_called():
    names = "east wing", "shop.v2.csv", "barn"
    [shown] = together(Notice(Code.READING, name, f"{name} repeats {len(name)} rows.") for name in names)
    assert shown == "east wing repeats 9 rows. (Likewise 2 more: shop.v2.csv, barn)"


@pytest.mark.parametrize(
    ("extra", "drew"), [([], False), (['The load "a" is left out: Add:\n  x = 1'], True)]
)
def test_a_folder_with_only_the_texts_tells_the_defaults_from_other_warnings(tables, tmp_path, extra, drew):
    caught(sweep.run, tables(), out=tmp_path / "run", workers=0)
    manifest = json.loads((tmp_path / "run/run.json").read_text())
    del manifest["notices"]
    manifest["warnings"] += extra
    (tmp_path / "run/run.json").write_text(json.dumps(manifest))
    with open_run(tmp_path / "run") as run:
        assert stored_notices(run)[0].code == Code.DEFAULTS
        assert drew_warnings(run) is drew


def test_such_a_folder_does_not_repeat_that_a_setting_changes_nothing(tables, tmp_path):
    caught(sweep.run, tables(pv_scale=[1, 2]), out=tmp_path / "run", workers=0)
    manifest = json.loads((tmp_path / "run/run.json").read_text())
    del manifest["notices"]
    (tmp_path / "run/run.json").write_text(json.dumps(manifest))
    with open_run(tmp_path / "run") as run:
        assert run_warnings(run) == []


@pytest.mark.parametrize(
    ("terms", "named"),
    [({}, True), ({"credits": "expire"}, False), ({"metering": "net_metering"}, False), ({"sell": 0}, False)],
)
def test_size_and_run_agree_on_whether_exports_earn_the_buy_price(tables, terms, named):
    of_run = caught(sweep.run, tables(TARIFF | terms), workers=0)
    of_size = caught(sweep.size, [1] * 24, 0, tariff=TARIFF | terms, start="2024-07-01", fixed_capacity_kwh=2)
    for found in (of_run, of_size):
        assert any("Exports are paid at the buy price" in str(each) for each in found) is named
