import html
import re

import pytest

import sweep


@pytest.fixture(scope="session")
def client_text():
    """The words of a run's client report, with plain spaces and minus signs."""

    def text(folder, **asked):
        page = sweep.report(folder, client=True, workers=0, **asked).read_text("utf-8")
        page = re.sub(r"(?s)<style.*?</style>|<svg.*?</svg>", "", page)
        return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).replace("\N{MINUS SIGN}", "-").split())

    return text
