"""Seeded synthetic years in the shapes of real ones: a home, an office and a day-ahead market."""

import numpy as np

from grids.arrays import FloatArray


def hours(days: int, step_h: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each step's hour of the day, its day, and the season from -1 in winter to 1 in summer."""
    time_h = np.arange(0, 24 * days, step_h)
    day = (time_h // 24).astype(int)
    return time_h % 24, day, np.cos(2 * np.pi * (day - 172) / 365)


def home_kw(generator: np.random.Generator, days: int = 365, step_h: float = 1.0) -> FloatArray:
    """About 5,600 kWh a year, with a morning and an evening peak."""
    hour, _, summer = hours(days, step_h)
    shape_kw = 0.35 + 0.5 * np.exp(-((hour - 7.5) ** 2) / 3) + 1.1 * np.exp(-((hour - 19.5) ** 2) / 6)
    return shape_kw * (1 - 0.15 * summer) * generator.lognormal(0, 0.3, len(hour))


def office_kw(generator: np.random.Generator, days: int = 365, step_h: float = 1.0) -> FloatArray:
    """About 800 MWh a year, with heating on winter mornings and cooling on summer afternoons."""
    hour, day, summer = hours(days, step_h)
    weather = summer + generator.normal(0, 0.35, days)[day]
    heating_kw = 110 * np.maximum(-weather, 0) * np.exp(-((hour - 7) ** 2) / 6)
    cooling_kw = 70 * np.maximum(weather + 0.3, 0) * np.exp(-((hour - 15) ** 2) / 14)
    is_open = (hour >= 6) & (hour < 19) & (day % 7 < 5)
    return (48 + is_open * (75 + heating_kw + cooling_kw)) * generator.lognormal(0, 0.06, len(hour))


def pv_kw_per_kwp(generator: np.random.Generator, days: int = 365, step_h: float = 1.0) -> FloatArray:
    hour, day, summer = hours(days, step_h)
    clear = 0.75 * np.maximum(np.cos(np.pi * (hour - 12) / 12) + 0.3 * summer - 0.1, 0)
    return clear * generator.beta(4, 1.6, days)[day] * generator.uniform(0.85, 1, len(hour))


def spot_per_kwh(generator: np.random.Generator, pv: FloatArray, step_h: float = 1.0) -> FloatArray:
    """Like Germany's in 2024: a mean near 0.08, and some hundred sunny hours below zero, down to -0.13."""
    days = round(len(pv) * step_h / 24)
    hour, day, _ = hours(days, step_h)
    peaks = 0.045 * np.exp(-((hour - 19) ** 2) / 6) + 0.025 * np.exp(-((hour - 7.5) ** 2) / 4)
    scarcity = generator.lognormal(0, 0.3, days)[day]
    glut = 0.11 * pv * np.where(day % 7 < 5, 1.0, 1.7) / scarcity
    return (0.085 + peaks) * scarcity - glut + generator.normal(0, 0.008, len(pv))
