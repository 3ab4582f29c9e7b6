"""The parts of the client report, as its template takes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Lead(NamedTuple):
    """The top of the first page."""

    basis: str
    verdict: str
    reasons: Sequence[str]
    tiles: Sequence[tuple[str, str, str]]
    """Each has a heading, a figure and a note."""
    tiles_note: str
    cautions: Sequence[str]


@dataclass(frozen=True)
class PageSection:
    """Every text is plain, and escaped by the template. Only `charts` hold HTML."""

    name: str
    heading: str
    text: str = ""
    charts: Mapping[str, str] = field(default_factory=dict)
    """By heading."""
    paired: bool = False
    """Whether the charts stand side by side."""
    table: Sequence[Sequence[str]] = ()
    """The first row is the header."""
    groups: Sequence[tuple[str, int]] = ()
    """Headings above the header, each with its number of columns."""
    marked: Sequence[str] = ()
    """The first cells of the rows that stand out."""
    facts: Mapping[str, str] = field(default_factory=dict)
    points: Sequence[str] = ()
    note: str = ""
