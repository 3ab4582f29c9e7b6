"""What the user is told when an input is wrong or doubtful."""

import difflib
from collections.abc import Iterable

from grids.notices import as_notice


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cure."""


class SettingNeededError(InputError):
    """A file that can be read once its table has one more line, which the message names."""


class InputWarning(UserWarning):
    """An input that can be used, but may not mean what its author intended.

    Its wording may change between releases. A program should test its `code` and `subject` instead.
    """

    @property
    def code(self) -> str:
        """The kind of warning, such as "defaults" or "no_effect"; "input" if it has no code of its own."""
        return as_notice(self.args[0]).code

    @property
    def subject(self) -> str:
        """The file, parameter or table that it is about; empty if there is none."""
        return as_notice(self.args[0]).subject


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or else lists them all."""
    by_folded = {choice.casefold(): choice for choice in choices}
    folded = word.casefold()
    longer = [choice for choice in by_folded if len(folded) > 2 and choice.startswith(folded)]
    close = sorted(longer, key=len) or difflib.get_close_matches(folded, by_folded, n=1)
    if close:
        return f'Did you mean "{by_folded[close[0]]}"?'
    return f"Choose from: {', '.join(by_folded.values())}."
