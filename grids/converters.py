"""Loss curves: the `[converter.NAME]` tables, and the one that is built in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

from grids.errors import suggestion
from grids.sections import Section

NO_CONVERTER = "none"
MOST_POINTS = 16
_KEYS = ("share", "charge", "discharge")


@dataclass(frozen=True)
class LossCurve:
    """One-way efficiencies, cells included, at AC powers that are shares of `fixed_power_kw`."""

    share: tuple[float, ...]
    charge: tuple[float, ...]
    discharge: tuple[float, ...]

    @property
    def into_cells(self) -> tuple[float, ...]:
        """The power that reaches the cells at each point when charging, as a share of the rating."""
        return tuple(share * efficiency for share, efficiency in zip(self.share, self.charge, strict=True))

    @property
    def out_of_cells(self) -> tuple[float, ...]:
        return tuple(share / efficiency for share, efficiency in zip(self.share, self.discharge, strict=True))


BUILT_IN = {
    "typical": LossCurve(
        share=(0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0),
        charge=(0.678, 0.855, 0.912, 0.939, 0.946, 0.948, 0.944, 0.939),
        discharge=(0.739, 0.865, 0.915, 0.940, 0.946, 0.946, 0.940, 0.932),
    )
}
"""`typical` is the AC-coupled home system S2 (8.99 kWh, 3.5 kW) as HTW Berlin measured it for its storage
inspection, and as bslib 0.7 models it (CC BY 4.0). It leaves out a constant standby draw of 14.5 W."""


def read_converters(
    names: Iterable[str], tables: Mapping[str, Section], grid: Section
) -> dict[str, LossCurve]:
    """The curves that these values of `converter` name. A table takes the place of a built-in curve."""
    if NO_CONVERTER in tables:
        raise tables[NO_CONVERTER].error("has the name that stands for constant efficiencies. Rename it.")
    curves = BUILT_IN | {name: _read_curve(section) for name, section in tables.items()}
    for name in names:
        if name not in curves and name != NO_CONVERTER:
            raise grid.error(
                f'converter = "{name}" has no table. {suggestion(name, curves)} Or add [converter.{name}] '
                "with share, charge and discharge."
            )
    return {name: curves[name] for name in names if name in curves}


def _read_curve(section: Section) -> LossCurve:
    section.only(_KEYS)
    curve = LossCurve(*(_fractions(section, key) for key in _KEYS))
    if not len(curve.share) == len(curve.charge) == len(curve.discharge):
        counts = f"{len(curve.share)}, {len(curve.charge)} and {len(curve.discharge)}"
        raise section.error(f"share, charge and discharge have {counts} values. Give each share both.")
    if len(curve.share) > MOST_POINTS:
        raise section.error(f"has {len(curve.share)} points; the limit is {MOST_POINTS}. Leave some out.")
    if curve.share[-1] != 1 or any(low >= high for low, high in pairwise(curve.share)):
        raise section.error("share must rise and end at 1, the full power, as in: share = [0.1, 0.5, 1]")
    for key, cells in (("charge", curve.into_cells), ("discharge", curve.out_of_cells)):
        for place, (low, high) in enumerate(pairwise(cells)):
            if low >= high:
                raise section.error(
                    f"{key} would move no more power at the cells at share {curve.share[place + 1]:g} than "
                    f"at {curve.share[place]:g}. Check those two efficiencies."
                )
    return curve


def _fractions(section: Section, key: str) -> tuple[float, ...]:
    values = section.table.get(key)
    if not (isinstance(values, list) and values):
        example = "[0.1, 0.5, 1]" if key == "share" else "[0.91, 0.95, 0.94]"
        raise section.error(f"needs a list of numbers under {key}, as in: {key} = {example}")
    for value in values:
        if isinstance(value, bool) or not isinstance(value, int | float) or not 1e-3 <= value <= 1:
            raise section.error(
                f"{key} has the value {value!r}. Each is a fraction from 0.001 to 1: for 95% write 0.95."
            )
    return tuple(map(float, values))
