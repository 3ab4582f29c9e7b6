"""Parses the dates, times of day and time zones that files write as text."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from grids.arrays import IntArray
from grids.clock import offset_name, zone
from grids.errors import InputError
from grids.readers.settings import Settings, quoted
from grids.readers.vocabulary import entries, pattern, plain, words

# Abbreviations with several meanings, such as CST and IST, are left out.
_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2,
    "eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
    "awst": 8, "jst": 9, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip
# Over a whole column these stand for the clock that follows daylight saving.
_CLOCKS = {
    "Europe/Brussels": "cet|cest|mez|mesz",
    "Europe/Helsinki": "eet|eest",
    "Europe/Lisbon": "wet",
    "Europe/London": "bst",
    "America/New_York": "ept|edt",
    "America/Chicago": "cpt|cdt",
    "America/Denver": "mpt|mdt",
    "America/Los_Angeles": "ppt|pdt",
    "Australia/Sydney": "aedt",
}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?([0-5]\d))?(?![\d:])")
_NAME = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[A-Za-z_/-]+")

_MONTH_OF = {
    name[:letters]: month
    for language in reversed(entries("months"))
    for month, names in enumerate(language, start=1)
    for name in names.split("/")
    for letters in (3, 4, 5, None)
    if name[:letters] != "jui"
}
_FILLERS = {name[:letters] for names in entries("weekdays") for name in names for letters in (2, 3, 4, None)}
_FILLERS |= {word for links in entries("date_links") for word in links}
_CLOCK = re.compile(
    r"[\sT,_-]*(\d\d?):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))?\s*(?:([ap])\.? ?m\b\.?|uhr|hrs?\b|h\b)?\s*(.*?)\s*",
    re.IGNORECASE,
)
_USUAL_DATE = re.compile(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4}) ?")
_DECIMAL = re.compile(r"\D*\d+\.\d+(?![\d.])\D*")  # with a time of day after it, 01.02 would be a date
_ZONE_WORD = re.compile(r"\(?[A-Za-z]{2,5}\)?|\[?[A-Z][a-z]+/[\w/]+\]?|\*|[AB]")

_WHOLE_DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)\.?|\d\d?\.? [^\W\d]+\.? \d{4}"
_O_CLOCK = r"(?i:(?:klo?|klokk[ae]n?|klockan|um|om|at|à|às|a las|alle|ore|godz|hora|od|von|van|de|from)\.? ?)"
_HOURS_WORD = r"(?i: ?(?:h|hrs?|uhr|uur|u))"
_HOUR_RANGE = rf"(\d\d?) ?h? ?(?:-|à|to|bis|til|tot) ?(\d\d?){_HOURS_WORD}?"

# Each turns a rarer spelling into `date hh:mm`. They are written to suit both `re` and Polars.
REWRITES = (
    (r"^((?:19|20)\d{6})[:T _-]?(\d\d)(\d\d)(\d\d)(Z|[+-]\d{4})?$", r"\g<1> \g<2>:\g<3>:\g<4>\g<5>"),
    (r"^((?:19|20)\d{6}|\d+[-/.]\d+[-/.]\d+)[:T _]?(\d\d)(\d\d)(Z|[+-]\d{4})?$", r"\g<1> \g<2>:\g<3>\g<4>"),
    (r"^((?:19|20)\d{6}[T ]?|\d+[-/.]\d+[-/.]\d+[ T])(\d\d?) ?h?$", r"\g<1> \g<2>:00"),
    (r"^([^:]*\d[ T,]+(?:klo?\.? )?\d\d?)\.(\d\d)\.(\d\d)$", r"\g<1>:\g<2>:\g<3>"),
    (r"^([^:]*\d[ T,]+(?:klo?\.? )?\d\d?)\.(\d\d)$", r"\g<1>:\g<2>"),
    (r"\b(\d\d?) ?h ?(\d\d)\b", r"\g<1>:\g<2>"),
    (r"^([^:]* )?(\d\d?) ?([AaPp]\.?[Mm]\.?)$", r"\g<1>\g<2>:00 \g<3>"),
    (r"^(\d\d?:[\d:]+(?: ?[AaPp][Mm])?),? (\d+[-/.]\w+[-/.]\d+)$", r"\g<2> \g<1>"),
    (r"^(.*[a-z] +\d\d?) (\d\d:\d\d:\d\d(?: [A-Z]+)?) (\d{4})$", r"\g<1> \g<3> \g<2>"),
    (rf"^{_O_CLOCK}?{_HOUR_RANGE}$", r"\g<1>:00 - \g<2>:00"),
    (rf"^({_WHOLE_DATE})[ ,T]+(?:[^\W\d]+\.?:? ?)?{_HOUR_RANGE}$", r"\g<1> \g<2>:00 - \g<3>:00"),
    (rf"^({_WHOLE_DATE})[ ,]+(?:{_O_CLOCK}|HE ?)(\d\d?)$", r"\g<1> \g<2>:00"),
    (rf"^({_WHOLE_DATE})[ ,]+(\d\d?){_HOURS_WORD}$", r"\g<1> \g<2>:00"),
    (
        rf"^((?:{_WHOLE_DATE})[ ,]+)?{_O_CLOCK}?(\d\d?)\.(\d\d) ?- ?(\d\d?)\.(\d\d)$",
        r"\g<1>\g<2>:\g<3> - \g<4>:\g<5>",
    ),
    (rf"^((?:{_WHOLE_DATE})[ ,]+)?{_O_CLOCK}(\d\d?)[.:](\d\d)", r"\g<1>\g<2>:\g<3>"),
)
_RANGE_MARKS = (" - ", " to ", " bis ", " à ", " a ", " tot ", " -> ", "~", "～", "〜", "/", "-")

UNREADABLE = -(10**9)
"""Stands for a day or a time of day that a cell does not give."""
COMMON_YEAR, LEAP_YEAR = 2023, 2024
"""Where rows without a year are put."""
_EPOCH = date(1970, 1, 1).toordinal()
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]?")
_HINTS = {"dmy": r"(dd|tt|jj|gg)\W(mm)", "mdy": r"mm\Wdd\W(yy|$)", "ymd": r"(yy|jj|aa)\Wmm\W(dd|tt)"}


def offset_s_of(text: str) -> int | None:
    """The offset from UTC that ends a stamp."""
    text = text.lower().strip("() ")
    if text in _HOURS:
        return round(_HOURS[text] * 3600)
    text = re.sub(r"^[a-z]{3,5} ?(?=[+-]\d\d:?\d\d$)", "", text)  # as in CEST+0200
    match = _OFFSET.match(text)
    if match is None or int(match[2]) > 14 or not re.fullmatch(r"\s*([(\[].*|[a-z]*)", text[match.end() :]):
        return None
    return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)


def named_zone_in(text: str) -> str | None:
    """A zone that the text gives by its IANA name."""
    match = _NAME.search(text)
    try:
        return match[0] if match and zone(match[0]) else None
    except InputError:
        return None


def zone_in(text: str) -> str | None:
    """The zone that a header or a note names."""
    if name := named_zone_in(text):
        return name
    said = re.sub(r"(?:utc|gmt) offset", "", words(re.sub(r"(?<=[ (\[])(?:UT|TU)(?=$|[)\]])", "UTC", text)))
    said = pattern("universal_time").sub("utc", said)
    if re.search(r"\((?:utc|gmt) ?[+-][\d:]+\) [a-z]{3}", said):
        return None  # as Windows names a zone: its offset in winter, then its cities
    for name, abbreviations in _CLOCKS.items():
        if re.search(rf"\b(?:{abbreviations})\b", said):
            return name
    match = re.search(r"\b(?:utc|gmt) ?[+-]\d[\d:]*|\b(?:utc|gmt|[emp]st|a[ewc]st|nzst|jst)\b", said)
    offset_s = offset_s_of(match[0]) if match else None
    return None if offset_s is None else offset_name(offset_s)


@dataclass(frozen=True)
class DateParts:
    numbers: tuple[str, ...]
    """In the order written."""
    month: int | None
    """Where it is spelled in letters."""


@dataclass(frozen=True)
class Clock:
    seconds: int
    offset_s: int | None


def date_parts(text: str) -> DateParts | None:
    if usual := _USUAL_DATE.fullmatch(text):
        return DateParts(usual.groups(), None)
    numbers = tuple(re.findall("[0-9]+", text))
    spelled = re.findall(r"[^\W\d_]+", plain(text)) if text.strip("0123456789-/. T") else []
    months = [_MONTH_OF[word] for word in spelled if word in _MONTH_OF]
    if any(word not in _MONTH_OF and word not in _FILLERS for word in spelled):
        return None
    digits = sorted(map(len, numbers))
    if months and len(numbers) < 3:
        fits = digits in ([1], [2], [1, 2], [2, 2], [1, 4], [2, 4])
        return DateParts(numbers, months[-1]) if fits else None
    if digits == [8]:
        return DateParts((numbers[0][:4], numbers[0][4:6], numbers[0][6:]), None)
    whole = len(numbers) == 3 and digits[1] <= 2 and digits[2] in (2, 4) and len(numbers[1]) <= 2
    yearless = len(numbers) == 2 and digits[1] <= 2 and re.search(r"\d[-/.] ?\d", text)
    return DateParts(numbers, None) if whole or yearless else None


def clock_of(text: str) -> Clock | None:
    match = _CLOCK.fullmatch(text)
    if match is None:
        return None
    hour, minute, half, rest = int(match[1]), int(match[2]), match[4], match[5]
    second = float((match[3] or "0").replace(",", "."))
    offset_s = offset_s_of(rest) if rest else None
    if hour > (12 if half else 25) or minute > 59 or second >= 61:
        return None
    if rest and offset_s is None and not _ZONE_WORD.fullmatch(rest):
        return None
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p")
    return Clock(hour * 3600 + minute * 60 + round(second), offset_s)


def rewritten(text: str) -> str:
    for spelling, replacement in REWRITES:
        text = re.sub(spelling, replacement, text)
    return text


def time_kind(text: str) -> str | None:
    """date, clock or stamp (both). A range counts as its start."""
    text = rewritten(text)
    mark = range_mark(text)
    return _single_kind(_halves(text, mark)[0] if mark else text)


def range_mark(text: str) -> str | None:
    """What stands between the two ends, if the text can be read as a range."""
    for mark in _RANGE_MARKS:
        if all(_single_kind(half) in ("clock", "stamp") for half in _halves(text, mark)):
            return mark
    return None


def _halves(text: str, mark: str) -> tuple[str, str]:
    cut = text.find(mark, max(text.find(":"), 0))
    return (text[:cut], text[cut + len(mark) :]) if cut > 0 else ("", "")


def _single_kind(text: str) -> str | None:
    if ":" not in text:
        return "date" if date_parts(text) and not _DECIMAL.fullmatch(text) else None
    cut = max(text.index(":") - 2, 0)
    if clock_of(text[cut:]) is None:
        return None
    return "clock" if not text[:cut].strip() else "stamp" if date_parts(text[:cut]) else None


@dataclass(frozen=True, eq=False)
class Days:
    numbers: IntArray
    """Since 1970."""
    has_year: bool = True


def day_number(year: int, month: int, day: int) -> int:
    try:
        return date(year, month, day).toordinal() - _EPOCH if 1900 < year <= 2200 else UNREADABLE
    except (ValueError, OverflowError):
        return UNREADABLE


def read_days(texts: list[str], header: str, settings: Settings) -> Days:
    """Day numbers for the distinct dates of a column, with day or month first decided from all of them."""
    if all(map(_ISO.fullmatch, texts)):
        return Days(np.array([day_number(int(text[:4]), int(text[5:7]), int(text[8:10])) for text in texts]))
    parts = [date_parts(text) for text in texts]
    counts = [len(each.numbers) + bool(each.month) for each in parts if each]
    has_year = 2 * counts.count(3) >= len(counts)
    parts = [
        each if each and (len(each.numbers) + bool(each.month) == 3) == has_year else None for each in parts
    ]
    orders = [settings.date_order] if settings.date_order else ["dmy", "mdy", "ymd"]
    if len(orders) > 1 and all(len(each.numbers[-1]) == 4 for each in parts if each):
        orders.remove("ymd")
    readings = {order: _read(parts, order, settings.year) for order in orders}
    most = max((days != UNREADABLE).sum() for days in readings.values())
    possible: dict[str, IntArray] = {}
    for order, days in readings.items():
        if (days != UNREADABLE).sum() == most and not any(
            (days == other).all() for other in possible.values()
        ):
            possible[order] = days
    if len(possible) == 1:
        return Days(next(iter(possible.values())), has_year)
    example = next(text.strip(" T,") for text, each in zip(texts, parts, strict=True) if each)
    return Days(possible[_likeliest(possible, example, header, settings)], has_year)


def _read(parts: list[DateParts | None], order: str, year: int | None) -> IntArray:
    dates = [_year_month_day(each, order) if each else (0, 0, 0) for each in parts]
    year = year or (LEAP_YEAR if (None, 2, 29) in dates else COMMON_YEAR)
    return np.array([day_number(year if own is None else own, month, day) for own, month, day in dates])


def _year_month_day(parts: DateParts, order: str) -> tuple[int | None, int, int]:
    numbers = parts.numbers
    if len(numbers) == 3 and len(numbers[2]) == 4:
        first, second, whole_year = map(int, numbers)
        return (whole_year, second, first) if order == "dmy" else (whole_year, first, second)
    if len(numbers[0]) == 4:
        order = "ymd"
    elif order == "ymd" and (len(numbers[-1]) == 4 or len(numbers[0]) == 1):
        order = "dmy" if parts.month else "mdy"
    if parts.month:
        order = order.replace("m", "")
    if len(numbers) < len(order):
        order = order.replace("y", "")
    fields = dict(zip(order, numbers, strict=True))
    year = int(fields["y"]) if "y" in fields else None
    if year is not None and len(fields["y"]) == 2:
        year += 2000 if year < 70 else 1900
    return year, parts.month or int(fields["m"]), int(fields["d"])


def _likeliest(possible: dict[str, IntArray], example: str, header: str, settings: Settings) -> str:
    """Every date fits several orders: go by the header, or by which order makes a run of days."""
    for order, hint in _HINTS.items():
        if order in possible and re.search(hint, header.lower()):
            return order
    known = {order: np.unique(days[days != UNREADABLE]) for order, days in possible.items()}
    spans = {order: int(np.ptp(days)) + 1 for order, days in known.items()}
    best, second = sorted(spans, key=spans.__getitem__)[:2]
    is_run = spans[best] <= 2 * len(known[best]) and 3 * spans[best] < spans[second]
    is_dotted = ("dmy" in possible and re.search(r"\d\. ?\d\d?\.", example)) or re.search("[a-z]{3}", example)
    if is_dotted and "dmy" in possible and (best == "dmy" or not is_run):
        return "dmy"
    if not is_run:
        problem = f"has dates such as {quoted(example)}, and none shows which number is the day"
        raise settings.needs(problem, "date_order", list(possible))
    if len(known[best]) > 12:
        return best
    first = date.fromordinal(int(known[best][0]) + _EPOCH)
    settings.warn(
        f"has dates such as {quoted(example)}. They are read as a run of days from {first.day} {first:%B}; "
        f'if that is wrong, add date_order = "{second}" to {settings.table}.'
    )
    return best
