"""Typed access to one table of a grid file, with errors that say where."""

import math
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from grids.errors import InputError, suggestion

LARGEST = 1e40
"""Products of a few such numbers stay finite. Rate sheets write 1e38 for a tier without end."""


@dataclass(frozen=True)
class Section:
    """A TOML table. The getters return None for an absent key."""

    table: Mapping[str, Any]
    where: str
    """How messages name it, such as `grid.toml: [load.home]`."""
    folder: Path
    """What relative paths start from."""

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def error(self, message: str) -> InputError:
        return InputError(f"{self.where} {message}")

    def only(self, keys: Collection[str]) -> None:
        """Refuse any key that is not listed."""
        for key in self.table:
            if key not in keys:
                raise self.error(f'has no key "{key}". {suggestion(key, keys)}')

    def text(self, key: str, choices: Collection[str] = ()) -> str | None:
        value = self.table.get(key)
        if value is None:
            return None
        if not isinstance(value, str):
            raise self.error(f"{key} = {value!r} must be text in quotes.")
        if choices and value not in choices:
            raise self.error(f'{key} = "{value}" is not known. {suggestion(value, choices)}')
        return value

    def number(self, key: str, low: float = -LARGEST, high: float = LARGEST) -> float | None:
        value = self.table.get(key)
        if value is None:
            return None
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < math.inf:
            raise self.error(f"{key} = {value!r} must be a finite number, without quotes.")
        if not low <= value <= (high := min(high, sys.float_info.max)):
            bound = f"at least {low:g}" if value < low else f"at most {high:g}"
            raise self.error(f"{key} = {value!r} must be {bound}.")
        return float(value)

    def integer(self, key: str, low: float = -LARGEST, high: float = LARGEST) -> int | None:
        value = self.number(key, low, high)
        if value is not None and not value.is_integer():
            raise self.error(f"{key} = {value!r} must be a whole number.")
        return None if value is None else int(self.table[key])

    def flag(self, key: str) -> bool | None:
        value = self.table.get(key)
        if value is not None and not isinstance(value, bool):
            raise self.error(f"{key} = {value!r} must be true or false, without quotes.")
        return value

    def path(self, key: str) -> Path | None:
        """An existing file. Backslashes count as separators, so a grid file can move between systems."""
        written = self.text(key)
        if written is None:
            return None
        if any(ord(character) < 32 for character in written):
            raise self.error(
                f"{key} = {written!r} holds a control character: in double quotes a backslash starts an "
                "escape. Write the path with forward slashes, or in single quotes."
            )
        for spelling in (written, written.replace("\\", "/")):
            path = self.folder / Path(spelling).expanduser()
            if path.is_file():
                return path
        raise self.error(
            f'{key} = "{written}": there is no file {path}. Relative paths start at the grid file\'s folder.'
        )

    def child(self, key: str) -> "Section | None":
        value = self.table.get(key)
        if value is None:
            return None
        if not isinstance(value, Mapping):
            raise self.error(f"{key} must be a table, such as {key} = {{ ... }}.")
        return Section(value, f"{self.where} {key}", self.folder)
