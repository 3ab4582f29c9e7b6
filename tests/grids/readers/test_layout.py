"""One known series, written out in the manner of many utilities, inverters and markets."""

# Each layout is easier to read on one line.
# ruff: noqa: E501

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from grids.errors import InputError

SITE = "Europe/Berlin"
HALF_HOUR = timedelta(minutes=30)
KW = (np.random.default_rng(1).integers(20, 400, 144) * 2 / 100).tolist()


def interval(at):
    start = datetime(2024, 6, 13) + at * HALF_HOUR
    utc = start.replace(tzinfo=ZoneInfo(SITE)).astimezone(UTC)
    kw, kwh = KW[at], KW[at] / 2
    return SimpleNamespace(
        at=at, s=start, e=start + HALF_HOUR, m=start + HALF_HOUR / 2, last=start + timedelta(minutes=29),
        utc=utc, utc_e=utc + HALF_HOUR, epoch=int(utc.timestamp()), excel=45456 + at / 48, period=at % 48 + 1,
        kw=kw, kwh=kwh, w=round(kw * 1000), wh=round(kwh * 1000), mwh=f"{kw * 1000:.2f}", cents=f"{kw * 100:.1f}",
        kw_c=f"{kw:.3f}".replace(".", ","), kwh_c=f"{kwh:.3f}".replace(".", ","),
        mwh_c=f"{kw * 1000:,.2f}".translate(str.maketrans(",.", ".,")),
        e24=f"{(at % 48 + 1) // 2:02d}:{(at + 1) % 2 * 30:02d}", hhmm=(at % 48 + 1) // 2 * 100 + (at + 1) % 2 * 30,
        register=f"{5000 + sum(KW[: at + 1]) / 2:.2f}", other=KW[-at - 1], hour_ending=start.hour + 1, half=at % 2 + 1, more=f"{kwh + 0.5:.2f}",
    )  # fmt: skip


INTERVALS = [interval(at) for at in range(len(KW))]


def written(header, row, footer=""):
    return "\n".join([*filter(None, [header]), *(row.format(**vars(each)) for each in INTERVALS), footer])


# fmt: off
LOADS = {
    "iso": ("time,load_kw", "{s:%Y-%m-%dT%H:%M:%S},{kw}"),
    "iso, Z and milliseconds": ("timestamp,power_w", "{utc:%Y-%m-%dT%H:%M:%S}.000Z,{w}"),
    "offsets, unit first": ("Consumption (kwh), Start, End", "{kwh}, {s:%Y-%m-%dT%H:%M:%S}+02:00, {e:%Y-%m-%dT%H:%M:%S}+02:00"),
    "negative offset": ("time,kW", "{utc:%Y-%m-%d %H:%M}-00:00,{kw}"),
    "UTC in the header": ("Time (UTC),Usage [Wh]", "{utc:%Y-%m-%d %H:%M},{wh}"),
    "UTC in a title": ("Time zone: UTC\n\nTime,Usage [Wh]", "{utc:%Y-%m-%d %H:%M},{wh}"),
    "zone abbreviation": ("time,kW", "{s:%Y-%m-%d %H:%M} CEST,{kw}"),
    "epoch": ("epochTimestamp,kWh,dateTime", "{epoch},{kwh},{utc:%Y-%m-%dT%H:%M:%S}+00:00"),
    "epoch alone": ("ts,watts", "{epoch},{w}"),
    "epoch in milliseconds": ("time,load (kW)", "{epoch}000,{kw}"),
    "Excel serial": ("Date,kW", "{excel:.5f},{kw}"),
    "digits": ("Zeitstempel;Verbrauch kWh", "{s:%Y%m%d%H%M};{kwh_c}"),
    "digits and hhmm": ("DATE,TIME,KWH", "{s:%Y%m%d},{hhmm},{kwh}"),
    "12-hour clock": ("Date,Start Time,Usage (kWh)", "{s:%-m/%-d/%Y},{s:%-I:%M %p},{kwh}"),
    "two-digit year": ("Date/Time,kW", "{s:%-m/%-d/%y %-H:%M},{kw}"),
    "two-digit year, dots": ("Datum;Uhrzeit;kW", "{s:%d.%m.%y};{s:%H:%M} Uhr;{kw_c}"),
    "month names": ("Time,Demand (kW)", '"{s:%a, %b %-d, %Y %-I:%M %p}",{kw}'),
    "short month": ("Read time,kWh", "{s:%d-%b-%y %H:%M:%S},{kwh}"),
    "French month": ("Date;Heure;Consommation (kWh)", "{s:%-d} juin 2024;{s:%Hh%M};{kwh_c}"),
    "dots in the clock": ("Aika;Kulutus (kWh)", "{s:%-d.%-m.%Y %H.%M};{kwh_c}"),
    "dots in a clock column": ("Dato;Time;Forbrug (kWh)", "{s:%d-%m-%Y};{s:%H.%M};{kwh_c}"),
    "clock first": ("time,kW", "{s:%H:%M %d/%m/%Y},{kw}"),
    "Japanese date": ("日時,kWh", "{s:%Y年%m月%d日 %H:%M},{kwh}"),
    "parts": ("Year,Month,Day,Hour,Minute,Load (kW)", "{s:%Y,%-m,%-d,%-H,%-M},{kw}"),
    "settlement periods": ("Settlement Date,Settlement Period,Import kWh", "{s:%d/%m/%Y},{period},{kwh}"),
    "hour and interval": ("Delivery Date,Delivery Hour,Delivery Interval,kWh", "{s:%F},{hour_ending},{half},{kwh}"),
    "AM/PM apart": ("Date,Time,AM/PM,kWh", "{s:%F,%I:%M,%p},{kwh}"),
    "offset apart": ("Time,UTC offset (h),kWh", "{utc:%F %R},0,{kwh}"),
    "zone in each stamp": ("Time,kWh", "{utc:%F %R} Africa/Abidjan,{kwh}"),
    "zone as Windows names it": ("Time zone,(UTC+01:00) Amsterdam Berlin\nTime,kWh", "{s:%F %R},{kwh}"),
    "long meter number": ("Tunnus;Yksikkö;Alkuaika;Määrä", "643000000000000000;kWh;{utc:%FT%TZ};{kwh_c}"),
    "returned energy": ("Date/time UTC,Active energy Wh,Returned energy Wh,Min V", "{utc:%F %R},{wh},0,229.1"),
    "24:00": ("Date,Time,kWh", "{s:%Y-%m-%d},{e24},{kwh}"),
    "end by its name": ("Interval Ending,kWh", "{e:%m/%d/%Y %H:%M},{kwh}"),
    "middle": ("time,kW", "{m:%Y-%m-%d %H:%M},{kw}"),
    "inclusive ends": ("TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES", "Electric usage,{s:%Y-%m-%d,%H:%M},{last:%H:%M},{kwh},kWh,$0.25,"),
    "range of clocks": ("Datum;Zeit;Bezug (kWh)", "{s:%d.%m.%Y};{s:%H:%M}-{e:%H:%M};{kwh_c}"),
    "range after a date": ("Period,kWh", "{s:%Y-%m-%d %H:%M}-{e:%H:%M},{kwh}"),
    "range with a dash": ("Period,kWh", "{s:%d/%m/%Y %H:%M} – {e:%d/%m/%Y %H:%M},{kwh}"),
    "ISO interval": ("interval,kWh", "{utc:%Y-%m-%dT%H:%MZ}/{utc_e:%Y-%m-%dT%H:%MZ},{kwh}"),
    "end before start": ("To,From,kWh", "{e:%Y-%m-%d %H:%M},{s:%Y-%m-%d %H:%M},{kwh}"),
    "export date beside": ("Created,Timestamp,kWh", "2024-07-01 10:11:12,{s:%Y-%m-%d %H:%M},{kwh}"),
    "revision date beside": ("ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION", "'10443720001234567,{s:%m/%d/%Y},{s:%m/%d/%Y} 07:{period:02d}:41,{s:%H:%M},{e:%H:%M},{kwh},A,Consumption"),
    "unit in a label": ("MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time", "10000000001,000000000024000001,{kw},Active Import Interval (kW),{e:%d-%m-%Y %H:%M}"),
    "unit in a title table": ("Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;Unite;Pas en minutes\n12345678901234;Courbe de charge;13/06/2024;16/06/2024;Energie active;W;\nHorodate;Valeur", "{e:%Y-%m-%dT%H:%M:%S}+02:00;{w}"),
    "unit in a title": ("Lastgang (Werte in kW)\nZeit;Wert", "{s:%d.%m.%Y %H:%M};{kw_c}"),
    "unit in each cell": ("Time,Consumption", "{s:%Y-%m-%d %H:%M},{kw} kW"),
    "row of units": ("Date and time,Consumption,PV production\n[dd.MM.yyyy HH:mm],[Wh],[Wh]", "{s:%d.%m.%Y %H:%M},{wh},{other}"),
    "kWh/h": ("time,Load (kWh/h)", "{s:%Y-%m-%d %H:%M},{kw}"),
    "per half hour": ("LCLid,stdorToU,DateTime,KWH/hh (per half hour) ", "MAC000002,Std,{s:%Y-%m-%d %H:%M:%S}.0000000, {kwh} "),
    "thousands": ("time,Load (W)", '{s:%Y-%m-%d %H:%M},"{w:,}"'),
    "reactive beside": ("Zeit;Wirkleistung [kW];Blindleistung [kvar];Status", "{s:%d.%m.%Y %H:%M};{kw_c};0,5;W"),
    "demand beside": ("Start,Usage (kWh),Demand (kW),Temperature (F),Cost ($)", "{s:%Y-%m-%d %H:%M},{kwh},{other},71,0.2"),
    "inverter portal": ("Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),Imported from Grid (Wh)", "{s:%m/%d/%Y %H:%M},{other},{wh},3,{other}"),
    "home, solar and grid": ("Date time,Home (kW),Solar (kW),Powerwall (kW),Grid (kW)", "{s:%Y-%m-%dT%H:%M:%S}+02:00,{kw},{other},-1.5,{other}"),
    "two-way columns": ("Fecha;Hora;Consumo_kWh;Energia_vertida_kWh;Metodo_obtencion", "{s:%Y/%m/%d};{e24};{more};0.5;Real"),
    "negative exports": ("time,Import (kWh),Export (kWh)", "{s:%Y-%m-%d %H:%M},{more},-0.5"),
    "OBIS codes": ("Zeit;1-1:1.29.0 [kWh];1-1:2.29.0 [kWh]", "{s:%d.%m.%Y %H:%M};{more};0.5"),
    "two-way rows": ("time,direction,kWh", "{s:%Y-%m-%d %H:%M},Delivered,{more}\n{s:%Y-%m-%d %H:%M},Received,0.5"),
    "consumption and generation rows": ("time,type,kWh", "{s:%Y-%m-%d %H:%M},Consumption,{kwh}\n{s:%Y-%m-%d %H:%M},Generation,0.5"),
    "gas rows": ("time,type,kWh", "{s:%Y-%m-%d %H:%M},Electric usage,{kwh}\n{s:%Y-%m-%d %H:%M},Natural gas usage,0.5"),
    "register": ("time,Zählerstand (kWh)\n2024-06-13 00:00,5000", "{e:%Y-%m-%d %H:%M},{register}"),
    "row numbers": (",time,load_kw", "{at},{s:%Y-%m-%d %H:%M:%S},{kw}"),
    "tabs": ("Tijd\tVerbruik (kWh)", "{s:%d-%m-%Y %H:%M}\t{kwh_c}"),
    "bars": ("time|kW", "{s:%Y-%m-%d %H:%M}|{kw}"),
    "spaces": ("date time kW", "{s:%Y-%m-%d %H:%M} {kw}"),
    "aligned": ("Read time          Load (kW)", "{s:%Y-%m-%d %H:%M}   {kw:8.2f}"),
    "rows in quotes": ('"time,load (kW)"', '"{s:%Y-%m-%d %H:%M},{kw}"'),
    "formulas": ("sep=;\nZeit;Leistung [kW]", '="{s:%d.%m.%Y %H:%M}";="{kw_c}"'),
    "comments and totals": ("# exported 2024-07-01\n# meter 12\ntime,kWh", "{s:%Y-%m-%d %H:%M},{kwh}", "\nTotal,999.5\nAverage,1.2\n,999.5\n144 rows"),
    "summary above": ("From,2024-06-13 00:00\nTo,2024-06-16 00:00\nTotal (kWh),300\n\nMeter,Time,kWh", "17,{s:%Y-%m-%d %H:%M},{kwh}"),
    "blank lines between": ("time,kW", "{s:%Y-%m-%d %H:%M},{kw}\n"),
}
PV = {
    "AC beside DC": ("time,DC power (W),AC power (W)", "{s:%Y-%m-%d %H:%M},{other},{w}"),
    "among flows": ("Zeit;Verbrauch (W);PV-Erzeugung (W);Einspeisung (W);Eigenverbrauch (W)", "{s:%d.%m.%Y %H:%M};1;{w};2;3"),
    "power beside irradiance": ("time,ghi_w_m2,pv_kw", "{s:%Y-%m-%d %H:%M},{other},{kw}"),
    "counter beside power": ("Time,Total yield (kWh),Power (kW)\n2024-06-13 00:00,5000,0", "{e:%Y-%m-%d %H:%M},{register},{kw}"),
    "irradiance": ("time,temperature_2m (°C),shortwave_radiation (W/m²),diffuse_radiation (W/m²)", "{s:%Y-%m-%dT%H:%M},12.5,{w},3"),
}
PRICES = {
    "per MWh": ("Delivery Start (CET);Delivery End (CET);NO1 Price (EUR/MWh)", "{s:%d.%m.%Y %H:%M:%S};{e:%d.%m.%Y %H:%M:%S};{mwh_c}"),
    "cents": ("Von;Bis;Preis (ct/kWh)", "{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};{cents}"),
    "pence": ("valid_from,valid_to,Unit rate (p/kWh)", "{utc:%Y-%m-%dT%H:%MZ},{utc_e:%Y-%m-%dT%H:%MZ},{cents}"),
    "snake case": ("HourUTC,HourDK,PriceArea,price_eur_per_mwh", "{utc:%Y-%m-%d %H:%M},{s:%Y-%m-%d %H:%M},DK1,{mwh}"),
    "currency signs": ("time,Price per kWh", "{s:%Y-%m-%d %H:%M},${kw}"),
    "volume beside": ("time,Volume (MWh),Price (€/MWh)", "{s:%Y-%m-%d %H:%M},{other},{mwh}"),
    "unit in each cell": ("time;Prix", "{s:%Y-%m-%d %H:%M};{mwh_c} €/MWh"),
    "unit column": ("start,price,unit", "{s:%Y-%m-%d %H:%M},{mwh},EUR/MWh"),
    "MWHr": ("Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)", "{s:%m/%d/%Y %H:%M},WEST,61752,{mwh},0.5"),
}
# fmt: on


@pytest.mark.parametrize(
    ("kind", "layout"),
    [
        pytest.param(kind, layout, id=f"{kind}: {name}")
        for kind, layouts in (("load", LOADS), ("pv", PV), ("price", PRICES))
        for name, layout in layouts.items()
    ],
)
def test_a_layout_needs_no_setting(opened, means, kind, layout):
    source = opened(written(*layout), kind, SITE)
    assert means(source, "2024-06-13", 144, 30, site=SITE) == pytest.approx(KW)


# fmt: off
OPEN_QUESTIONS = {
    "no unit": (("time,load", "{s:%Y-%m-%d %H:%M},{kwh}"), {"unit": "kWh"}, 'unit = "kWh"'),
    "size in a title": (("System size (kW),5\ntime,load", "{s:%Y-%m-%d %H:%M},{w}"), {"unit": "W"}, 'unit = "W"'),
    "two meters": (("time,Shop (kW),Flat (kW)", "{s:%Y-%m-%d %H:%M},{other},{kw}"), {"column": "Flat"}, 'column = "Flat (kW)"'),
    "circuits": (("time,A (kWh),B (kWh),C (kWh)", "{s:%Y-%m-%d %H:%M},{kwh},0,{other}"), {"column": ["A (kWh)", 3]}, 'column = "A (kWh)"'),
    "PV given as load": (("time,Solar (kW)", "{s:%Y-%m-%d %H:%M},{kw}"), {"column": "Solar (kW)"}, 'column = "Solar (kW)"'),
    "meters in rows": (("meter,time,kW", "A,{s:%Y-%m-%d %H:%M},{other}\nB,{s:%Y-%m-%d %H:%M},{kw}"), {"where": {"meter": "B"}}, 'where = { meter = "B" }'),
    "meter numbers in rows": (("Meter No,time,kW", "11,{s:%Y-%m-%d %H:%M},{other}\n12,{s:%Y-%m-%d %H:%M},{kw}"), {"where": {"Meter No": 12}}, 'where = { "Meter No" = "12" }'),
    "two labels": (("site,phase,time,kW", "A,x,{s:%Y-%m-%d %H:%M},1\nA,y,{s:%Y-%m-%d %H:%M},2\nB,x,{s:%Y-%m-%d %H:%M},{kw}\nB,y,{s:%Y-%m-%d %H:%M},3"), {"where": {"site": "B", "phase": "x"}}, 'where = { site = "B", phase = "x" }'),
    "scaled unit": (("time,Energy (1000 Wh)", "{s},{kwh}"), {"unit": "kWh"}, 'unit = "kWh"'),
    "side by side": (("Time,Shop (kW),Time,Load (kW)", "{last},1,{s},{kw}"), {"time_column": 3}, 'time_column = "Time #3"'),
    "drawn is negative": (("time,Grid (kW)", "{s:%Y-%m-%d %H:%M},-{kw}"), {"negate": True}, "negate = true"),
}
# fmt: on


@pytest.mark.parametrize(("layout", "settings", "line"), OPEN_QUESTIONS.values(), ids=OPEN_QUESTIONS)
def test_an_open_question_is_refused_with_the_line_that_settles_it(opened, means, layout, settings, line):
    with pytest.raises(InputError, match=r"to \[load.mine\] in grid.toml:") as refusal:
        opened(written(*layout))
    assert f"    {line}" in str(refusal.value).splitlines()
    assert means(opened(written(*layout), **settings), "2024-06-13", 144, 30) == pytest.approx(KW)


def day_rows(headers, lead="{day:%d/%m/%Y}", lead_header="Date"):
    days = [INTERVALS[first : first + 48] for first in (0, 48, 96)]
    return [
        ",".join([lead_header, *(headers.format(**vars(each)) for each in days[0]), "Total"]),
        *(",".join([lead.format(day=day[0].s), *(str(each.kwh) for each in day), "99"]) for day in days),
    ]


@pytest.mark.parametrize(
    "headers",
    ["{s:%H:%M}", "{e:%-H:%M}", "{e24}", "{s:%H:%M} - {e:%H:%M}", "{s:%-I:%M %p}", "HH{period}", "{period}"],
)
def test_a_day_in_each_row(opened, means, headers):
    source = opened(day_rows(headers, "12,2.5,GC,{day:%d/%m/%Y}", "Customer,Size,Category,Date"), unit="kWh")
    assert means(source, "2024-06-13", 144, 30) == pytest.approx(KW)


def test_the_unit_of_a_day_in_each_row_may_stand_in_its_headers(opened, means):
    assert means(opened(day_rows("{s:%H:%M} (kWh)")), "2024-06-13", 144, 30) == pytest.approx(KW)


def test_a_day_in_each_column(opened, means):
    lines = ["Time,2024-06-13,2024-06-14,2024-06-15"]
    lines += [f"{each.s:%H:%M},{','.join(map(str, KW[each.at :: 48]))}" for each in INTERVALS[:48]]
    assert means(opened(lines, unit="kW"), "2024-06-13", 144, 30) == pytest.approx(KW)


def test_a_date_only_in_the_first_row_of_its_day(opened, means):
    lines = [f"{'' if each.at % 48 else each.s.date()},{each.s:%H:%M},{each.kw}" for each in INTERVALS]
    assert means(opened(["Date,Time,kW", *lines]), "2024-06-13", 144, 30) == pytest.approx(KW)


def test_midnight_left_off(opened, means):
    text = written("time,kW", "{s:%Y-%m-%d %H:%M},{kw}").replace(" 00:00", "")
    assert means(opened(text), "2024-06-13", 144, 30) == pytest.approx(KW)


def test_blocks_of_imports_and_exports(opened, means):
    lines = []
    for first in (0, 48, 96):
        for flow, value in (("Received", "0.5"), ("Delivered", "{more}")):
            lines += ["", "Data for one day", f"Period,Energy {flow} (kWh)"]
            lines += [f"{each.s},{value.format(**vars(each))}" for each in INTERVALS[first : first + 48]]
    source = opened(lines)
    assert source.is_net
    assert means(source, "2024-06-13", 144, 30) == pytest.approx(KW)


def test_downloads_pasted_together_with_an_overlap(opened, means):
    lines = written("time,kW", "{s},{kw}").splitlines()
    source = opened([*lines[:100], lines[0], *lines[90:]])
    assert means(source, "2024-06-13", 144, 30) == pytest.approx(KW)
    assert "repeats 10 of its rows" in source.warnings[0]


def test_downloads_pasted_together_with_their_columns_swapped(opened):
    lines = written("time,Load (kW),PV (kW)", "{s},{kw},{other}").splitlines()
    with pytest.raises(InputError, match="another table, with other columns, on line 101"):
        opened([*lines[:100], "time,PV (kW),Load (kW)", *lines[100:]])


def test_tariff_bands_are_added(opened, means):
    lines = [
        f"{each.s},{each.kwh}," if 8 <= each.s.hour < 20 else f"{each.s},,{each.kwh}" for each in INTERVALS
    ]
    source = opened(["Zeit,Bezug HT (kWh),Bezug NT (kWh)", *lines])
    assert means(source, "2024-06-13", 144, 30) == pytest.approx(KW)


def test_a_header_wrapped_over_two_lines_and_ruled_off(opened, means):
    text = written('"Read\ntime","Usage\n(k Wh)"\n---,---', "{s},{kwh}")
    assert means(opened(text), "2024-06-13", 144, 30) == pytest.approx(KW)


def test_a_file_that_opens_with_weeks_of_empty_values(opened, means, rows):
    text = ["Meter,17", *rows([""] * 480 + KW, "2024-06-03", 30)]
    assert means(opened(text), "2024-06-13", 144, 30) == pytest.approx(KW)


def test_labels_that_where_lists_are_added_up(opened, means):
    text = written("time,type,kWh", "{s},General load,{kwh}\n{s},Controlled load,0.5\n{s},Feed in,0.5")
    for source in (
        opened(text),
        opened(text, where={"type": ["General load", "Controlled load", "Feed in"]}),
    ):
        assert means(source, "2024-06-13", 144, 30) == pytest.approx(KW)


def test_rows_labelled_as_exports_are_doubted_as_a_load(opened):
    assert 'labelled "Injection"' in opened(written("time,type,kWh", "{s},Injection,{kwh}")).warnings[0]


def test_some_days_without_a_year_need_one(opened, means):
    text = written("Date/Time,kW", "{s:%b %-d %H:%M},{kw}")
    with pytest.raises(InputError, match="year = "):
        opened(text)
    assert means(opened(text, year=2024), "2024-06-13", 144, 30) == pytest.approx(KW)


def test_a_multiplier_is_pointed_out(opened):
    assert "not applied" in opened(written("time,kWh,Multiplier", "{s},{kwh},40")).warnings[0]
    assert not opened(written("time,kWh,Multiplier", "{s},{kwh},1.0")).warnings


def test_utc_stamps_that_might_be_ends_of_local_days_draw_a_warning(opened):
    assert 'stamps = "end"' in opened(written("time,kWh", "{utc_e:%FT%RZ},{kwh}"), site=SITE).warnings[0]
