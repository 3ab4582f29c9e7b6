"""The role of a column by its name (load, import, export, ...), and the choice among roles."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from grids.readers.settings import Settings
from grids.readers.units import CURRENCY, QUANTITIES, unit_in
from grids.readers.vocabulary import vocabulary, words

_LOAD = vocabulary(
    "load* consum* conso consomm* *verbrauch* *verbruik* usage use used demand* *forbruk* *forbrug* kulutus "
    "zuzycie spotreba fogyasztas last lastgang carga carico facility home house household building"
)
_IMPORT = vocabulary(
    r"import* *bezug* bezogen* offtake afname levering delivered from_(?:the_)?grid soutir* prelev* pobr* "
    r"pobor purchased bought 1\.(?:8|29)\.\d a\+"
)
_EXPORT = vocabulary(
    "export* *einspeis* eingespeist* feed_in fed_in inject* injec* inyec* teruglever* teruggeleverd "
    "returned received (?:in)?to_(?:the_)?grid immess* immission* vertid* excedent* surplus uberschuss* "
    r"oddan* sold rucklieferung 2\.(?:8|29)\.\d a-(?![\d\ ])"
)
_GRID = vocabulary("grid netz netzverbrauch mains reseau rete")
_NET = vocabulary("net netto saldo")
_GENERATION = vocabulary(
    "pv solar* generat* generac* geracao produc* produk* produz* produc* produit* prodott* *erzeug* *ertrag* "
    "yield opwek* opbrengst output inverter photovolt* fotovolt* tuotanto vyroba pac"
)
_PART = vocabulary(
    r"batter* akku* storage speicher* *charging charge[dr] discharg* self* eigen* autoconsum* autoconsomm* "
    r"direkt* heat* *pumpe? wallbox ev cooling fans? *lights? lighting equipment wind max* "
    r"(?<!\d)(?<!\d\ )(?<!\d-)min minim* peak_(?:demand|power) forecast* prognose expected ersatzwert "
    r"clear_sky etrn? extraterr* infrared reflected"
)
_NOT_ELECTRIC = vocabulary(
    "gas gaz therms? water wasser reactiv* reativa reattiva *blind* apparent [km]?varh? [km]?vah? induct* "
    "indut* capacitiv*"
)
_OTHER = vocabulary(
    r"cost* kosten cout coste importo amount betrag temp* volt* spannung current amps? frequen* factor soc "
    r"status state_of quality qualit* flag source uncert* duration dauer length id no nr number nummer code "
    r"account ean mpan mprn nmi cups pod serial postcode zip co2 carbon humidity pressure speed direction "
    r"albedo capacity weekday week %"
)
_PRICE = vocabulary(
    "*price* *preis* prix precio preco prezzo *prijs* *pris hinta cena rrp lmp lbmp spot rate tarif* pun pvpc"
)
_PRICE_PART = vocabulary("loss losses congestion imbalance forecast*")
_SKY = {
    "dni": vocabulary("dni beam direct* bni"),
    "dhi": vocabulary("dhi diffus* dif"),
    "poa": vocabulary("poa gti plane tilted inclined"),
    "ghi": vocabulary("ghi global* horizontal shortwave"),
}
_IRRADIANCE = vocabulary("ghi dni dhi poa gti irradia* *radiation *strahlung insolation")
TOTAL = vocabulary("total* *gesamt* summe? somme suma soma totaal subtotal facility whole overall")
DIRECT_CURRENT = vocabulary("dc pdc")
_TARIFF_BAND = vocabulary(
    r"t\d tarif*_\d rate_\d f[123] ht nt hp hc day night dag nacht tag jour nuit (?:off_|on_|mid_)?peak "
    r"shoulder high low normaal dal hoog laag piek hochtarif niedertarif (?<=\.8\.)[1-9]"
)

_WANTED = {"load": ("load", "import", "net"), "pv": ("generation", "ghi", "poa"), "price": ("price",)}


@lru_cache(maxsize=4096)
def role_of(text: str) -> str:
    """One of: load, import, export, net, generation, part (of one of those); ghi, dni, dhi, poa; price;
    other (surely none of these); unknown."""
    said, unit = words(text), unit_in(text)
    quantity = unit.quantity if unit else None
    if quantity == "price" or (_PRICE.search(said) and quantity is None):
        return "part" if _PRICE_PART.search(said) else "price"
    if _NOT_ELECTRIC.search(said) or (quantity is None and (_OTHER.search(said) or CURRENCY.search(said))):
        return "other"
    if _PART.search(said):
        return "part"
    if quantity == "irradiance" or (quantity is None and _IRRADIANCE.search(said)):
        return next((role for role, pattern in _SKY.items() if pattern.search(said)), "ghi")
    return _flow(said)


def _flow(said: str) -> str:
    imports, exports = _IMPORT.search(said), _EXPORT.search(said)
    if imports or exports:
        return "net" if imports and exports else "import" if imports else "export"
    load, generation = _LOAD.search(said), _GENERATION.search(said)
    if generation:
        return "part" if load else "generation"
    if _NET.search(said):
        return "net"
    if _GRID.search(said):
        return "import" if load else "net"
    return "load" if load else "unknown"


def are_tariff_bands(texts: list[str]) -> bool:
    """Whether these are one flow, metered apart by time of use, as `Import T1` and `Import T2` are."""
    said = [words(text) for text in texts]
    rests = {re.sub(r"\W+", "", _TARIFF_BAND.sub("", each)) for each in said}
    return len(rests) == 1 and len(set(said)) == len(said) and all(map(_TARIFF_BAND.search, said))


@dataclass(frozen=True)
class Choice:
    plus: tuple[str, ...]
    """Added up."""
    minus: tuple[str, ...] = ()
    """The exports of a two-way meter."""
    generation: tuple[str, ...] = ()
    """Beside a load: either the site's PV, or a two-way meter's word for its exports."""


def choose(texts: Mapping[str, str], settings: Settings) -> Choice | None:
    """The candidates to add and to take off, from their descriptions in `texts`; None if ambiguous."""
    roles = {name: role_of(texts[name]) for name in candidates(texts, settings)}

    def having(role: str) -> list[str]:
        return [name for name in roles if roles[name] == role]

    role = next((role for role in _WANTED[settings.kind] if having(role)), "unknown")
    named = having(role)
    if role == "unknown" and settings.kind == "load" and any(unit_in(texts[name]) for name in having("part")):
        return None
    plus = _as_one(named, texts) if role != "unknown" else _the_only(named, texts)
    if not plus:
        return None
    is_gross = role != "import" and (having("import") or (having("generation") and having("export")))
    if settings.kind != "load" or role == "net" or is_gross:
        return Choice(plus)
    minus = _as_one(having("export"), texts)
    return (
        None if having("export") and not minus else Choice(plus, minus, _as_one(having("generation"), texts))
    )


def candidates(texts: Mapping[str, str], settings: Settings) -> list[str]:
    """Those whose unit and name do not rule them out, the likeliest first."""
    quantities = (settings.unit.quantity,) if settings.unit else QUANTITIES[settings.kind]

    def fits(text: str) -> bool:
        role, unit = role_of(text), unit_in(text)
        quantity = (
            unit.quantity if unit else "price" if role == "price" else "irradiance" if role in _SKY else None
        )
        if quantity is None:
            return role != "other" and (role == "unknown" or "power" in quantities)
        return quantity in quantities and role != "other"

    fitting = [name for name, text in texts.items() if fits(text)]
    return sorted(fitting, key=lambda name: role_of(texts[name]) not in _WANTED[settings.kind])


def _the_only(names: list[str], texts: Mapping[str, str]) -> tuple[str, ...]:
    with_unit = [name for name in names if unit_in(texts[name])]
    return _as_one(with_unit or names, texts, by_total=False)


def _as_one(names: list[str], texts: Mapping[str, str], by_total: bool = True) -> tuple[str, ...]:
    """The one among like candidates that stands for them all, or all of them where they are to be added."""
    if len(names) < 2:
        return tuple(names)
    if role_of(texts[names[0]]) == "price":
        with_unit = [name for name in names if unit_in(texts[name])]
        return tuple(with_unit) if len(with_unit) == 1 else ()
    if are_tariff_bands([texts[name] for name in names]):
        return tuple(names)
    units = {name: unit_in(texts[name]) for name in names}
    preferred = (
        [name for name in names if not DIRECT_CURRENT.search(words(texts[name]))],
        [name for name in names if by_total and TOTAL.search(words(texts[name]))],
        # A demand beside an energy is often the highest in the interval, not the mean.
        [
            name
            for name, unit in units.items()
            if by_total and unit and unit.is_energy and all(units.values())
        ],
    )
    return next((tuple(each) for each in preferred if len(each) == 1), ())
