"""Notices: warnings that carry a code and a subject, so that no code has to read their wording."""

from enum import StrEnum
from typing import Self


class Code(StrEnum):
    """The kinds of notice. Codes are stored in `run.json`, so one that is released never changes."""

    INPUT = "input"
    """Any doubt about the grid or its data that has no code of its own."""
    READING = "reading"
    """How a file was read. The subject is the file."""
    UNUSED_COLUMNS = "unused_columns"
    """A file has series that its table does not read. The subject is the file."""
    FILLED_GAP = "filled_gap"
    """The subject is the file."""
    LOST_PEAK = "lost_peak"
    """The steps average away a peak that matters. The subject is the load."""
    ONE_YEAR = "one_year"
    """A study over several years gets the same year of a file each time. The subject is the file."""
    WRONG_RATE = "wrong_rate"
    """A site lies outside the range of demand or use that its rate states. The subject is the tariff."""
    SMOOTH_PROFILE = "smooth_profile"
    """A load is a profile scaled to bills, and not measured. The subject is the load's table."""
    METER_OVERLAP = "meter_overlap"
    """A meter imports and exports within its steps, so savings are understated. The subject is the load."""
    DEFAULTS = "defaults"
    """The list of defaults that shape the answer."""
    NO_EFFECT = "no_effect"
    """A setting changes no answer. The subject is the parameter."""
    PART_YEAR = "part_year"
    """A year's savings are scaled up from a part of the year."""
    LIVES_ON_EXPORTS = "lives_on_exports"
    """The savings rest on being paid for exports beyond the site's own imports."""
    IDLE_POWER = "idle_power"
    """Power is paid for that the inverter cannot pass."""
    WIDE_GAP = "wide_gap"
    """An answer was accepted with a wider optimality gap than was asked for."""


class Notice(str):
    """A sentence for the user, with a `code` for its kind and the `subject` that it is about.

    It is a string, so it can be printed, joined and given to `warnings.warn` as it is.
    """

    code: str
    subject: str

    def __new__(cls, code: str, subject: str, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.code, notice.subject = str(code), subject
        return notice

    def __getnewargs__(self) -> tuple[str, str, str]:  # type: ignore[override]
        return self.code, self.subject, self.text

    @property
    def text(self) -> str:
        return str(self)

    def reworded(self, text: str) -> "Notice":
        """The same notice in other words, such as with its place in front."""
        return Notice(self.code, self.subject, text)

    def as_dict(self) -> dict[str, str]:
        return {"code": self.code, "subject": self.subject, "text": self.text}


def as_notice(warning: str) -> Notice:
    """A plain string becomes a notice of the general kind, with no subject."""
    return warning if isinstance(warning, Notice) else Notice(Code.INPUT, "", warning)


def placed(where: str, warning: str) -> Notice:
    """The warning with the name of its grid or file in front."""
    return as_notice(warning).reworded(f"{where}: {warning}")
