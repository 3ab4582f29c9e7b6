"""A data file's settings from the grid file, the limits of its size, and errors that name the cure."""

import glob
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from grids.clock import zone
from grids.errors import InputError, SettingNeededError
from grids.notices import Code, Notice
from grids.readers.units import Unit, named_unit, unit_names
from grids.sections import Section

SOURCE_KEYS = (
    "file", "sheet", "column", "where", "unit", "decimal", "time_column", "date_order", "timezone", "stamps",
    "year", "typical_year", "fill", "series",
)  # fmt: skip
ARRAY_KEYS = ("kwp", "tilt", "azimuth", "losses", "latitude", "longitude")
KEYS = {
    "price": SOURCE_KEYS,
    "load": (*SOURCE_KEYS, "export_column", "overlap", "cumulative", "negate"),
    "pv": (*SOURCE_KEYS, "cumulative", "negate", "side", "rated_kwp", "resample", *ARRAY_KEYS),
}
MOST_LISTED = 24
Offer = tuple[str, Mapping[str, Any]]
"""Settings that would read a file, after a comment on what they would give."""
LINES_A_FILE = 10**9
"""Where files are stacked into one table, line numbers count on by this for each file."""

MAX_BYTES = 2_000_000_000
"""Of a file, and of what a compressed one expands to."""
MAX_ROWS = 25_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_YEARS = 200
MAX_FILES = 20_000
MAX_JSON_BYTES = 100_000_000
MAX_JSON_DEPTH = 32

_CURE = "Export fewer years or fewer columns."


class UnsettledError(Exception):
    """A file leaves a choice open: among `offers`, of `count` series; or, without any, that of its unit."""

    def __init__(self, problem: str, offers: Sequence[Offer] = (), count: int = 0) -> None:
        super().__init__(problem)
        self.offers, self.count = list(offers), count


@dataclass(frozen=True)
class Array:
    """Fixed panels, to be modelled from weather."""

    kwp: float
    tilt: float
    azimuth: float
    losses: float
    latitude: float | None = None
    longitude: float | None = None


@dataclass(frozen=True)
class Settings:
    kind: str
    name: str
    """How messages name the data: its file, pattern or folder."""
    table: str
    """How messages name the place where settings go."""
    paths: tuple[Path, ...] = ()
    frame: Any = field(default=None, compare=False)
    """A pandas or Polars object, in place of files."""
    parts: tuple[str, ...] = ()
    """The names of the files, where there are several."""
    sheet: str | None = None
    column: tuple[str, ...] = ()
    export_column: tuple[str, ...] = ()
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    unit: Unit | None = None
    decimal: str | None = None
    cumulative: bool | None = None
    negate: bool | None = None
    overlap: bool | None = None
    time_column: tuple[str, ...] = ()
    date_order: str | None = None
    timezone: str | None = None
    stamps: str | None = None
    year: int | None = None
    typical_year: int | bool | None = None
    """True for the file's last whole year, or the number of one."""
    resample: int | None = None
    """The seed of a year that is drawn from the file's days."""
    fill: str | None = None
    side: str | None = None
    array: Array | None = None
    rated_kwp: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    is_trial: bool = False
    """Whether only the total is wanted, to show beside an offer."""
    warnings: list[Notice] = field(default_factory=list, compare=False)
    """What the steps of reading this file have reported through `warn`."""

    def warn(self, remark: str, code: Code = Code.READING) -> None:
        self.warnings.append(Notice(code, self.name, f"{self.name} {remark}"))

    def line(self, number: int) -> str:
        """For a message: a line, and its file if there are several."""
        part, line = divmod(int(number), LINES_A_FILE)
        return f"line {line} of {self.parts[part]}" if self.parts else f"line {line}"

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name} {problem}")

    def lacks(self, problem: str) -> InputError:
        """A refusal that a line in the file's table can settle."""
        return SettingNeededError(f"{self.name} {problem}")

    def needs(self, problem: str, key: str, choices: Sequence[Any], then: str = "") -> InputError:
        """A refusal that ends with the lines, one of which settles it."""
        return self.offers(problem, [("", {key: choice}) for choice in choices], then)

    def offers(self, problem: str, offers: Sequence[Offer], then: str = "") -> InputError:
        """A refusal that ends with groups of lines, one of which settles it."""
        is_line = all(len(lines) == 1 for _, lines in offers)
        which = (
            ("one of these lines" if is_line else "one of these choices")
            if len(offers) > 1
            else "this line"
            if is_line
            else "these lines"
        )
        return self.lacks(
            f"{problem}. Add {which} to {self.table}:\n{self.offer_lines(offers)}\n{then}".rstrip()
        )

    @staticmethod
    def offer_lines(offers: Sequence[Offer]) -> str:
        lines = []
        for comment, settings in offers[:MOST_LISTED]:
            lines += [f"# {comment}"] * bool(comment) + [setting_line(*item) for item in settings.items()]
        if len(offers) > MOST_LISTED:
            lines.append(f"# or one of {len(offers) - MOST_LISTED:,} more")
        return "\n".join(f"    {line}" for line in lines)


def setting_line(key: str, value: Any) -> str:
    """One line of TOML."""
    if isinstance(value, Mapping):
        written = "{ " + ", ".join(setting_line(*item) for item in value.items()) + " }"
    else:
        written = json.dumps(value, ensure_ascii=False)
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else quoted(key)} = {written}"


def quoted(*texts: str) -> str:
    """Text from a file, made safe and short enough for a message."""
    shown = [json.dumps(text[:200], ensure_ascii=False) for text in texts[:MOST_LISTED]]
    return ", ".join(shown + ["..."] * (len(texts) > MOST_LISTED))


def read_settings(kind: str, section: Section) -> Settings:
    """A price's table also holds the tariff, whose reader checks its keys."""
    if kind != "price":
        section.only(KEYS[kind])
    frame = section.table.get("series")
    if frame is None:
        paths = matching_paths(section, "file")
        written = section.table["file"]
        name = paths[0].name if len(paths) == 1 else written if isinstance(written, str) else _span(paths)
    elif not is_frame(frame) or "file" in section:
        raise section.error("series takes a pandas or Polars series or data frame, in place of file.")
    else:
        paths, name = [], f"The series of {section.where.rpartition(': ')[2]}"
    grid_file, _, table = section.where.rpartition(": [")
    return Settings(
        kind,
        name,
        f"[{table} in {grid_file}" if grid_file else section.where,
        tuple(paths),
        frame,
        sheet=section.text("sheet"),
        column=_texts(section, "column"),
        export_column=_texts(section, "export_column"),
        where={name: _texts(where, name) for name in where.table}
        if (where := section.child("where"))
        else {},
        unit=_unit(kind, section),
        decimal=section.text("decimal", (".", ",")),
        cumulative=section.flag("cumulative"),
        negate=section.flag("negate"),
        overlap=section.flag("overlap"),
        time_column=_texts(section, "time_column"),
        date_order=section.text("date_order", ("dmy", "mdy", "ymd")),
        timezone=_timezone(section),
        stamps=section.text("stamps", ("start", "middle", "end")),
        year=section.integer("year", 1900, 2200),
        typical_year=_typical_year(section),
        resample=section.integer("resample", 0, 2**53),
        fill=section.text("fill", ("repeat", "interpolate", "zero")),
        side=section.text("side", ("ac", "dc")),
        array=_array(section) if kind == "pv" else None,
        rated_kwp=section.number("rated_kwp", low=1e-6),
        latitude=section.number("latitude", -90, 90),
        longitude=section.number("longitude", -180, 180),
    )


def _typical_year(section: Section) -> int | bool | None:
    value = section.table.get("typical_year")
    if value is not None and not isinstance(value, int | float):
        raise section.error(f"typical_year = {value!r} must be true, false or a year, without quotes.")
    year = value if isinstance(value, bool) else section.integer("typical_year", 1900, 2200)
    if "resample" in section and year not in (None, True):
        raise section.error(
            "has both resample, which draws from all of the file's years, and "
            f"{setting_line('typical_year', year)}. Remove one of them."
        )
    return year


def is_frame(value: Any) -> bool:
    """Whether this is a series or data frame of pandas or Polars, neither of which is imported to tell."""
    return any(
        each.__name__ in ("Series", "DataFrame", "LazyFrame")
        and each.__module__.partition(".")[0] in ("pandas", "polars")
        for each in type(value).__mro__
    )


def _span(paths: list[Path]) -> str:
    return f"{paths[0].name} to {paths[-1].name}"


def matching_paths(section: Section, key: str) -> list[Path]:
    """The files and folders that a key names: by a path, a pattern, or a list of those."""
    if key not in section:
        raise section.error('needs a file. Add a line such as: file = "data.csv"')
    value = section.table[key]
    if value == []:
        raise section.error(f"{key} = [] names no file.")
    found: list[Path] = []
    for entry in value if isinstance(value, list | tuple) else [value]:
        own = Section({key: entry}, section.where, section.folder)
        written = own.text(key) or ""
        try:
            found += filter(None, [own.path(key)])
        except InputError:
            pattern = Path(written.replace("\\", "/")).expanduser()
            if not written or not written.isprintable():
                raise
            if (folder := section.folder / pattern).is_dir():
                matches = files_in(folder) if key == "each_file" else [folder]
            elif not re.search(r"[*?[]", written):
                raise
            else:
                names = sorted(glob.glob(str(pattern), root_dir=section.folder, recursive=True))
                matches = [section.folder / name for name in names if not is_hidden(Path(name).name)]
            if not matches:
                raise section.error(
                    f'{key} = "{written}" matches no file in {section.folder.absolute()}.'
                ) from None
            found += matches
    return list(dict.fromkeys(found))


def files_in(path: Path) -> list[Path]:
    """The file itself, or the files in a folder and its subfolders."""
    if not path.is_dir():
        return [path]
    found = (each for each in path.rglob("*") if not is_hidden(each.relative_to(path).as_posix()))
    return sorted(filter(Path.is_file, found))


def is_hidden(name: str) -> bool:
    """Whether this is one of the files that systems and spreadsheets leave beside the user's own."""
    return re.search(r"(?i)(^|/)(\.[^./]|~\$|__MACOSX|thumbs\.db$|desktop\.ini$)", name) is not None


def _texts(section: Section, key: str) -> tuple[str, ...]:
    """One name or several; a whole number counts as its digits."""
    if key not in section:
        return ()
    value = section.table[key]
    values = value if isinstance(value, list | tuple) else [value]
    if not values or not all(isinstance(each, str) or type(each) is int for each in values):
        raise section.error(f"{key} = {value!r} must be a name in quotes, or a list of names.")
    return tuple(dict.fromkeys(map(str, values)))


def _unit(kind: str, section: Section) -> Unit | None:
    written = section.text("unit")
    if written is None:
        return None
    unit = named_unit(written)
    if unit is None or unit.name not in unit_names(kind):
        raise section.error(f'unit = "{written}" does not fit. Choose from: {", ".join(unit_names(kind))}.')
    return unit


def _timezone(section: Section) -> str | None:
    name = section.text("timezone")
    try:
        zone(name)
    except InputError as error:
        raise section.error(str(error)) from None
    return name


def _array(section: Section) -> Array | None:
    given = [key for key in ARRAY_KEYS[:4] if key in section]
    if not given:
        return None
    kwp, tilt = section.number("kwp", low=1e-6), section.number("tilt", 0, 90)
    azimuth = section.number("azimuth", 0, 360)
    if kwp is None or tilt is None or azimuth is None:
        raise section.error(
            f"has {given[0]}, so it needs all of kwp, tilt and azimuth (180 faces south) to model the array "
            "from weather. For the size of measured PV, write rated_kwp; to resize it, pv_scale under [grid]."
        )
    if "side" in section:
        raise section.error("has both side and kwp. A modelled array includes its inverter: remove side.")
    if "rated_kwp" in section:
        raise section.error("has both kwp and rated_kwp, which is for measured power. Remove rated_kwp.")
    losses = section.number("losses", 0, 0.99)
    return Array(kwp, tilt, azimuth, 0.14 if losses is None else losses)


def check_bytes(size: int, settings: Settings, verb: str = "is") -> None:
    if size > MAX_BYTES:
        raise settings.error(f"{verb} more than the limit of {MAX_BYTES / 1e9:g} GB. {_CURE}")


def check_shape(rows: int, columns: int, settings: Settings, *, is_sheet: bool = False) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_SHEET_CELLS if is_sheet else MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise settings.error(f"has {count:,} {what}; the limit is {limit:,}. {_CURE}")


Side = Literal["ac", "dc", "irradiance"]
