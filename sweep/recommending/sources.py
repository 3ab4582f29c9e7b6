"""What a run's grid file says about its loads, PV and tariffs: which are sites, and which only stand in."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from grids.notices import Code
from grids.series.builtin import BUILTIN_NAMES
from grids.tariffs.loading import BUILTIN_TARIFFS

_BUILT_IN = {**BUILTIN_NAMES, "tariff": BUILTIN_TARIFFS}


class StoredSources:
    def __init__(self, manifest: Mapping[str, Any]) -> None:
        text = (manifest["grid"].get("text") or "").removeprefix("\ufeff")
        # A grid that was given in Python is stored as JSON. No TOML file starts with a brace.
        tables = json.loads(text) if text.startswith("{") else tomllib.loads(text)
        self._tables: dict[str, dict[str, Any]] = {kind: tables.get(kind, {}) for kind in _BUILT_IN}
        notices = manifest.get("notices", ())
        self._profiled = " ".join(each["subject"] for each in notices if each["code"] == Code.SMOOTH_PROFILE)
        """Where each standard profile was given. A row of the sites table is named there by its site."""

    def is_of_each_file(self, load: str) -> bool:
        """Whether a load is one of the files that `each_file` matched. Those have no table of their own."""
        loads = self._tables["load"]
        has_fleet = any("each_file" in table for table in loads.values() if isinstance(table, dict))
        return has_fleet and load not in loads and load not in _BUILT_IN["load"]

    @cached_property
    def has_limits_by_period(self) -> bool:
        """Whether a tariff sets limits of its own at some hours."""
        periods = (period for table in self._tables["tariff"].values() for period in table.get("periods", ()))
        return any("import_limit_kw" in period or "export_limit_kw" in period for period in periods)

    def is_built_in(self, kind: str, name: str) -> bool:
        """Whether a load, PV source or tariff is made, in whole or in part, of data that comes with sweep."""
        parts = self._parts(kind, name)
        return any(table is None and part != "none" and part in _BUILT_IN[kind] for part, table in parts)

    def is_standard_profile(self, load: str) -> bool:
        """Whether a load, or a part of it, is a profile scaled to the bills, and not a meter's record."""
        in_table = any(table is not None and "profile" in table for _, table in self._parts("load", load))
        return in_table or f'("{load}")' in self._profiled

    def _parts(self, kind: str, name: str) -> Iterator[tuple[str, dict[str, Any] | None]]:
        """A source and all that it is the sum of, each with its table if it has one."""
        table = self._tables[kind].get(name)
        yield name, table if table is None or isinstance(table, dict) else {}
        for part in table.get("sum", ()) if isinstance(table, dict) else ():
            yield from self._parts(kind, part)
