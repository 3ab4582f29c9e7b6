"""Writes the synthetic series beside this file. They describe no real site or market."""

import gzip
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def bump(hour: Array, centre_h: float, width_h: float) -> Array:
    """A bell of height one that comes back every day."""
    return np.exp(-0.5 * (((hour - centre_h + 12) % 24 - 12) / width_h) ** 2)


def home_kw(random: np.random.Generator) -> Array:
    """An hourly year: morning and evening use, cooling on summer afternoons, heating in winter."""
    hour = np.arange(8760) + 0.5
    summer = -np.cos(2 * np.pi * (hour / 24 - 20) / 365)
    weather = random.uniform(0.4, 1.4, 365).repeat(24)
    habits = 0.3 + 0.5 * bump(hour, 7.5, 1.2) + 1.1 * bump(hour, 19.5, 2.0)
    cooling = 1.3 * summer.clip(0) ** 2 * bump(hour, 17, 3.0)
    heating = 0.6 * (-summer).clip(0) ** 2 * bump(hour, 5, 4.0)
    return (habits + weather * (cooling + heating)) * random.lognormal(0, 0.2, len(hour))


def workshop_kw(random: np.random.Generator) -> Array:
    """July in quarter hours: a working day from Monday to Friday, and machines that run in short bursts."""
    hour = (np.arange(31 * 96) + 0.5) / 4
    working = ((hour // 24 + 1) % 7 < 5) & (hour % 24 > 7) & (hour % 24 < 18)  # 1 July 2025 is a Tuesday.
    cooling = 25 * random.uniform(0.5, 1.2, 31).repeat(96) * bump(hour, 15.5, 3.0)
    bursts = (random.random(len(hour)) < 0.04) * random.uniform(25, 60, len(hour))
    return (22 + working * (45 + cooling + bursts)) * random.lognormal(0, 0.04, len(hour))


def office_kw(random: np.random.Generator) -> Array:
    """An hourly year: office hours from Monday to Friday, and cooling that peaks on a few hot afternoons."""
    hour = np.arange(8760) + 0.5
    working = ((hour // 24 + 2) % 7 < 5) & (hour % 24 > 7) & (hour % 24 < 19)  # 2025 starts on a Wednesday.
    summer = 0.5 - 0.5 * np.cos(2 * np.pi * (hour / 24 - 20) / 365)
    cooling = (25 + 70 * summer) * random.lognormal(0, 0.3, 365).repeat(24) * bump(hour, 16, 2.0)
    return (35 + working * (60 + cooling)) * random.lognormal(0, 0.04, len(hour))


def spot_per_mwh(random: np.random.Generator) -> Array:
    """Four weeks of hours: dear mornings and evenings, sunny noons below zero, and one evening spike."""
    hour = np.arange(28 * 24) + 0.5
    sun = random.uniform(0.3, 1.5, 28).repeat(24)
    price = 85 + 35 * bump(hour, 7.5, 1.5) + 75 * bump(hour, 20, 1.8) - 105 * sun * bump(hour, 13, 2.6)
    price[16 * 24 + 20] += 800
    return price + random.normal(0, 6, len(hour))


def roof_kw(random: np.random.Generator) -> Array:
    """Ten hourly years of a flat 1 kWp at 48 degrees north, with clouds that last for days or seasons."""
    days = 3653
    hour = np.arange(24 * days) + 0.5
    declination, latitude = np.radians(-23.4) * np.cos(2 * np.pi * (hour / 24 + 10) / 365.25), np.radians(48)
    height = np.sin(latitude) * np.sin(declination)
    height -= np.cos(latitude) * np.cos(declination) * np.cos(2 * np.pi * hour / 24)
    spells = np.convolve(random.normal(0, 0.7, days), [1, 0.7, 0.4, 0.2], "same")
    seasons = np.interp(np.arange(days), np.arange(0, days + 91, 91), random.normal(0, 0.5, 42))
    clearness = 0.15 + 0.8 / (1 + np.exp(-spells - seasons - 0.4))
    return 0.85 * height.clip(0) ** 1.1 * clearness.repeat(24)


def write(name: str, column: str, first: datetime, step_minutes: int, values: Array, decimals: int) -> None:
    rows = [
        f"{first + timedelta(minutes=step_minutes * step):%Y-%m-%d %H:%M},{value:.{decimals}f}\n"
        for step, value in enumerate(values)
    ]
    content = f"start,{column}\n{''.join(rows)}".encode()
    Path(__file__).with_name(name).write_bytes(
        gzip.compress(content, mtime=0) if name.endswith(".gz") else content
    )


def main() -> None:
    home, workshop, spot, office, roof = np.random.default_rng(2025).spawn(5)
    write("synthetic-home.csv", "load_kw", datetime(2025, 1, 1), 60, home_kw(home), 2)
    write("synthetic-workshop.csv", "load_kw", datetime(2025, 7, 1), 15, workshop_kw(workshop), 1)
    write("synthetic-office.csv", "load_kw", datetime(2025, 1, 1), 60, office_kw(office), 0)
    write("synthetic-spot.csv", "price_per_mwh", datetime(2025, 5, 1), 60, spot_per_mwh(spot), 1)
    write("synthetic-roof.csv.gz", "pv_kw", datetime(2015, 1, 1), 60, roof_kw(roof), 2)


if __name__ == "__main__":
    main()
