from datetime import datetime, timedelta

import pytest

from grids.clock import Timeline, instant_s
from grids.sections import Section
from grids.series.sources import open_source


@pytest.fixture
def opened(tmp_path):
    """Open text or bytes, saved as data.csv, as a grid with this site zone would."""

    def open_(content, kind="load", site=None, name="data.csv", **settings):
        content = content if isinstance(content, str | bytes) else "\n".join(content) + "\n"
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        section = Section({"file": name, **settings}, f"grid.toml: [{kind}.mine]", tmp_path)
        return open_source(kind, "mine", section, site)

    return open_


@pytest.fixture(scope="session")
def timeline():
    def make(start, steps, minutes=60, site=None):
        return Timeline(instant_s(datetime.fromisoformat(start), site), minutes * 60, steps, site)

    return make


@pytest.fixture(scope="session")
def means(timeline):
    """A source's values for so many steps from a time on the site's clock."""
    return lambda source, *span, **options: source.sample(timeline(*span, **options)).values.tolist()


@pytest.fixture(scope="session")
def rows():
    """Lines of `time,value` at equal steps of the clock, under a header."""

    def make(values, start="2024-06-13", minutes=60, header="time,load (kW)"):
        first = datetime.fromisoformat(start)
        times = (first + timedelta(minutes=minutes * at) for at in range(len(values)))
        return [
            header,
            *(f"{time:%Y-%m-%d %H:%M},{value}" for time, value in zip(times, values, strict=True)),
        ]

    return make
