"""The role of a column or a label by its name: load, import, export, generation and so on."""

import re
from collections.abc import Mapping
from functools import lru_cache

from grids.readers.units import CURRENCY, unit_in
from grids.readers.vocabulary import pattern, says, words

SKY = ("dni", "dhi", "poa", "ghi")


@lru_cache(maxsize=4096)
def role_of(text: str) -> str:
    """One of: load, import, export, net, generation, part (of one of those), controlled (a load with its own
    meter); ghi, dni, dhi, poa; price; other (surely none of these); unknown."""
    unit = unit_in(text)
    quantity = unit.quantity if unit else None
    if quantity == "price" or (quantity is None and says("price", text) and not _names_a_register(text)):
        return "part" if says("price_part", text) else "price"
    if says("controlled", text) and (quantity or not says("other", text)):
        return "controlled"
    is_other = quantity is None and (
        says("other", text) or says("multiplier", text) or CURRENCY.search(words(text))
    )
    is_weather = quantity is None and (says("temp_air", text) or says("wind_speed", text))
    if is_other or is_weather or says("not_electric", text):
        return "other"
    if says("part", text):
        return "part"
    if quantity == "irradiance" or (quantity is None and says("irradiance", text)):
        return next((role for role in SKY if says(role, text)), "ghi")
    return _flow(text)


def _names_a_register(text: str) -> bool:
    """Whether "tariff" or "rate" names the times at which a meter counts, as in `Import, low tariff`."""
    rest = re.sub(r"tarif+e?|rate", "", words(text))
    is_flow = _flow(rest) != "unknown" or re.search(r"electricity \d", rest) is not None
    return (
        is_flow
        and says("band", text)
        and not says("price", rest)
        and not re.match(r".*rate\W*$", words(text))
    )


def _flow(text: str) -> str:
    imports, exports = says("import", text), says("export", text)
    if imports or exports:
        return "net" if imports and exports else "import" if imports else "export"
    load = says("load", text)
    if says("generation", text):
        return "part" if load else "generation"
    if says("net", text):
        return "net"
    if says("grid", text):
        return "import" if load else "net"
    return "load" if load else "unknown"


def are_tariff_bands(texts: list[str]) -> bool:
    """Whether these are one flow, metered apart by time of use, as `Import T1` and `Import T2` are."""
    return _differ_only_in("band", texts, r"\W+|\b\d\b")


def are_phases(texts: list[str]) -> bool:
    """Whether these are the phases or legs of one supply, as `Mains_A` and `Mains_B` are."""
    return len(texts) > 1 and _differ_only_in("phase", texts, r"\W+")


def _differ_only_in(topic: str, texts: list[str], ignored: str) -> bool:
    marks = {tuple(pattern(topic).findall(words(text))) for text in texts}
    rests = {re.sub(ignored, "", pattern(topic).sub("", words(text))) for text in texts}
    return len(rests) == 1 and len(marks) == len(texts) and all(marks)


def supplies(texts: Mapping[str, str]) -> list[tuple[str, ...]]:
    """The names of each supply's phases, and each name of mains that has no phases."""
    groups: dict[str, list[str]] = {}
    for name, text in texts.items():
        if role_of(text) in ("load", "import", "net", "unknown") and (
            says("phase", text) or says("mains", text)
        ):
            groups.setdefault(pattern("phase").sub("", words(text)), []).append(name)
    found = [tuple(names) for names in groups.values()]
    return [names for names in found if says("mains", texts[names[0]])] or [
        names for names in found if are_phases([texts[name] for name in names])
    ]
