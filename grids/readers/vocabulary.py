"""Normalizes headers and matches whole words in them, whatever their case, accents and punctuation."""

import re
import unicodedata
from functools import lru_cache

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "đ": "d", "ı": "i", "_": " "})
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")


def plain(text: str) -> str:
    """Lower case without accents, with single spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(bare.translate(_LETTERS).replace("–", "-").split())


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """As `plain`, with `HourUTC` and its like taken apart."""
    return plain(_HUMP.sub(" ", text[:400]))


def vocabulary(entries: str) -> re.Pattern[str]:
    """A pattern for whole words. `*` stands for any more letters, and `_` for an optional space."""
    choices = (entry.replace("*", "[a-z]*").replace("_", "[ -]?") for entry in entries.split())
    return re.compile(rf"(?<![a-z])(?:{'|'.join(choices)})(?![a-z])")
