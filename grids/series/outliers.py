"""The last check on a series: peaks and gaps that cannot be real for their neighbours, named by their row."""

import numpy as np

from grids.arrays import BoolArray
from grids.clock import DAY_S, HOUR_S, instant_text
from grids.readers.reading import Reading
from grids.readers.settings import Settings
from grids.readers.values import rough_numbers

_FEWEST_VALUES = 24
_NEAR = 6  # intervals on either side
# How far a lone value may stand above the highest level that the series holds for two intervals. A market's
# prices do spike, and the sun never does.
_MOST_ABOVE = {"load": 4, "pv": 2.5, "price": 100}
_APPLIANCE_KW = 12  # an oven, a shower or a car can stand alone far above a small home's other use
_PRICE_CAP_PER_KWH = 25  # above that of any market in dollars or euros


def check_outliers(reading: Reading, settings: Settings) -> None:
    """Warns of each kind of outlier once, with the first or the worst of its rows."""
    values = reading.series.values
    if np.count_nonzero(~np.isnan(values)) < _FEWEST_VALUES:
        return
    unit = "per kWh" if settings.kind == "price" else "kW/m2" if reading.side == "irradiance" else "kW"

    def warn(flags: BoolArray, at: int, what: str, cure: str) -> None:
        more = f", and {flags.sum() - 1:,} more like it" * bool(flags.sum() > 1)
        settings.warn(f"has {values[at]:.4g} {unit} {place(reading, at, settings)}, {what}{more}. {cure}")

    is_spike = _spikes(reading, settings.kind)
    if is_spike.any():
        cure = "If it is a faulty reading or a total, empty that cell."
        warn(
            is_spike, int(np.argmax(np.where(is_spike, np.abs(values), 0))), "far above its neighbours", cure
        )
    if settings.kind == "load" and (is_late := _catching_up(reading) & ~is_spike).any():
        cure = "If it holds the energy of the gap, empty that cell and set fill."
        warn(is_late, int(is_late.argmax()), "far above its neighbours and beside a gap", cure)
    if (is_stray := _strays(reading)).any():
        warn(is_stray, int(is_stray.argmax()), "a month or more from any other row", "Check its date.")
    if settings.kind == "load":
        _check_zeros(reading, settings)


def place(reading: Reading, at: int, settings: Settings) -> str:
    """For a message: the time of one of the series' intervals, and the line that it was read from."""
    table, stamps = reading.rows.table, reading.rows.stamps
    start_s, end_s = reading.offsets.wall_s(reading.series.edges_s[at : at + 2])
    is_end = stamps.marks == "end" or (reading.is_cumulative and stamps.length_s is None)
    stamp_s = end_s if is_end else (start_s + end_s) // 2 if stamps.marks == "middle" else start_s
    distances_s = np.abs(stamps.times.wall_s - stamp_s)
    rows = np.flatnonzero(distances_s == distances_s.min())
    if len(rows) > 1:  # several labels share that time, and the one with the largest value stands out
        numbers = [rough_numbers(table, name, settings)[rows] for name in table.of_kind("number")]
        spread = [np.nan_to_num(np.abs(each)) for each in numbers if (each % 1).any()] or [
            np.zeros(len(rows))
        ]
        rows = rows[[np.sum(spread, axis=0).argmax()]]
    return f"at {instant_text(start_s, None)}, on {settings.line(table.lines[rows[0]])}"


def _neighbours(sizes: np.ndarray, chosen: BoolArray) -> np.ndarray:
    """For each chosen interval, the median of the known values around it; elsewhere infinity."""
    known, found = sizes[~np.isnan(sizes)], np.full(len(sizes), np.inf)
    places = (np.cumsum(~np.isnan(sizes)) - 1)[chosen]
    around = places[:, None] + np.r_[-_NEAR:0, 1 : _NEAR + 1]
    found[chosen] = np.median(np.pad(known, _NEAR, mode="reflect")[around + _NEAR], axis=1)
    return found


def _spikes(reading: Reading, kind: str) -> BoolArray:
    sizes, most_above = np.abs(reading.series.values), _MOST_ABOVE[kind]
    known = sizes[~np.isnan(sizes)]
    held = np.minimum(known[1:], known[:-1])
    rank = len(held) - 3 - len(held) // 2000  # a fault may last a few intervals
    level = np.partition(held, rank)[rank]
    is_high = ((sizes > most_above * level) & (level > 0)) | (sizes > 200 * known.mean())
    if kind == "price":
        is_high &= sizes > _PRICE_CAP_PER_KWH
    elif kind == "load":
        is_a_days_energy = sizes * np.diff(reading.series.edges_s) > 0.5 * DAY_S * known.mean()
        is_high &= (sizes > _APPLIANCE_KW) | is_a_days_energy
    return np.asarray(is_high & (sizes > most_above * _neighbours(sizes, is_high)))


def _catching_up(reading: Reading) -> BoolArray:
    """The values beside a gap that are about as large as all that the gap lacks."""
    series = reading.series
    sizes, lengths_s = np.abs(series.values), np.diff(series.edges_s)
    gaps_s = np.pad(np.where(np.isnan(sizes) & (lengths_s > HOUR_S), lengths_s, 0), 1)
    steps = np.maximum(gaps_s[:-2], gaps_s[2:]) / lengths_s
    is_beside = (steps >= 3) & ~np.isnan(sizes) & (sizes > np.nanquantile(sizes, 0.9))
    usual = np.maximum(_neighbours(sizes, is_beside), np.nanmedian(sizes))
    return np.asarray(is_beside & (sizes > np.maximum(3, 0.6 * steps) * usual))


def _strays(reading: Reading) -> BoolArray:
    """The lone intervals with a month of nothing on both sides, as a mistyped date makes."""
    series = reading.series
    is_far = np.isnan(series.values) & (np.diff(series.edges_s) > 27 * DAY_S)
    is_far = np.pad(is_far, 1, constant_values=True)
    return is_far[:-2] & is_far[2:] & (np.diff(series.edges_s) <= HOUR_S)


def _check_zeros(reading: Reading, settings: Settings) -> None:
    """A load that otherwise never rests is not exactly zero, but portals write that for no data."""
    series = reading.series
    is_zero = series.values == 0
    if not is_zero.any():
        return
    spans = series.spans(is_zero)
    odd = [(first, end) for first, end in spans if end - first >= DAY_S]
    if len(spans) - len(odd) >= (series.end_s - series.first_s) / DAY_S / 3:
        return
    others = series.values[~is_zero & ~np.isnan(series.values)]
    if len(others) > 10 * is_zero.sum() and others.min() > 0.2 * np.median(others) > 0:
        odd = spans
    if odd:
        hours = sum(end - first for first, end in odd) / HOUR_S
        where = place(reading, int(np.searchsorted(series.edges_s, odd[0][0])), settings)
        settings.warn(
            f"is exactly zero for {hours:,.4g} hours{', first' * (len(odd) > 1)} {where}. If that is missing "
            "data, empty those cells and set fill."
        )
