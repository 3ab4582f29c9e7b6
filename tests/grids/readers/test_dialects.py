"""A random series, written in a random dialect and layout, is right, refused or warned of."""

import csv
import io
import os
import random
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from grids.errors import InputError

ZONES = ("Europe/Berlin", "Europe/London", "America/New_York", "Australia/Sydney", "Asia/Kolkata")
NEAR_CHANGES = [
    date(2024, *day) for day in ((3, 9), (3, 30), (4, 6), (10, 5), (10, 26), (11, 2), (2, 28), (12, 30))
]
DATES = (
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%d.%m.%y",
    "%Y%m%d",
)
CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S%p")
UNITS = {"W": (1000, 0), "kW": (1, 0), "MW": (0.001, 0), "Wh": (1000, 1), "kWh": (1, 1)}
one_of = st.sampled_from


def time_cells(draw, zone):
    """The headers of the time columns, and a function from an interval's two ends to their cells."""
    day, clock = draw(one_of(DATES)), draw(one_of(CLOCKS))

    def local(time, form=f"{day} {clock}"):
        return time.astimezone(ZoneInfo(zone)).strftime(form)

    return draw(
        one_of(
            [
                (["Time"], lambda start, end: [local(start)]),
                (["Zeitpunkt"], lambda start, end: [local(end)]),
                (["Fecha", "Hora"], lambda start, end: [local(start, day), local(start, clock)]),
                (
                    ["Date", "From", "To"],
                    lambda start, end: [local(start, day), local(start, clock), local(end, clock)],
                ),
                (["Début", "Fin"], lambda start, end: [local(start), local(end)]),
                (["Period"], lambda start, end: [f"{local(start)} - {local(end)}"]),
                (["Timestamp"], lambda start, end: [local(start, "%Y-%m-%dT%H:%M:%S%z")]),
                (["Start (UTC)"], lambda start, end: [start.strftime(f"{day} {clock}")]),
                (["epoch"], lambda start, end: [str(int(start.timestamp()))]),
            ]
        )
    )


@st.composite
def files(draw):
    zone, minutes = draw(one_of(ZONES)), draw(one_of([60, 30, 15, 5]))
    day = draw(one_of(NEAR_CHANGES) | st.dates(date(2015, 1, 1), date(2030, 1, 1)))
    first, last = (
        datetime(each.year, each.month, each.day, tzinfo=ZoneInfo(zone)).astimezone(UTC)
        for each in (day, day + timedelta(days=3))
    )
    step = timedelta(minutes=minutes)
    kw = np.random.default_rng(draw(st.integers(0, 999))).integers(0, 5000, (last - first) // step) * 0.012
    unit = draw(one_of(list(UNITS)))
    factor, is_energy = UNITS[unit]
    decimal, thousands = draw(one_of([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0")]))
    marks = str.maketrans({".": decimal, ",": thousands})
    names, cells = time_cells(draw, zone)
    name = draw(one_of(["Load ({})", "Verbrauch [{}]", "Consommation en {}", "consumo_{}", "{}"])).format(
        unit
    )
    header = [draw(one_of([str, str.upper, str.lower]))(each) for each in (*names, name)]
    amounts = kw * factor * (minutes / 60) ** is_energy
    body = [
        [*cells(first + at * step, first + (at + 1) * step), f"{x:,.6f}".translate(marks)]
        for at, x in enumerate(amounts)
    ]
    if draw(st.booleans()):
        header, body = ["Meter no", *header, "Status"], [["0042", *row, "ok"] for row in body]
    titles = draw(one_of([[], [["Customer", "A. Name"], ["Printed", "2031-01-01"], []]]))
    footer = draw(one_of([[], [[], ["Total", *[""] * (len(header) - 2), "123"]]]))
    writer = csv.writer(
        text := io.StringIO(),
        delimiter=draw(one_of(",;\t|")),
        quoting=draw(one_of([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=draw(one_of(["\n", "\r\n"])),
    )
    writer.writerows([*titles, header, *body[:: draw(one_of([1, -1]))], *footer])
    content = text.getvalue().encode(draw(one_of(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return content, zone, day, minutes, kw


@settings(max_examples=150, suppress_health_check=list(HealthCheck))
@given(files())
def test_a_series_in_any_dialect_reads_back(opened, means, file):
    content, zone, day, minutes, kw = file
    source = opened(content, site=zone)
    assert means(source, day.isoformat(), len(kw), minutes, site=zone) == pytest.approx(kw.tolist())


@settings(max_examples=200, suppress_health_check=list(HealthCheck))
@given(
    files(), st.lists(st.tuples(st.integers(0, 600), st.integers(0, 40), st.binary(max_size=3)), max_size=4)
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(opened, file, edits):
    content = bytearray(file[0][:3000])
    for at, length, inserted in edits:
        content[at : at + length] = inserted
    try:
        label = opened(bytes(content), site=file[1]).label
    except InputError as refusal:
        label = str(refusal)
    assert label.startswith("data.csv")


# For each direction, words that the reader knows, and words that it does not.
DIRECTIONS = [
    ("Import", "Export"), ("Bezug", "Einspeisung"), ("Consumption", "Production"), ("Delivered", "Received"),
    ("Afname", "Teruglevering"), ("A+", "A-"), ("Pobór", "Oddanie"), ("Kanal 1", "Kanal 2"), ("Inn", "Út"),
    ("Patērēts", "Nodots"), ("Usage", "Allforio"), ("Mewnforio", "Export"),
]  # fmt: skip
WEEKDAYS = ["", "Tue ", "ti ", "wtorek, ", "terça-feira ", "Thứ Ba, ", "火 "]


def in_columns(flows, date, clock):
    header, cells = (";".join(each) for each in zip(*flows, strict=True))
    return f"Time;{header}\n<<{date} {clock};{cells}\n>>"


def labelled(flows, date, clock):
    return "Time;Series;Value\n<<" + "".join(f"{date} {clock};{name};{cell}\n" for name, cell in flows) + ">>"


def in_blocks(flows, date, clock):
    return "\n".join(f"Time;{name}\n<<{date} {clock};{cell}\n>>" for name, cell in flows)


def under_titles(flows, date, clock):
    return "\n".join(f"{name}\nTime;kWh\n<<{date} {clock};{cell}\n>>" for name, cell in flows)


def times_across(flows, date, clock):
    return "Series<<;{iso}>>\n" + "".join(f"{name}<<;{cell}>>\n" for name, cell in flows)


def days_in_rows(flows, date, clock):
    rows = "".join(f"{date};{name}<<;{cell}>>\n" for name, cell in flows)
    return f"Date;Series<1;{clock}1>\n<[{rows}]>"


def dates_as_headings(flows, date, clock):
    header, cells = (";".join(each) for each in zip(*flows, strict=True))
    return f"Time;{header}\n<[{date}\n<<{clock};{cells}\n>>]>"


def numbered_periods(flows, date, clock):
    header, cells = (";".join(each) for each in zip(*flows, strict=True))
    return f"Dyddiad;Cyfnod;{header}\n<<{date};{{n}};{cells}\n>>"


def many_header_rows(flows, date, clock):
    header, cells = (";".join(each) for each in zip(*flows, strict=True))
    above = "".join(f"{f';{word}' * len(flows)}\n" for word in ("SN 2100123", "Meter"))
    return f"{above};{header}\nTime{';Analog' * len(flows)}\n<<{date} {clock};{cells}\n>>"


def json_records(flows, date, clock):
    return '{"data":[<<{"time":"{iso}"' + "".join(f',"{name}":"{cell}"' for name, cell in flows) + "}~,>>]}"


def json_arrays(flows, date, clock):
    return '{"time":[<<{epoch}~,>>]' + "".join(f',"{name}":[<<"{cell}"~,>>]' for name, cell in flows) + "}"


def json_lists(flows, date, clock):
    return (
        "{" + ",".join(f'"{name}":[<<{{"time":"{{iso}}","kwh":"{cell}"}}~,>>]' for name, cell in flows) + "}"
    )


LAYOUTS = [
    in_columns, labelled, in_blocks, under_titles, times_across, days_in_rows, dates_as_headings,
    numbered_periods, many_header_rows, json_records, json_arrays, json_lists,
]  # fmt: skip


def random_layout(seed):
    """A template, and the flow that it holds: a load, a load in registers, or a two-way meter."""
    choose = random.Random(seed).choice
    drawn, fed = choose(DIRECTIONS)
    unit = choose([" (kWh)", " [kWh]", " kWh", ""])
    out = choose(["kwh", "minus_kwh"])
    flow, flows = choose(
        [
            ("load", [(drawn, "load.kwh")]),
            ("net", [(drawn, "imp.kwh"), (fed, f"exp.{out}")]),
            ("net", [(fed, f"exp.{out}"), (drawn, "imp.kwh")]),
            ("net", [(f"{drawn} T1", "imp1.kwh"), (f"{drawn} T2", "imp2.kwh"), (fed, f"exp.{out}")]),
            ("load", [(drawn, "general.kwh"), (choose(["Controlled load", "Dŵr poeth"]), "heater.kwh")]),
        ]
    )
    date = choose(WEEKDAYS) + choose(["{s:%Y-%m-%d}", "{s:%d.%m.%Y}", "{s:%m/%d/%Y}"])
    flows = [(name + unit, f"{{{cell}}}") for name, cell in flows]
    return LAYOUTS[seed % len(LAYOUTS)](flows, date, choose(["{s:%H:%M}", "{s:%H:%M:%S}"])), flow


@pytest.mark.parametrize("seed", sorted({*range(int(os.environ.get("SWEEP_LAYOUTS", "72"))), 293}))
def test_a_site_in_any_layout_is_right_refused_or_warned_of(site, readings, seed):
    template, flow = random_layout(seed)
    truth = site(minutes=30 if seed % 5 == 0 else 60, days=3, seed=seed)
    found = readings(truth.written(template, comma=seed % 7 < 3), "load", truth, unit="kWh")
    are_right = [each.kw is not None and np.allclose(each.kw, truth.kw[flow]) for each in found]
    for each, is_right in zip(found, are_right, strict=True):
        assert is_right or each.warnings, (template, each.settings)
    assert any(are_right) or len(found) == 1, template
    assert any(are_right) or "poeth" in template, (template, found[0].warnings)
