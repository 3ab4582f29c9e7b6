# The heads of real formats are long lines.
# ruff: noqa: E501

import gzip
import io
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import polars as pl
import pytest

from grids.errors import InputError
from grids.readers import settings as limits

DAY = "2024-06-13"
VALUES = [(at * 7) % 11 + 0.5 for at in range(48)]
HOURS = [datetime(2024, 6, 13) + timedelta(hours=hour) for hour in range(48)]
YEAR = [datetime(2023, 1, 1) + timedelta(hours=hour) for hour in range(8760)]
LOS_ANGELES = "America/Los_Angeles"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def zipped(**members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(opened, means, rows, encoding, line_end):
    text = line_end.join(rows(VALUES, header="Zeit,Börsenpreis (€/kWh)")).encode(encoding)
    assert means(opened(text, "price", column="börsenpreis"), DAY, 48) == VALUES


def test_a_code_page_from_further_east(opened, means, rows):
    text = "\n".join(rows(VALUES, header="Время измерения,Потребление электроэнергии (kW)")).encode("cp1251")
    assert means(opened(text, column="Потребление электроэнергии"), DAY, 48) == VALUES


def test_archives_of_one_file(opened, means, rows):
    text = "\n".join(rows(VALUES)).encode()
    assert means(opened(gzip.compress(text)), DAY, 48) == means(opened(zipped(a=text)), DAY, 48) == VALUES
    assert means(opened(zipped(a=text, b=text)), DAY, 48) == VALUES


def test_a_workbook_with_real_dates_and_a_cover_sheet(opened, means):
    data = [["Export"], [], [None, "Time", "kW"], *([None, *row] for row in zip(HOURS, VALUES, strict=True))]
    book = workbook(Cover=[["Total", 5], ["Peak", 7]], Data=[*data, [None, "Total", 9]])
    assert means(opened(book), DAY, 48) == VALUES


def test_a_workbook_with_dates_and_times_apart(opened, means):
    data = [[hour.date(), hour.time(), value] for hour, value in zip(HOURS, VALUES, strict=True)]
    assert means(opened(workbook(A=[["Date", "Time", "kW"], *data])), DAY, 48) == VALUES


def test_a_workbook_with_a_day_in_each_row(opened, means):
    data = [
        ["Date", *map(time, range(24))],
        [date(2024, 6, 13), *VALUES[:24]],
        [date(2024, 6, 14), *VALUES[24:]],
    ]
    assert means(opened(workbook(A=data), unit="kW"), DAY, 48) == VALUES


def test_several_sheets_of_data_need_a_choice(opened, means):
    book = workbook(
        A=[["t", "kW"], *([hour, 1] for hour in HOURS)], B=[["t", "kW"], *zip(HOURS, VALUES, strict=True)]
    )
    with pytest.raises(InputError, match='sheet = "A"\n    sheet = "B"'):
        opened(book)
    assert means(opened(book, sheet="B"), DAY, 48) == VALUES


@pytest.mark.parametrize("zone", [None, LOS_ANGELES])
def test_parquet(opened, means, zone):
    frame = pl.DataFrame(
        {"load_kw": VALUES, "at": pl.Series(HOURS).dt.replace_time_zone(zone), "tags": [[1]] * 48}
    )
    frame.write_parquet(saved := io.BytesIO())
    source = opened(saved.getvalue(), site="America/Denver")
    assert means(source, f"{DAY} 0{int(bool(zone))}:00", 48, site="America/Denver") == VALUES


def green_button(first_s, offset_s, *meters):
    """Each meter is its flow direction, unit code, power of ten and values. The types come last."""

    def entry(links, content):
        return f"<entry>{''.join(f'<link rel={rel!r} href={href!r}/>' for rel, href in links)}<content>{content}</content></entry>"

    local = f"<e:dstStartRule>360E2000</e:dstStartRule><e:tzOffset>{offset_s}</e:tzOffset>"
    entries, types = [entry([], f"<e:LocalTimeParameters>{local}</e:LocalTimeParameters>")], []
    for number, (flow, uom, power, values) in enumerate(meters):
        period = "<e:timePeriod><e:duration>900</e:duration><e:start>{}</e:start></e:timePeriod>"
        readings = "".join(
            f"<e:IntervalReading><e:cost>7</e:cost>{period.format(first_s + 900 * at)}<e:value>{value}</e:value></e:IntervalReading>"
            for at, value in enumerate(values)
        )
        kind = f"<e:flowDirection>{flow}</e:flowDirection><e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier><e:uom>{uom}</e:uom>"
        entries.append(
            entry([("related", f"m{number}/IntervalBlock"), ("related", f"t{number}")], "<e:MeterReading/>")
        )
        entries.append(
            entry([("up", f"m{number}/IntervalBlock")], f"<e:IntervalBlock>{readings}</e:IntervalBlock>")
        )
        types.insert(0, entry([("self", f"t{number}")], f"<e:ReadingType>{kind}</e:ReadingType>"))
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{"".join(entries + types)}</feed>'


MIDNIGHT_UTC_S = 1_718_236_800


@pytest.mark.parametrize("site", [None, LOS_ANGELES])
def test_green_button_with_imports_exports_and_gas(opened, means, site):
    meters = (1, 72, 0, [500, 250, 0]), (19, 72, -3, [0, 0, 750_000]), (1, 169, 0, [9, 9, 9])
    source = opened(green_button(MIDNIGHT_UTC_S + 7 * 3600, -28800, *meters), site=site)
    assert (means(source, DAY, 3, 15, site=site), source.is_net, source.warnings) == ([2, 1, -3], True, ())


def test_green_button_whose_epochs_are_local_time(opened, means):
    text = green_button(MIDNIGHT_UTC_S, 0, (1, 72, 0, [500, 250]))
    source = opened(text, site=LOS_ANGELES)
    assert means(source, DAY, 2, 15, site=LOS_ANGELES) == [2, 1]
    assert 'timezone = "UTC"' in source.warnings[0]
    assert means(
        opened(text, site=LOS_ANGELES, timezone="UTC"), "2024-06-12 17:00", 2, 15, site=LOS_ANGELES
    ) == [2, 1]


def test_green_button_with_two_meters(opened, means):
    text = green_button(MIDNIGHT_UTC_S + 7 * 3600, -28800, (1, 72, 0, [500] * 9), (1, 72, 0, [250] * 9))
    with pytest.raises(InputError, match=r'where = { reading = "meter reading 2" }'):
        opened(text)
    assert means(opened(text, where={"reading": "meter reading 2"}), DAY, 2) == [1, 1]


def test_xml_entities_are_never_expanded(opened):
    with pytest.raises(InputError, match="entities"):
        opened('<!DOCTYPE feed [<!ENTITY a "1">]>' + green_button(MIDNIGHT_UTC_S, 0, (1, 72, 0, ["&a;", 2])))


def test_nem12(opened, means):
    def stream(suffix, unit, values):
        return [
            f"200,6001234567,E1B1Q1,1,{suffix},N1,77,{unit},30,",
            f"300,20240113,{','.join(map(str, values))},A,,,,",
        ]

    text = ["100,NEM12,202401150000,A,B", *stream("E1", "KWH", VALUES), *stream("B1", "WH", [250] * 48)]
    source = opened(
        [*text, *stream("E2", "KWH", [1] * 48), *stream("Q1", "KVARH", [9] * 48), "900"],
        site="Australia/Sydney",
    )
    expected = [2 * value + 1.5 for value in VALUES]
    assert means(source, "2024-01-13 01:00", 48, 30, site="Australia/Sydney") == pytest.approx(expected)


# fmt: off
# Each has 800 W/m2 or 0.8 kW from 12:00 to 13:00 in UTC+1, and nothing else.
SOLAR = {
    "EPW": (
        "LOCATION,Town,-,DEU,x,1,52.5,13.4,1.0,40\nDESIGN CONDITIONS,0\nCOMMENTS 1,a,b\nDATA PERIODS,1,1,Data,Sunday,1/1,12/31",
        lambda t: f"1999,{t.month},{t.day},{t.hour + 1},60,?9,-1.5,-3.0,80,99000,0,1400,300,{800 * (t.hour == 12)},1,2,0,0,0,0,90,3.0,0,0",
    ),
    "TMY3": (
        '1,"TOWN",XX,1.0,52.5,13.4,40\nDate (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),GHI source,DNI (W/m^2)',
        lambda t: f"{t:%m/%d}/{1980 + t.month},{t.hour + 1:02d}:00,5,{800 * (t.hour == 12)},1,7",
    ),
    "NSRDB": (
        "Source,Latitude,Longitude,Time Zone,Local Time Zone\nNSRDB,52.5,13.4,0,1\nYear,Month,Day,Hour,Minute,DNI,Clearsky GHI,GHI",
        lambda t: f"{2000 + t.month},{t.month},{t.day},{t.hour},30,5,6,{800 * (t.hour == 11)}",
    ),
    "PVGIS": (
        "Latitude (decimal degrees):\t52.5\nLongitude (decimal degrees):\t13.4\n\ntime,P,G(i),H_sun,T2m,WS10m,Int",
        lambda t: f"{t:%Y%m%d:%H}11,{800.0 * (t.hour == 11)},5.0,1.0,-2.5,3.0,0.0",
    ),
    "PVWatts": (
        '"PVWatts Hourly PV Performance Data"\n"DC System Size (kW)","4"\n\n"Month","Day","Hour","Plane of Array Irradiance (W/m2)","DC Array Output (W)","AC System Output (W)"',
        lambda t: f'"{t.month}","{t.day}","{t.hour}","5","6","{800 * (t.hour == 12)}"',
    ),
    "renewables.ninja": (
        "# Renewables.ninja Solar PV\n# Units: time in UTC, local_time in Europe/Berlin, electricity in kW, irradiance_direct in kW/m²\ntime,local_time,electricity,irradiance_direct",
        lambda t: f"{t:%F %R},{t + timedelta(hours=1):%F %R},{0.8 * (t.hour == 11)},0.1",
    ),
}
# fmt: on


@pytest.mark.parametrize(("head", "row"), SOLAR.values(), ids=SOLAR)
def test_solar_formats_are_on_the_right_clock(opened, means, head, row):
    source = opened([head, *map(row, YEAR)], "pv", "Europe/Berlin")
    assert means(source, "2023-07-01", 24, site="Europe/Berlin") == [0.8 * (hour == 13) for hour in range(24)]
    assert not source.warnings


def test_aemo_prices_end_their_interval_in_market_time(opened, means):
    text = [
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP",
        "SA1,2024/01/13 10:05:00,900.5,50",
        "SA1,2024/01/13 10:10:00,910,70",
    ]
    source = opened(text, "price", "Australia/Adelaide")
    assert means(source, "2024-01-13 10:30", 2, 5, site="Australia/Adelaide") == pytest.approx([0.05, 0.07])


def test_oasis_prices_are_read_without_their_components(opened, means):
    text = [
        f"{DAY}T{hour:02d}:00:00-00:00,N1,{part},{price}"
        for part, price in (("MCC", 1), ("LMP", 40), ("MCE", 39))
        for hour in (8, 7)
    ]
    assert means(opened(["INTERVALSTARTTIME_GMT,NODE,LMP_TYPE,MW", *text], "price"), DAY, 2) == [0.04, 0.04]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"time,kW\n", "no rows of numbers"),
        (b"time,kW\n2024-06-13 00:00,1\n", "only one time"),
        (b"%PDF-1.7", "a PDF"),
        (b'{"data": []}', "JSON"),
        (b"<html><body>Log in</body></html>", "a web page"),
        (b"<feed><entry>", "not well-formed"),
        (b"<other/>", "no Green Button readings"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text"),
        (b"PK\3\4cut", "damaged"),
        (b"\x1f\x8b\x08cut", "damaged"),
        (b"PAR1cut", "as Parquet"),
        (b"\xd0\xcf\x11\xe0cut", "as a workbook"),
        (
            b"t,kW\n" + b"2024-06-13 00:00,1\n" * 9 + b'2024-06-13 01:00,"1\n' + b"2024-06-13 02:00,1\n" * 20,
            "quote",
        ),
    ],
)
def test_files_that_hold_no_series(opened, content, message):
    with pytest.raises(InputError, match=message):
        opened(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda text: zipped(a=text)])
def test_the_limit_on_size_and_expansion(opened, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="more than the limit"):
        opened(pack(b"1.5\n" * 8760))


def test_the_limits_on_rows_and_columns(opened, rows, monkeypatch):
    with pytest.raises(InputError, match="2,001 columns; the limit is 2,000"):
        opened(rows([",".join("1" * 2000)] * 3))
    monkeypatch.setattr(limits, "MAX_ROWS", 40)
    pl.DataFrame({"time": HOURS, "kW": VALUES}).write_parquet(saved := io.BytesIO())
    for content in (rows(VALUES), saved.getvalue(), green_button(0, 0, (1, 72, 0, VALUES))):
        with pytest.raises(InputError, match="rows; the limit is 40"):
            opened(content)


def test_one_far_cell_cannot_make_a_small_workbook_huge(opened):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ1000000"] = 1
    book.save(saved := io.BytesIO())
    with pytest.raises(InputError, match="cells; the limit"):
        opened(saved.getvalue())
