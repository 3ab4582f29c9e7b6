"""Many sources at once: a load for each file that `each_file` matches, read in parallel."""

import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from grids.errors import InputError
from grids.notices import as_notice
from grids.readers.settings import KEYS, matching_paths, read_settings
from grids.sections import Section
from grids.series.source import Source
from grids.series.sources import open_source

FLEET_KEYS = ("each_file", "skip_bad_files")
_MOST_THREADS = 4  # more only wait for the interpreter
_FEWEST_FOR_A_BAR = 20
_MOST_NAMED = 10


@dataclass(frozen=True)
class Member(Section):
    """The table of one file of a fleet."""

    skip_bad_files: bool = False


def fleet_sections(name: str, section: Section) -> dict[str, Section]:
    """A table for each file or folder that `each_file` matches, named after it; else the table itself."""
    if "each_file" not in section:
        return {name: section}
    section.only([*FLEET_KEYS, *(key for key in KEYS["load"] if key not in ("file", "series"))])
    paths = [path.absolute() for path in matching_paths(section, "each_file")]
    shared = {key: value for key, value in section.table.items() if key not in FLEET_KEYS}
    skip = bool(section.flag("skip_bad_files"))
    members: dict[str, Section] = {
        label: Member({**shared, "file": str(path)}, section.where, section.folder, skip)
        for label, path in zip(_names(paths), paths, strict=True)
    }
    read_settings("load", next(iter(members.values())))  # a wrong setting is not the fault of each file
    return members


def _names(paths: list[Path]) -> list[str]:
    """The stems of the files, with their folders and then their suffixes where those are needed."""
    root = os.path.commonpath([path.parent for path in paths])
    relative = [path.relative_to(root) for path in paths]
    bare = [path.with_name(re.sub(r"(?<=.)(\.[A-Za-z]\w{1,6})?(\.gz)?$", "", path.name)) for path in relative]
    for names in ([path.name for path in bare], [path.as_posix() for path in bare]):
        if len(set(names)) == len(paths):
            return names
    return [path.as_posix() for path in relative]


def open_sources(
    kind: str, sections: Mapping[str, Section], site_timezone: str | None, *, progress: bool = True
) -> tuple[dict[str, Source], list[str]]:
    """The sources by name, without the bad files of a fleet that has `skip_bad_files`; and warnings.

    The warnings of a fleet's files are returned here, like ones together, and not in their sources.
    """

    def attempt(name: str) -> Source | InputError:
        try:
            return open_source(kind, name, sections[name], site_timezone)
        except InputError as error:
            return InputError(str(error))  # without the traceback, which holds the file's cells

    pool = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1))
    try:
        results = pool.map(attempt, sections) if len(sections) > 1 else map(attempt, sections)
        found = dict(zip(sections, _with_bar(results, len(sections) * progress), strict=True))
    finally:
        pool.shutdown(cancel_futures=True)
    sources = {name: each for name, each in found.items() if isinstance(each, Source)}
    fleets = defaultdict(list)
    for name, section in sections.items():
        if isinstance(section, Member):
            fleets[section.where].append(name)
        elif isinstance(error := found[name], InputError):
            raise error
    warnings = []
    for names in fleets.values():
        errors = {name: str(found[name]) for name in names if name not in sources}
        warnings += left_out(sections[names[0]], errors, len(names))
        good = {name: sources[name] for name in names if name in sources}
        warnings += together(warning for source in good.values() for warning in source.warnings)
        sources |= {name: replace(source, warnings=()) for name, source in good.items()}
    return sources, warnings


def left_out(member: Section, errors: Mapping[str, str], count: int) -> list[str]:
    """A warning for each bad one of a fleet's `count` files; raises unless they are to be skipped."""
    if not errors:
        return []
    if isinstance(member, Member) and member.skip_bad_files and len(errors) < count:
        return [f'The load "{name}" is left out: {error}' for name, error in errors.items()]
    lines = list(errors.values())[:_MOST_NAMED]
    if len(errors) > _MOST_NAMED:
        lines.append(f"Also: {', '.join(list(errors)[_MOST_NAMED:])}.")
    if len(errors) < count:
        lines.append(f"To go on with the other {count - len(errors):,}, add:\n    skip_bad_files = true")
    raise member.error("\n".join([f"cannot use {len(errors):,} of its {count:,} files.", *lines]))


def together(warnings: Iterable[str]) -> list[str]:
    """The first of each set of warnings that differ only in their subject and numbers, naming the others."""
    groups = defaultdict(list)
    for warning in map(as_notice, warnings):
        pattern = re.sub(r'"[^"]*"|[\d.,]+', "", warning.replace(warning.subject, "", 1))
        groups[warning.code, pattern].append(warning)
    shown: list[str] = []
    for first, *rest in groups.values():
        others = list(dict.fromkeys(each.subject for each in rest if each.subject != first.subject))
        named = ", ".join(others[:_MOST_NAMED] + ["..."] * (len(others) > _MOST_NAMED))
        shown.append(first.reworded(f"{first} (Likewise {len(others):,} more: {named})") if others else first)
    return shown


def _with_bar(results: Iterator[Source | InputError], count: int) -> Iterable[Source | InputError]:
    """A bar on a terminal, and one line elsewhere."""
    if count < _FEWEST_FOR_A_BAR:
        return results
    if not sys.stderr.isatty():
        print(f"Reading {count:,} files.", file=sys.stderr, flush=True)
        return results
    from rich.console import Console
    from rich.progress import track

    return track(results, f"Reading {count:,} files", count, console=Console(stderr=True), transient=True)
