"""The AC power of a fixed array, modelled from a weather file with pvlib along the lines of PVWatts."""

from dataclasses import replace

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.clock import HOUR_S, Offsets, standard_zone
from grids.readers.columns import value_texts
from grids.readers.measurements import Channel, Measured, Rows, measure
from grids.readers.once import once
from grids.readers.reading import Reading
from grids.readers.roles import role_of
from grids.readers.series import Series
from grids.readers.settings import Array, Settings, UnsettledError, quoted
from grids.readers.values import described
from grids.series.air import read_air
from grids.series.sun import coordinates

_DC_TO_AC = 1.2
_INVERTER_EFFICIENCY = 0.96
_POWER_PER_KELVIN = -0.0037
_ALBEDO = 0.2


def read_array(rows: Rows, settings: Settings, site_timezone: str | None) -> Reading:
    assert settings.array is not None
    texts = value_texts(rows.table, rows.stamps.columns)
    if settings.column:
        own = rows.table.named(settings.column[0], "column", settings)
        texts = {own: f"GHI {described(rows.table, own)}"} | {
            name: texts[name] for name in texts if name != own
        }
    names = {
        role: name
        for name, text in reversed(texts.items())
        if (role := role_of(text)) in ("ghi", "dni", "dhi")
    }
    names = {role: names[role] for role in ("ghi", "dni", "dhi") if role in names}
    try:
        measured = measure(rows, [[Channel(name, texts[name])] for name in names.values()], settings)
    except UnsettledError as error:
        raise settings.needs(str(error), "unit", ["W/m2", "Wh/m2", "kWh/m2", "J/cm2"]) from None
    sky = dict(zip(names, measured, strict=True))
    ghi = sky.get("ghi")
    if ghi is None or ghi.unit.quantity != "irradiance":
        raise settings.error(
            f"has no global horizontal irradiance among {quoted(*texts)}, so kwp, tilt and azimuth cannot "
            f"model an array from it. Name that column in {settings.table}; or remove them, and resize PV "
            "with pv_scale."
        )
    edges_s = ghi.series.edges_s
    weather = {role: each.series.means_and_peaks(edges_s)[0] * 1000 for role, each in sky.items() if each}
    air = read_air(rows, texts, edges_s, settings)
    array = _located(settings.array, rows, settings)
    powers_kw = ac_power_kw(array, _sun_instants_s(ghi, rows, settings, site_timezone), weather | air)
    series, clipped = (
        Series.of_intervals(edges_s[:-1], edges_s[1:], np.where(np.isnan(ghi.series.values), np.nan, kw))
        for kw in powers_kw
    )
    columns = list(names.values())
    return Reading(series, ghi.offsets, rows, ghi.unit, columns, irradiance=ghi.series, clipped=clipped)


def _located(array: Array, rows: Rows, settings: Settings) -> Array:
    if (place := coordinates(rows, settings)) is None:
        raise settings.lacks(
            f"does not say where it was measured. Add the place to {settings.table}, north and east "
            "positive, as in:\n    latitude = 52.5\n    longitude = 13.4"
        )
    return replace(array, latitude=place[0], longitude=place[1])


def _sun_instants_s(ghi: Measured, rows: Rows, settings: Settings, site_timezone: str | None) -> IntArray:
    """When to take the sun's position for each interval."""
    edges_s, sun_s = ghi.series.edges_s, rows.table.metadata.sun_s
    instants_s = (edges_s[:-1] + edges_s[1:]) // 2 if sun_s is None else edges_s[:-1] + sun_s
    if rows.zone or rows.stamps.times.offset_s is not None:
        return instants_s
    zone = settings.timezone or rows.stamps.timezone or site_timezone
    if zone is None:
        raise settings.needs(
            "names no time zone, which the sun's position needs",
            "timezone",
            ["UTC", "Europe/Berlin"],
            "or the zone that it is in.",
        )
    return instants_s - Offsets.of_zone(standard_zone(zone), 0, HOUR_S).offsets_s[0]


def ac_power_kw(
    array: Array, instants_s: IntArray, weather: dict[str, FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """The output of the assumed inverter, and what it clips.

    `weather` has ghi in W/m2, temp_air and wind_speed, and dni and dhi where they were measured.
    """
    import pandas as pd
    from pvlib import atmosphere, iam, inverter, irradiance, pvsystem, solarposition, temperature

    times = pd.to_datetime(instants_s, unit="s", utc=True)
    place = array.latitude, array.longitude
    sun = once(("sun", place, instants_s.tobytes()), lambda: solarposition.get_solarposition(times, *place))
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    day_of_year, ghi = times.day_of_year.to_numpy(), np.nan_to_num(weather["ghi"]).clip(0)
    split = irradiance.erbs(ghi, zenith, day_of_year)
    is_measured = ~np.isnan(weather.get("dni", ghi * np.nan) + weather.get("dhi", ghi * np.nan))
    dni, dhi = (np.where(is_measured, weather.get(key, ghi), split[key]).clip(0) for key in ("dni", "dhi"))
    with np.errstate(divide="ignore", invalid="ignore"):
        plane = irradiance.get_total_irradiance(
            array.tilt, array.azimuth, zenith, azimuth, dni * (zenith < 90), ghi, dhi,
            dni_extra=irradiance.get_extra_radiation(day_of_year),
            airmass=atmosphere.get_relative_airmass(zenith), albedo=_ALBEDO, model="perez",
        )  # fmt: skip
    beam, diffuse = np.nan_to_num(plane["poa_direct"]), np.nan_to_num(plane["poa_diffuse"])
    through_glass = beam * iam.physical(irradiance.aoi(array.tilt, array.azimuth, zenith, azimuth)) + diffuse
    mount = temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]["open_rack_glass_polymer"]
    cell_c = temperature.sapm_cell(beam + diffuse, weather["temp_air"], weather["wind_speed"], **mount)
    dc_kw = pvsystem.pvwatts_dc(through_glass, cell_c, array.kwp, _POWER_PER_KELVIN) * (1 - array.losses)
    most_dc_kw = array.kwp / _DC_TO_AC / _INVERTER_EFFICIENCY
    ac_kw = np.asarray(inverter.pvwatts(dc_kw, most_dc_kw, eta_inv_nom=_INVERTER_EFFICIENCY))
    return ac_kw, _INVERTER_EFFICIENCY * np.maximum(dc_kw - most_dc_kw, 0.0)
