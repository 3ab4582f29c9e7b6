from datetime import datetime

import pandas as pd
import polars as pl
import pytest

from grids.clock import wall_s
from grids.config.gridfile import grid_from_tables
from grids.config.sources import load_inputs
from grids.errors import InputError
from grids.sections import Section
from grids.series.fleet import fleet_sections
from grids.series.sources import open_source


@pytest.fixture
def fleet(tmp_path, rows):
    (tmp_path / "meters").mkdir()
    for at in range(25):
        lines = rows([f"{at},{at % 3}"] * 24, header="time,Load (kW),Annex (kW)")
        (tmp_path / "meters" / f"flat {at:02d}.csv").write_text("\n".join(lines))
    (tmp_path / "meters" / ".DS_Store").write_bytes(b"\0\1")
    return lambda **keys: fleet_sections("fleet", Section(keys, "grid.toml: [load.fleet]", tmp_path))


@pytest.fixture
def loaded(fleet, tmp_path):
    def load(**keys):
        tables = {"grid": {"load": "fleet"}, "load": {"fleet": keys}}
        return load_inputs(grid_from_tables(tables, "grid.toml", tmp_path))

    return load


@pytest.mark.parametrize("pattern", ["meters/*.csv", "meters", ["meters/flat 0*", "meters/flat [12]*"]])
def test_each_file_is_a_load_named_after_it(loaded, pattern):
    read = loaded(each_file=pattern)
    found = {name: load_kw[0] for name, load_kw in read.inputs.stretches[0].load_kw.items()}
    assert found == {f"flat {at:02d}": at for at in range(25)}
    assert len([warning for warning in read.warnings if "Annex" in warning]) in (1, 2)


def test_a_bad_file_is_named_and_can_be_skipped(loaded, tmp_path):
    (tmp_path / "meters" / "shop.csv").write_text("<html>Log in</html>")
    with pytest.raises(InputError, match=r"(?s)1 of its 26 files.*shop.csv is a web page.*skip_bad_files"):
        loaded(each_file="meters/*.csv")
    read = loaded(each_file="meters/*.csv", skip_bad_files=True)
    sources, warnings = read.grid.labels["load"], read.warnings
    assert (len(sources), "shop" in sources) == (25, False)
    assert "shop.csv is a web page" in warnings[0]
    with pytest.raises(InputError, match="1 of its 1 files"):
        loaded(each_file="meters/shop*", skip_bad_files=True)


def test_files_of_one_name_keep_their_folders(fleet, tmp_path):
    for folder in ("north", "south"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "meter.csv").touch()
    assert list(fleet(each_file="*/meter.csv")) == ["north/meter", "south/meter"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"each_file": "x/*.csv"}, "matches no file"), ({"each_file": "meters", "unit": "kg"}, "does not fit")],
)
def test_a_fault_of_the_table_is_told_once(fleet, keys, message):
    with pytest.raises(InputError, match=message):
        fleet(**keys)


TIMES = pd.date_range("2024-03-30 18:00", periods=48, freq="h", tz="Europe/Berlin")
VALUES = [1 / (3 + at) for at in range(48)]


@pytest.mark.parametrize(
    "data",
    [
        pd.Series(VALUES, TIMES),
        pd.Series(VALUES, TIMES.tz_convert("UTC"), name="solar"),
        pd.Series(VALUES, TIMES.tz_localize(None), name=7),
        pd.DataFrame({"when": TIMES, "site": "A", "load": VALUES}),
        pl.DataFrame({"time": TIMES.to_pydatetime().tolist(), "load": VALUES}),
    ],
)
def test_a_series_of_pandas_or_polars(data, means, tmp_path):
    def opened(**keys):
        return open_source(
            "load", "a", Section({"series": data, **keys}, "[load.a]", tmp_path), "Europe/Berlin"
        )

    source = opened(unit="kW")
    assert means(source, "2024-03-30 18:00", 48, site="Europe/Berlin") == VALUES
    assert (source.first_midnight_wall_s, source.files) == (wall_s(datetime(2024, 3, 31)), ())
    assert [sum("no unit" in each for each in one.warnings) for one in (source, opened())] == [0, 1]
