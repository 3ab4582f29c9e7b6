from xml.etree import ElementTree

import pytest

from sweep.text.charts import Trace, bar_chart, html_table, line_chart

TAG = '"><script>a & b</script>'


def share(element, name):
    return float(element.get(name).removesuffix("%"))


def test_bars_start_at_zero_and_are_to_scale():
    chart = ElementTree.fromstring(bar_chart(["a", "b", "c"], [Trace("", [30, -20, float("nan")])]))
    assert [(share(bar, "y"), share(bar, "height")) for bar in chart.iter("rect")] == [(0, 60), (60, 40)]
    assert {text.text: share(text, "y") for text in chart.iter("text")}["10"] == 40


def test_steps_hold_each_value_to_the_next_x():
    chart = ElementTree.fromstring(line_chart([0, 1, 4], [Trace("", [5, 1], kind="steps")]))
    points = [tuple(map(float, pair.split(","))) for pair in chart.find(".//polyline").get("points").split()]
    assert points == [(0, 0), (25, 0), (25, 80), (100, 80)]


@pytest.mark.parametrize(
    "html",
    [bar_chart([TAG], [Trace(TAG, [0])], TAG), html_table([[TAG], [TAG]], "<")],
    ids=["chart", "table"],
)
def test_names_stay_text(html):
    drawn = ElementTree.fromstring(html)
    assert drawn.find(".//script") is None
    assert TAG in "".join(drawn.itertext())
