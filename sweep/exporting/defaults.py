"""Defaults that do not apply to a row. An export leaves them empty, so that none looks like a fact."""

from grids.dotted import source_name
from grids.parameters import PARAMETERS
from grids.purchase import is_purchase
from storage.exports import identifier, literal
from storage.runs import StoredRun
from sweep.sensitivity.cube import read_column

_REPLACED = {
    "charge_time_h": "fixed_power_kw IS NOT NULL OR optimize_power",
    "savings_share": "goal != 'critical'",
    "battery_efficiency": "converter != 'none'",
    "discharge_efficiency": "converter != 'none'",
}
"""Parameters that another setting overrules, each with the SQL condition under which it does."""
_TERMS_OF_NOTHING = {
    "replacement_share": "replacement_year IS NULL AND replacement_threshold IS NULL",
    "loan_rate": "loan_share = 0",
    "loan_years": "loan_share = 0",
    "backup_load_share": "outage_h IS NULL",
    "timer_soc": "controller != 'timer'",
}
"""In a study of a purchase these would read as its terms, although there is no such loan, say."""


def without_idle_defaults(run: StoredRun) -> str:
    """An SQL projection of `results`. An axis or a factor keeps its values, since they tell rows apart."""
    conditions = _REPLACED | _pv_conditions(run)
    if is_purchase(lambda name: read_column(run.results_path, name).unique().to_list()):
        conditions |= _TERMS_OF_NOTHING
    grid = run.manifest["grid"]
    swept = {each["name"] for each in (*grid["axes"], *(grid["sample"]["factors"] if grid["sample"] else ()))}
    fields = (
        f"CASE WHEN ({condition}) AND {name} = {_default(name)} THEN NULL ELSE {name} END AS {name}"
        for name, condition in conditions.items()
        if name not in swept
    )
    return f"* REPLACE ({replaced})" if (replaced := ", ".join(fields)) else "*"


def _pv_conditions(run: StoredRun) -> dict[str, str]:
    sides = run.inputs().pv_sides

    def given_as(*kinds: str) -> str:
        """The sources that are of these kinds under every value of a dotted key."""
        others = {source_name(label) for label, side in sides.items() if side not in kinds}
        return f"pv NOT IN ({', '.join(map(literal, sorted(others)))})" if others else "true"

    no_panel = f"{given_as('ac', 'dc')} OR pv_kwp IS NOT NULL"
    return {
        "pv_area_m2": no_panel,
        "pv_cell_efficiency": no_panel,
        "pv_converter_efficiency": f"{given_as('ac')} AND coupling = 'ac'",
    }


def _default(name: str) -> str:
    parameter = PARAMETERS[name]
    return identifier(parameter.follows) if parameter.follows else f"{parameter.default!r}::DOUBLE"
