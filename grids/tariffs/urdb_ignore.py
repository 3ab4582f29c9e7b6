"""What of a URDB rate is refused, and what the key `ignore` leaves out."""

import re
from typing import Any

from grids.errors import suggestion
from grids.sections import Section
from grids.tariffs.urdb_record import Record

_LEFT_OUT = "it is left out"
_FIRST_TIER = "the first tier's price holds throughout"

IGNORABLE = {
    "ratchet": ("a demand ratchet", _LEFT_OUT),
    "coincident_demand": ("a charge on demand at the system's peak", _LEFT_OUT),
    "minimum_charge": ("a minimum bill", _LEFT_OUT),
    "reactive_power": ("a charge for reactive power", _LEFT_OUT),
    "falling_tiers": ("a tier that is cheaper than the one before", "the price before the fall holds on"),
    "tiers_by_period": ("energy tiers that differ between the periods of one month", _FIRST_TIER),
    "tiers_by_demand": ("energy tiers whose size depends on demand", _FIRST_TIER),
    "tier_order": (
        "tiers in kWh before one in kWh/kW, with nothing to say whether they lie inside it",
        "they are taken to lie inside it",
    ),
    "sell_tiers": ("a sell rate that changes with the tier", _FIRST_TIER),
    "net_metered_tiers": ("tiers that count imports less exports", "tiers count imports alone"),
    "buy_all_sell_all": ("separate meters for load and PV", "they are netted in each step"),
    "kva_demand": ("demand measured in kVA", "a kVA is taken as a kW"),
    "horsepower_demand": ("demand measured in horsepower", _LEFT_OUT),
    "demand_credit": ("a credit on demand", _LEFT_OUT),
}
"""For each name that `ignore` takes: what it is, and what happens once it is ignored."""

_CHARGE_FIELDS = (
    "demandratchetpercentage",
    "lookbackpercent",
    "coincidentratestructure",
    "mincharge",
    "minmonthlycharge",
    "annualmincharge",
    "demandreactivepowercharge",
)
"""Fields that `ignore` takes by their own name too."""
_OTHER_FIELDS = re.compile(
    # Read, or only the detail of a field above.
    r"(energy|demand)(ratestructure|week(day|end)schedule)|flatdemand(structure|months)|demandwindow"
    r"|fueladjustmentsmonthly|fixedchargefirstmeter|fixedmonthlycharge|usenetmetering"
    r"|coincident(rate)?schedule|lookback(range|months)"
    # Says who may take the rate, or describes it. A site has one meter.
    r"|peakkw.*|(demand|energy|service)(min|max)|(min|max)(demand|energy)|voltage.*|fixedchargeeaaddl"
    r"|.*(attrs|keyvals|comments|date|labels?)|eiaid|revisions|super[cs]edes|approved|is_default|name"
    r"|description|source(parent|reference)?|utility|uri"
)


class Omissions:
    """Collects what a rate's reader leaves out or refuses, and its warnings."""

    def __init__(self, record: Record, section: Section) -> None:
        self._record, self._section = record, section
        self._refused: dict[tuple[str, str], str] = {}
        self.warnings: list[str] = []
        known = [key for key in record.fields if key in _CHARGE_FIELDS or _OTHER_FIELDS.fullmatch(key)]
        unknown = [key for key, value in record.fields.items() if key not in known and holds_amount(value)]
        written = section.table.get("ignore", [])
        self.ignored = written if isinstance(written, list) else [written]
        for name in self.ignored:
            if name not in [*IGNORABLE, *_CHARGE_FIELDS, *unknown]:
                hint = suggestion(str(name), IGNORABLE)
                raise section.error(f'ignore has "{name}", which is not known. {hint}')
        for key in unknown:
            self.refuse(key, key)

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self._record.where} {text}")

    def ignores(self, name: str, field: str) -> bool:
        """Whether `ignore` lists this charge of the rate, by its name or its field. If so, it warns."""
        if name not in self.ignored and field not in self.ignored:
            return False
        what, effect = _meaning(name)
        self.warn(f"ignoring {what} ({field}): {effect}, so the bill is not exact.")
        return True

    def refuse(self, name: str, field: str, why: str = "") -> None:
        """Note a charge that cannot be billed. `check` raises for it, unless it is ignored."""
        if not self.ignores(name, field):
            self._refused[name, field] = why

    def check(self, also: str = "") -> None:
        """`also` is a further line that the table needs beside `ignore`."""
        if not self._refused:
            return
        lines = ["this would change the bill and is not modelled:"]
        for (name, field), why in self._refused.items():
            what, effect = _meaning(name)
            lines.append(f"  {name}: {what} ({field}). {f'{why} ' if why else ''}If ignored, {effect}.")
        names = ", ".join(f'"{n}"' for n in dict.fromkeys([*self.ignored, *(n for n, _ in self._refused)]))
        cure = f"To go on regardless, put ignore = [{names}] in {self._section.where}"
        raise self._record.error("\n".join([*lines, f"{cure}, with {also}." if also else f"{cure}."]))


def holds_amount(value: Any) -> bool:
    """Whether a field has a number other than 0 in it, a tier's `max` aside."""
    if isinstance(value, dict):
        return any(holds_amount(inner) for key, inner in value.items() if key != "max")
    if isinstance(value, list):
        return any(map(holds_amount, value))
    if isinstance(value, str):
        return bool(re.fullmatch(r"[-$\s]*[\d.,]*[1-9][\d.,]*[\s%]*", value))
    return bool(value)


def _meaning(name: str) -> tuple[str, str]:
    return IGNORABLE.get(name, ("a field that is not known", _LEFT_OUT))
