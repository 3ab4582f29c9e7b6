"""A load or PV that is the sum of others: a meter and a car, or an east and a west roof."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grids.clock import Timeline
from grids.errors import suggestion
from grids.readers.series import Series
from grids.sections import Section
from grids.series.builtin import BUILTIN_NAMES, builtin_source
from grids.series.source import Sampled, Source, warnings_of

_MOST_PARTS = 1000


def with_parts(kind: str, sections: Mapping[str, Section]) -> dict[str, Section]:
    """The tables of one kind, with each `sum` holding the table of each of its parts under that part's name.

    A sum then stands on its own, as any other source does. A built-in part has an empty table.
    """
    counted = 0

    def inlined(name: str, within: tuple[str, ...]) -> Mapping[str, Any]:
        nonlocal counted
        section = sections[name]
        if "sum" not in section:
            return section.table
        section.only(("sum",))
        names, parts = section.table["sum"], {}
        if names and isinstance(names, Mapping) and all(isinstance(part, Mapping) for part in names.values()):
            return section.table
        if not isinstance(names, list | tuple) or not names or not all(isinstance(n, str) for n in names):
            raise section.error(
                f'sum must list the names of other [{kind}.NAME] tables, as in: sum = ["a", "b"]'
            )
        for part in names:
            if (counted := counted + 1) > _MOST_PARTS or len(within) > 20:
                raise section.error(
                    f"sums more than {_MOST_PARTS:,} parts, or nests over 20 sums. Add them up in a file."
                )
            if part in parts:
                raise section.error(f'has "{part}" twice in sum. For two alike, give each its own table.')
            if part in (*within, name):
                raise section.error(f'has "{part}" in sum, which holds this sum itself. Remove it.')
            if part not in sections and part not in BUILTIN_NAMES[kind]:
                known = [each for each in (*sections, *BUILTIN_NAMES[kind]) if each != name]
                raise section.error(f'has "{part}" in sum, but no [{kind}.{part}]. {suggestion(part, known)}')
            if part in sections and ("each_file" in sections[part] or not sections[part].table):
                raise section.error(f'has "{part}" in sum, which is a fleet or empty. Give it one file.')
            parts[part] = inlined(part, (*within, name)) if part in sections else {}
        return {"sum": parts}

    found = dict(sections)
    for name in (name for name, section in sections.items() if "sum" in section):
        counted, found[name] = 0, replace(sections[name], table=inlined(name, ()))
    return found


def part_names(table: Mapping[str, Any]) -> Iterator[str]:
    """The names of all that a table of `with_parts` sums, at any depth."""
    parts = table.get("sum")
    for name, part in parts.items() if isinstance(parts, Mapping) else ():
        yield name
        yield from part_names(part)


@dataclass(frozen=True, eq=False)
class SummedSource(Source):
    """Each part keeps its own clock, step and gaps. `data` is only that of the first."""

    parts: tuple[Source, ...] = ()

    @property
    def span_s(self) -> tuple[int, int] | None:
        spans = [span for part in self.parts if (span := part.span_s)]
        return (max(first for first, _ in spans), min(end for _, end in spans)) if spans else None

    def without_values(self) -> Source:
        bare = replace(self, parts=tuple(part.without_values() for part in self.parts))
        return Source.without_values(bare)

    def laid_on(self, timeline: Timeline, needed_by: str = "") -> Series:
        parts = [part.laid_on(timeline, needed_by) for part in self.parts]
        edges_s = np.unique(np.concatenate([part.edges_s for part in parts]))
        values = [part.values[np.searchsorted(part.edges_s, edges_s[:-1], "right") - 1] for part in parts]
        return Series(edges_s, np.sum(values, axis=0), np.zeros(len(edges_s) - 1, dtype=bool))

    def sample(self, timeline: Timeline, needed_by: str = "") -> Sampled:
        parts = [part.sample(timeline, needed_by) for part in self.parts]
        overlaps = [part.overlap for part in parts if part.overlap is not None]
        clipped = [part.clipped for part in parts if part.clipped is not None]
        return replace(
            super().sample(timeline, needed_by),
            warnings=tuple(warning for part in parts for warning in part.warnings),
            overlap=np.sum(overlaps, axis=0) if overlaps else None,
            clipped=np.sum(clipped, axis=0) if clipped else None,
        )


def summed_source(
    kind: str, section: Section, timezone: str | None, open_part: Callable[[str, Section], Source]
) -> Source:
    """`section` comes from `with_parts`."""
    section = with_parts(kind, {"": section})[""]  # a sum within a sum that was written out
    opening = section.where.rpartition("[")[0]
    parts = {
        name: open_part(name, Section(table, f"{opening}[{kind}.{name}]", section.folder))
        if table
        else builtin_source(kind, name, timezone)
        for name, table in section.table["sum"].items()
    }
    first, *_ = sources = list(parts.values())
    for name, part in parts.items():
        if part.side == "irradiance":
            raise section.error(
                f'sums power, but "{name}" is irradiance. Model an array from it: give it a table with '
                "a weather file, kwp, tilt and azimuth."
            )
        if part.side != first.side:
            raise section.error(f'sums AC and DC power: "{name}" is {part.side.upper()}. Give all one side.')
    sizes_kwp = [part.rated_kwp for part in sources]
    return SummedSource(
        section.where,
        first.data,
        first.side,
        is_net=any(part.is_net for part in sources),
        files=tuple(dict.fromkeys(file for part in sources for file in part.files)),
        warnings=tuple(warnings_of(sources)),
        table=section.where,
        rated_kwp=sum(filter(None, sizes_kwp)) if all(sizes_kwp) else None,
        timezone=timezone,
        parts=tuple(sources),
    )
