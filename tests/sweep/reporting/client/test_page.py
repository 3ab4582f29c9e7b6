"""The client report in headless Chromium, offline."""

import re
from contextlib import contextmanager

import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

NAME = "<img src=x> & Sons"


@pytest.fixture
def client_page(browser, shop, tmp_path):
    @contextmanager
    def opened(**grid):
        products = {"<b>Four": {"fixed_capacity_kwh": 4}, "Sixteen": {"fixed_capacity_kwh": 16}}
        others = {"site": {"name": NAME, "currency": "€"}, "battery": products}
        sweep.run(shop(others, battery=list(products), **grid), out=tmp_path, workers=0)
        with browser.new_context(viewport={"width": 360, "height": 700}, offline=True) as context:
            page, requests = context.new_page(), []
            page.on("request", lambda request: requests.append(request.url))
            page.goto(sweep.report(tmp_path, client=True).as_uri())
            yield page
            assert len(requests) == 1

    return opened


def test_the_first_figures_equal_a_hand_calculation(client_page):
    """4 kWh at 600 save 292 a year. Ten of those repay 2,400 at 3.7%."""
    with client_page(capex_per_kwh=[400, 600, 800]) as page:
        tiles = [each.split("\n")[0] for each in page.locator(".tiles dd").all_inner_texts()]
        assert tiles == ["€2,400", "€292", "8.2 years", "€520", "3.7%"]
        assert page.locator(".verdict").inner_text().startswith("Buy <b>Four")
        assert "€800 per kWh" in page.locator("#changes").inner_text()
        assert "only 24 hours" in page.locator("#recommendation").inner_text()


def test_it_fits_a_phone_and_four_pages_without_jargon_or_markup(client_page):
    with client_page(capex_per_kwh=[400, 600], load_scale=[0.8, 1]) as page:
        assert page.locator("h1").inner_text() == NAME
        assert page.locator("img, script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert re.findall(r"\w_\w+|--\w+|\bnan\b|\bscenario", page.inner_text("body")) == []
        assert 2 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 4


def test_it_says_when_to_buy_nothing(client_page):
    with client_page(capex_per_kwh=1000) as page:
        assert page.locator(".verdict").inner_text().startswith("Do not buy")
        assert "below €2,920 instead of €4,000" in page.locator("#changes").inner_text()
