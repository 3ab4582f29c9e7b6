import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grids.errors import InputError
from grids.readers.series import Series

DAY = "2024-06-13"


def test_finer_data_is_averaged_and_keeps_its_peaks(opened, rows, timeline):
    sampled = opened(rows([1, 2, 9, 4, 1, 1, 1, 1], minutes=15)).sample(timeline(DAY, 2))
    assert (sampled.values.tolist(), sampled.peaks.tolist()) == ([4, 1], [9, 1])


def test_coarser_data_is_held(opened, means, rows):
    assert means(opened(rows([3, 5], header="time,kWh")), DAY, 4, 30) == [3, 3, 5, 5]


@given(
    st.lists(st.tuples(st.integers(1, 5000), st.floats(-9, 9)), min_size=1, max_size=30), st.integers(1, 9)
)
def test_resampling_conserves_energy(intervals, steps):
    lengths_s = np.array([length * steps for length, _ in intervals])
    values = np.array([value for _, value in intervals])
    ends_s = np.cumsum(lengths_s)
    step_s = ends_s[-1] // steps
    means, _ = Series.of_intervals(ends_s - lengths_s, ends_s, values).means_and_peaks(
        np.arange(steps + 1) * step_s
    )
    assert means.sum() * step_s == pytest.approx(lengths_s @ values, abs=1e-6)


def test_a_gap_of_an_hour_is_filled_with_a_warning(opened, rows, timeline):
    source = opened(rows([1, "", "", "", "", 6, 1], minutes=15))
    sampled = source.sample(timeline(DAY, 6, 15))
    assert sampled.values.tolist() == pytest.approx([1, 2, 3, 4, 5, 6])
    assert sampled.warnings == ("data.csv: filled a gap from 2024-06-13 00:15 to 2024-06-13 01:15.",)
    assert source.sample(timeline(f"{DAY} 01:15", 2, 15)).warnings == ()


def test_a_longer_gap_is_an_error_only_inside_a_horizon(opened, means, rows):
    source = opened(rows([1, 2, "", "", 8, 1]))
    assert means(source, DAY, 2) == [1, 2]
    with pytest.raises(
        InputError, match=r"gap from 2024-06-13 02:00 to 2024-06-13 04:00.*fill = .*load.mine"
    ):
        means(source, DAY, 3)


@pytest.mark.parametrize(("fill", "values"), [("zero", [0, 0]), ("interpolate", [4, 6])])
def test_fill(opened, means, rows, fill, values):
    assert means(opened(rows([1, 2, "", "", 8, 1]), fill=fill), f"{DAY} 02:00", 2) == pytest.approx(values)


@pytest.mark.parametrize(("kind", "days", "back"), [("load", 10, 7), ("load", 3, 1), ("pv", 10, 1)])
def test_repeat_copies_the_week_before_for_a_load_and_else_the_day(opened, means, rows, kind, days, back):
    values = [at * 37 % 101 for at in range(days * 24)]
    first = len(values) - 12
    source = opened(
        rows([*values[:first], "", "", "", *values[first + 3 :]], header="time,kW"), kind, fill="repeat"
    )
    assert means(source, DAY, len(values))[first : first + 3] == values[first - 24 * back :][:3]


def test_data_that_falls_short_of_the_horizon(opened, rows, timeline):
    source = opened(rows([1, 2, 1]))
    with pytest.raises(
        InputError, match="ends at 2024-06-13 03:00, but this start needs data until 2024-06-13 05:00"
    ):
        source.sample(timeline(DAY, 5), "this start")
    with pytest.raises(InputError, match="starts at 2024-06-13 00:00"):
        source.sample(timeline("2024-06-12 22:00", 3))


@pytest.mark.parametrize("fill", ["repeat", "interpolate", "zero"])
def test_years_without_data_are_never_filled(opened, means, rows, fill):
    source = opened([*rows([1, 2, 1]), "2124-06-13 00:00,1"], fill=fill)
    with pytest.raises(InputError, match="no data from 2024-06-13 03:00 to 2124-06-13 00:00"):
        means(source, DAY, 4)
