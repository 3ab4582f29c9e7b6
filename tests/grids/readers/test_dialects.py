"""A random series, written in a random dialect, reads back as it was."""

import csv
import io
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
    random = np.random.default_rng(draw(st.integers(0, 999)))
    kw = random.integers(0, 5000, (last - first) // step) * 0.012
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
