"""Many sources at once: a load for each file that `each_file` matches, read in parallel."""

import os
import re
import sys
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar

from grids.notices import as_notice
from grids.readers.settings import KEYS, matching_paths, read_settings
from grids.sections import Section

T = TypeVar("T")

FLEET_KEYS = ("each_file", "skip_bad_files")
_MOST_THREADS = 4  # more only wait for the interpreter
_FEWEST_FOR_A_BAR = 20
_MOST_NAMED = 10
_MOST_OF_ONE = 3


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


def in_parallel(function: Callable[[str], T], names: list[str], files: int) -> Iterator[tuple[str, T]]:
    """Each name with its result, in order. Threads help only where several `files` are read."""
    if files < 2:
        yield from ((name, function(name)) for name in names)
        return
    pool, waiting = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)), deque[Future[T]]()
    try:
        ahead = (pool.submit(copy_context().run, function, name) for name in names)
        for name in _with_bar(names, files):
            waiting.extend(islice(ahead, 2 * _MOST_THREADS - len(waiting)))
            yield name, waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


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
    by_subject: dict[tuple[str, str, str], dict[str, int]] = defaultdict(dict)
    for warning in map(as_notice, warnings):
        pattern = re.sub(r'"[^"]*"|[\d.,]+', "", warning.replace(warning.subject, "", 1))
        # Two that one source gives are about different things, however alike they read.
        own = by_subject[warning.code, pattern, warning.subject]
        place = own.setdefault(warning.text, len(own))
        groups[warning.code, pattern, min(place, _MOST_OF_ONE - 1)].append(warning)
    shown: list[str] = []
    for first, *rest in groups.values():
        others = list(dict.fromkeys(each.subject for each in rest if each.subject != first.subject))
        named = ", ".join(others[:_MOST_NAMED] + ["..."] * (len(others) > _MOST_NAMED))
        shown.append(first.reworded(f"{first} (Likewise {len(others):,} more: {named})") if others else first)
    return shown


def _with_bar(names: list[str], files: int) -> Iterable[str]:
    """A bar on a terminal, and one line elsewhere."""
    if files < _FEWEST_FOR_A_BAR:
        return names
    if not sys.stderr.isatty():
        print(f"Reading {files:,} files.", file=sys.stderr, flush=True)
        return names
    from rich.console import Console
    from rich.progress import track

    return track(names, f"Reading {files:,} files", console=Console(stderr=True), transient=True)
