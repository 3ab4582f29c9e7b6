"""Reads the `[sample]` table: the design, and the distribution of each parameter that it draws."""

import math
import re

from grids.config.axes import check_magnitude
from grids.config.dotted_keys import dotted_parameter
from grids.errors import suggestion
from grids.parameters import PARAMETERS, SYMBOLS, Parameter
from grids.sampling import DESIGN_OF_KEY, Factor, Sample
from grids.sections import Section

_REQUIRED_KEYS = {
    "uniform": ("min", "max"),
    "log-uniform": ("min", "max"),
    "triangular": ("min", "mode", "max"),
    "normal": ("mean", "sd"),
}
_NUMBER_KEYS = ("min", "max", "mode", "mean", "sd")
_NORMAL_REACH_SD = 4
"""Where a normal is cut on a side that has no bound. The two tails hold 0.006% of it."""

DESIGNS = ("sobol", "morris", "lhs")
_MOST_ROWS = 20_000_000


def read_factor(factors: Section, key: str) -> Factor:
    parameter = _parameter(factors, key)
    if not isinstance(factors.table[key], dict):
        raise factors.error(
            f"{key} must be a range to draw from, such as {key} = {{ min = ..., max = ... }}. "
            "Fixed values and lists belong in [grid]."
        )
    section = Section(factors.table[key], f"{factors.where}.{key}", factors.folder)
    if "from" in section or "to" in section:
        raise section.error(
            "is a range to draw from, not an axis: write min and max in place of from and to."
        )
    section.only(["distribution", *_NUMBER_KEYS])
    distribution = _distribution(section)
    given = {name: value for name in _NUMBER_KEYS if (value := section.number(name)) is not None}
    _check_keys(section, distribution, given)
    scale = parameter.symbol_factor if key in SYMBOLS else 1.0
    _check_range(section, parameter, given, scale)
    if distribution == "normal":
        given = _bounded_normal(section, parameter, given, scale) | given
    _check_shape(section, distribution, given)
    # Twelve digits, so that K = 0.07 and battery_cost_per_kwh = 70 give the same scenarios.
    scaled = {name: float(f"{value * scale:.12g}") for name, value in given.items()}
    peak = scaled.get("mode", scaled.get("mean"))
    return Factor(parameter.name, key, distribution, scaled["min"], scaled["max"], peak, scaled.get("sd"))


def _parameter(factors: Section, key: str) -> Parameter:
    parameter = dotted_parameter(factors, key) or PARAMETERS.get(key) or SYMBOLS.get(key)
    if parameter is None:
        drawable = [name for name, known in (PARAMETERS | SYMBOLS).items() if known.continuous]
        raise factors.error(f'has no parameter "{key}". {suggestion(key, drawable)}')
    if not parameter.continuous:
        raise factors.error(
            f"{key} cannot be drawn, because it is not continuous. List its values in [grid]: "
            "the design is then run for each of them."
        )
    return parameter


def _distribution(section: Section) -> str:
    """The distribution that is named, or else the only one that the keys fit."""
    written = section.text("distribution")
    if written is None:
        if "mean" in section or "sd" in section:
            return "normal"
        return "triangular" if "mode" in section else "uniform"
    for name in _REQUIRED_KEYS:
        if re.sub("[-_ ]", "", written.casefold()) == name.replace("-", ""):
            return name
    raise section.error(f'distribution = "{written}" is not known. Choose from: {", ".join(_REQUIRED_KEYS)}.')


def _check_keys(section: Section, distribution: str, given: dict[str, float]) -> None:
    required = _REQUIRED_KEYS[distribution]
    takes = f"A {distribution} distribution takes {', '.join(required[:-1])} and {required[-1]}."
    for name in required:
        if name not in given:
            raise section.error(f"needs {name}. {takes}")
    for name in given:
        if name not in (*required, "min", "max"):
            raise section.error(f"has no use for {name}. {takes}")


def _check_range(section: Section, parameter: Parameter, given: dict[str, float], scale: float) -> None:
    for name, value in given.items():
        if name == "sd" and value <= 0:
            raise section.error(f"sd = {value:g} must be above 0. A fixed value belongs in [grid].")
        if name != "sd" and not parameter.allows(value * scale):
            raise section.error(f"{name} = {value:g} must be {parameter.valid_range}.")
        check_magnitude(section, f"{name} = {value:g}", parameter, value * scale)


def _bounded_normal(
    section: Section, parameter: Parameter, given: dict[str, float], scale: float
) -> dict[str, float]:
    """Bounds for the sides that have none. A tail that holds invalid values is the user's to cut."""
    reach = _NORMAL_REACH_SD * given["sd"]
    bounds = {"min": given["mean"] - reach, "max": given["mean"] + reach}
    for name, value in bounds.items():
        if name not in given and not parameter.allows(round(value * scale, 12)):
            raise section.error(
                f"with mean = {given['mean']:g} and sd = {given['sd']:g} can draw {value:g}, but "
                f"{parameter.name} must be {parameter.valid_range}. Give {name} to cut the distribution "
                "there, or a smaller sd."
            )
    return {name: round(value * scale, 12) / scale for name, value in bounds.items()}


def _check_shape(section: Section, distribution: str, given: dict[str, float]) -> None:
    low, high = given["min"], given["max"]
    if low >= high or math.isclose(low, high, rel_tol=1e-10):
        raise section.error(f"min = {low:g} must be below max = {high:g}. A fixed value belongs in [grid].")
    if distribution == "log-uniform" and low <= 0:
        raise section.error(f"min = {low:g} must be above 0 for a log-uniform distribution.")
    for name in ("mode", "mean"):
        if not low <= given.get(name, low) <= high:
            raise section.error(
                f"{name} = {given[name]:g} must lie between min = {low:g} and max = {high:g}."
            )


def read_sample(section: Section) -> Sample:
    section.only(["design", "n", "seed", "factors", *DESIGN_OF_KEY])
    design = section.text("design", DESIGNS)
    if design is None:
        raise section.error(
            'needs a design: "sobol" for shares of variance, "morris" for a cheap ranking, '
            'or "lhs" for P10, P50 and P90.'
        )
    for key, owner in DESIGN_OF_KEY.items():
        if key in section and design != owner:
            raise section.error(f'{key} applies only to design = "{owner}". Remove it.')
    n = section.integer("n", low=2)
    if n is None:
        raise section.error(
            f"needs n, the size of the design, such as n = {32 if design == 'morris' else 1024}."
        )
    levels = section.integer("levels", low=2, high=100) or 4
    if levels % 2:
        raise section.error(f"levels = {levels} must be even, or some levels are visited more than others.")
    seed = section.integer("seed", low=0) or 0
    sample = Sample(design, n, seed, _read_factors(section), bool(section.flag("second_order")), levels)
    if sample.rows > _MOST_ROWS:
        raise section.error(f"n = {n} makes {sample.rows:,} rows; the most is {_MOST_ROWS:,}. Lower n.")
    return sample


def _read_factors(section: Section) -> tuple[Factor, ...]:
    table = section.child("factors")
    if table is None or not table.table:
        raise section.error("needs factors, such as factors = { price_scale = { min = 0.8, max = 1.2 } }.")
    factors: dict[str, Factor] = {}
    for key in table.table:
        factor = read_factor(table, key)
        if factor.name in factors:
            raise table.error(f"{factors[factor.name].key} and {key} are the same parameter. Keep one.")
        factors[factor.name] = factor
    return tuple(factors.values())
