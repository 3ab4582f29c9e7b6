"""What `sweep inspect` prints."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from grids.readers.settings import quoted

_CHART_ROWS = 8
_BLOCKS = " ▁▂▃▄▅▆▇█"
_ASCII_BLOCKS = "    #####"
_SHOWN_GAPS = 5
Inspection = Mapping[str, Any]


def inspection_text(found: Inspection, ascii_only: bool = False) -> str:
    unit = "per kWh" if found["kind"] == "price" else "kW/m2" if found["side"] == "irradiance" else "kW"
    table = found["toml"].partition("\n")[0].strip("[]").split(".")
    lines = [
        f"{found['file']}, read as {found['kind']}",
        *(f"  {label:<9}{text}" for label, text in _rows(found)),
        "",
        f"Average day, {unit}",
        *_chart(found["average_day"], _ASCII_BLOCKS if ascii_only else _BLOCKS),
        "",
        f'For the grid file, with {table[0]} = "{table[1]}" under [grid]:',
        "",
        found["toml"],
    ]
    return "\n".join(lines)


def _rows(found: Inspection) -> Iterator[tuple[str, str]]:
    if found["format"] != "table":
        yield "format", found["format"]
    yield "column", quoted(*found["columns"])
    if found["export_columns"]:
        yield "less", quoted(*found["export_columns"])
    notes = [
        "readings of a register that counts up" * found["cumulative"],
        "net flow of a two-way meter" * found["net"],
        "before the inverter" * (found["side"] == "dc"),
    ]
    yield "unit", ", ".join(filter(None, [found["unit"], *notes]))
    stamped = f"{quoted(*found['time_columns'])}, taken as the {found['stamps']} of each interval"
    yield "time", stamped if found["time_columns"] else "none: the rows run through a year from 1 January"
    yield "step", f"{found['step_minutes']:g} minutes, {found['intervals']:,} intervals"
    span = f"{_minute(found['first'])} to {_minute(found['end'])}"
    yield "span", "a typical year, used for any dates" if found["typical_year"] else span
    is_standard = found["typical_year"] and found["kind"] != "price"
    yield "zone", found["timezone"] or f"not stated: the site's {'standard time' if is_standard else 'clock'}"
    yield "total" if found["kind"] != "price" else "mean", _total(found)
    yield from _gaps(found["gaps"])


def _minute(iso: str) -> str:
    return iso.replace("T", " ")[:16]


def _amount(number: float) -> str:
    return f"{number:,.1f}" if abs(number) >= 100 else f"{number:.4g}"


def _total(found: Inspection) -> str:
    if found["kind"] == "price":
        mean, low, high = (found[f"{key}_price_per_kwh"] for key in ("mean", "min", "max"))
        return f"{mean:.4g} per kWh, from {low:.4g} to {high:.4g}"
    if found["side"] == "irradiance":
        return f"{_amount(found['total_kwh_per_m2'])} kWh/m2, peak {_amount(found['peak_kw_per_m2'])} kW/m2"
    energy = f"{_amount(found['total_kwh'])} kWh"
    if "import_kwh" in found:
        energy = f"{_amount(found['import_kwh'])} kWh imported, {_amount(found['export_kwh'])} kWh exported"
    return f"{energy}, peak {_amount(found['peak_kw'])} kW"


def _gaps(gaps: Sequence[Inspection]) -> Iterator[tuple[str, str]]:
    longest = sorted(gaps, key=lambda gap: -gap["hours"])[:_SHOWN_GAPS]
    count = f"{len(gaps):,}, {sum(gap['hours'] for gap in gaps):,.4g} h in all" if gaps else "none"
    yield "gaps", count + ("; the longest:" if len(gaps) > _SHOWN_GAPS else "")
    for gap in sorted(longest, key=lambda gap: gap["from"]):
        fate = "filled" if gap["hours"] <= 1 else "needs fill if a horizon reaches it"
        yield "", f"{_minute(gap['from'])} to {_minute(gap['to'])}, {fate}"


def _chart(day: Sequence[float | None], blocks: str) -> Iterator[str]:
    """A bar for each hour, up or down from zero."""
    means = [mean or 0.0 for mean in day]
    top, bottom = max(*means, 0), min(*means, 0)
    row_size = (top - bottom) / _CHART_ROWS or 1
    above = max(round(top / row_size), top > 0)
    for row in reversed(range(above)):
        bars = (blocks[min(max(round((mean / top * above - row) * 8), 0), 8)] for mean in means)
        yield _chart_row(f"{top:.4g}" if row == above - 1 else "0" if row == 0 else "", bars)
    below = max(_CHART_ROWS - above, 1) if bottom < 0 else 0
    for row in range(below):
        bars = (blocks[8 * (mean / bottom * below - row >= 0.5)] for mean in means)
        yield _chart_row(f"{bottom:.4g}" if row == below - 1 else "", bars)
    yield " " * 11 + "".join(f"{hour:02d}:00 " for hour in range(0, 24, 3)).rstrip()


def _chart_row(label: str, bars: Iterator[str]) -> str:
    return f"{label:>9} |{''.join(bar * 2 for bar in bars)}".rstrip()
