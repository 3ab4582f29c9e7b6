"""Matches the words of `languages.toml` in headers and labels, whatever their case and accents."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from pathlib import Path

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "đ": "d", "ı": "i"})
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")


def _unaccented(text: str) -> str:
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).translate(_LETTERS)


def plain(text: str) -> str:
    """Lower case without accents, with single spaces."""
    return " ".join(_unaccented(text).replace("_", " ").replace("–", "-").split())


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """As `plain`, with `HourUTC` and its like taken apart."""
    return plain(_HUMP.sub(" ", text[:400]))


@cache
def _languages() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_name("languages.toml").read_text(encoding="utf-8"))


def entries(topic: str) -> list[list[str]]:
    """The words for a topic in each language that has any."""
    return [_unaccented(row[topic]).split() for row in _languages().values() if topic in row]


@cache
def pattern(topic: str) -> re.Pattern[str]:
    """Matches a topic's whole words in the result of `words`."""
    choices = [entry.replace("*", "[a-z]*").replace("_", "[ -]?") for row in entries(topic) for entry in row]
    if not choices:
        raise KeyError(topic)
    return re.compile(rf"(?<![a-z])(?:{'|'.join(choices)})(?![a-z])")


@lru_cache(maxsize=16_384)
def says(topic: str, text: str) -> bool:
    """Whether a text has a word for this topic."""
    return pattern(topic).search(words(text)) is not None
