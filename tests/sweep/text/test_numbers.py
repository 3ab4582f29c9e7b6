import pytest

from sweep.text.numbers import money


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((1249.6, "$"), "$1,250"),
        ((-1249.6, "A$"), "\N{MINUS SIGN}A$1,250"),
        ((0.305, "EUR", 3), "0.305\N{NO-BREAK SPACE}EUR"),
        ((-0.4,), "0"),
    ],
)
def test_money(arguments, text):
    assert money(*arguments) == text
