"""The report in headless Chromium, offline. `opened` fails a test on any console message or request."""

from datetime import date

import pytest

import sweep

TAG = "</script><img src=x><b>shop</b> & co"
DAY = {"start": date(2024, 7, 1)}
FACTORS = {"battery_cost_per_kwh": {"min": 50, "max": 400}, "load_scale": {"min": 0.8, "max": 1.2}}


def reported(folder, tables, **arguments):
    sweep.run(tables, out=folder, workers=0)
    return sweep.report(folder, **arguments)


def labels(page, chart, part):
    return page.locator(f"[data-chart={chart}]:visible").first.locator(part).all_text_contents()


def traces(page, chart):
    return page.locator(f"[data-chart={chart}]:visible").first.evaluate("chart => chart.data")


@pytest.fixture(scope="module")
def page(opened, tmp_path_factory):
    """A flat 0.5 kW or 1 kW load with no sun: a limit of 0.75 kW is infeasible for the larger one alone."""
    folder = tmp_path_factory.mktemp("browser")
    hours = "".join(f"2024-07-01 {hour:02}:00,0.5,1.0\n" for hour in range(24))
    (folder / "meter.csv").write_text(f"time,small,large\n{hours}")
    loads = {
        name: {"file": str(folder / "meter.csv"), "column": column, "unit": "kW"}
        for name, column in (("007", "small"), (TAG, "large"))
    }
    axes = {"load": list(loads), "import_limit_kw": [0.75, 2, 3], "battery_cost_per_kwh": [100, 200, 400]}
    path = reported(folder / "run", {"grid": DAY | axes | {"pv": "none"}, "load": loads}, scenario=[3, 15])
    with opened(path) as page:
        yield page


def test_every_kind_of_chart_is_drawn_with_labelled_axes(page):
    charts = page.locator("[data-chart]:visible").evaluate_all(
        """charts => charts.map(chart => [chart.dataset.chart, chart.querySelectorAll('.trace, .hm').length,
            chart.querySelector('.xtitle').textContent, chart.querySelectorAll('.ytick').length])"""
    )
    kinds = "ranking tornado distribution profile outcome heatmap threshold cliff costCurve dispatch"
    assert {kind for kind, *_ in charts} == set(kinds.split())
    assert [chart for chart in charts if not all(chart)] == []
    assert {"Capacity (kWh)", "Import limit D (kW)"} <= {title for _, _, title, _ in charts}
    assert sorted(labels(page, "ranking", ".ytick")) == ["Battery cost K", "Import limit D", "Load"]


def test_a_load_named_like_a_tag_stays_text(page):
    page.select_option("#heat-y", label="Load")
    assert page.locator("img").count() == 0
    assert page.locator("b:text-is('shop')").count() == 0
    assert TAG in page.locator("#scenario").text_content()
    assert labels(page, "heatmap", ".ytick") == ["007", "</script><im…op</b> & co"]
    heatmap = page.locator("[data-chart=heatmap] .nsewdrag").first
    heatmap.hover(position={"x": 20, "y": 20})
    assert f"Load: {TAG}" in page.locator("#heatmap .hovertext").text_content()


def test_the_heat_map_follows_its_menus_and_marks_infeasible_cells(page):
    def marks():
        return {t["name"]: (t["x"], t["y"]) for t in traces(page, "heatmap") if "name" in t}

    page.select_option("#heat-x", label="Import limit D")
    page.select_option("#heat-y", label="Load")
    assert marks() == {"all infeasible": ([0], [1])}
    assert traces(page, "heatmap")[0]["z"][1][0] is None
    page.select_option("#heat-x", label="Load")
    assert labels(page, "heatmap", ".ytitle") == ["Import limit D (kW)"]
    assert marks() == {"all infeasible": ([1], [0])}
    page.select_option("#heat-x", label="Battery cost K")
    assert list(marks()) == ["some infeasible"]


def test_resetting_the_heat_map_shows_all_of_the_axes_that_it_has_now(page):
    chart = page.locator("[data-chart=heatmap]").first
    for across, count in (("Load", 2), ("Battery cost K", 3), ("Load", 2)):
        page.select_option("#heat-x", label=across)
        chart.scroll_into_view_if_needed()
        box = chart.locator(".nsewdrag").bounding_box()
        page.mouse.move(box["x"] + 20, box["y"] + 20)
        page.mouse.down()
        page.mouse.move(box["x"] + 120, box["y"] + 120, steps=3)
        page.mouse.up()
        assert chart.evaluate("chart => chart.layout.xaxis.range[1]") < 0.5
        chart.locator(".modebar-btn").first.click()
        assert chart.evaluate("chart => chart.layout.xaxis.range") == [-0.5, count - 0.5]


def test_the_scenario_menu_changes_the_dispatch(page):
    for choice, load_kw in (("1", 1.0), ("0", 0.5)):
        page.select_option("#scenario-choice", choice)
        page.wait_for_selector(f"[data-scenario='{choice}'] [data-chart=dispatch] .trace", state="attached")
        (load,) = (trace for trace in traces(page, "dispatch") if trace["name"] == "Load")
        assert load["y"] == [load_kw] * 25
        assert (load["x"][0], load["x"][-1]) == ("2024-07-01T00:00", "2024-07-02T00:00")


def test_a_chart_can_be_saved_as_a_picture(page):
    chart = page.locator("[data-chart=ranking]").first
    chart.hover()
    with page.expect_download() as download:
        chart.locator(".modebar-btn").last.click()
    assert download.value.path().read_bytes().startswith(b"\x89PNG")


def test_links_lead_to_their_sections(page):
    page.get_by_role("link", name="K threshold").click()
    assert 0 < page.locator("#threshold").bounding_box()["y"] < 100


def test_charts_fit_the_screen_and_the_paper(page):
    overflow = """Math.max(...[...document.querySelectorAll('.js-plotly-plot')].filter(c => c.clientWidth)
        .map(chart => Math.abs(chart.querySelector('svg').width.baseVal.value - chart.clientWidth)))"""
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.evaluate(f"addEventListener('beforeprint', () => {{ window.printed = {overflow}; }})")
    assert page.pdf().startswith(b"%PDF")
    assert page.evaluate("window.printed") <= 1
    assert page.evaluate(overflow) <= 1


@pytest.mark.filterwarnings("ignore:The confidence intervals")
@pytest.mark.parametrize("design", ["sobol", "morris", "lhs"])
def test_a_designs_ranking_has_intervals(opened, tmp_path, design):
    sample = {"design": design, "n": 64 if design == "lhs" else 16, "factors": FACTORS}
    path = reported(tmp_path, {"grid": DAY | {"import_limit_kw": 2}, "sample": sample}, output="savings")
    with opened(path) as page:
        assert labels(page, "ranking", ".ytick")[0] == "Battery cost K"
        assert page.locator("[data-chart=ranking] path.xerror").count() >= 2


@pytest.mark.parametrize(
    ("limits_kw", "headline", "dispatches"),
    [(2, "The battery size is", 1), ([0.01, 0.02], "In 2 of the 2 scenarios, the site's limits", 0)],
)
def test_a_run_with_nothing_to_rank(opened, tmp_path, limits_kw, headline, dispatches):
    with opened(reported(tmp_path, {"grid": DAY | {"import_limit_kw": limits_kw}})) as page:
        assert page.locator(".headline").text_content().startswith(headline)
        assert page.locator("[data-chart=ranking]").count() == 0
        assert page.locator("[data-chart=dispatch]").count() == dispatches
