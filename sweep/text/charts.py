"""Charts and tables as self-contained HTML, for the client report and for notebooks. Every text is escaped.

They are SVG without scripts, so they show in mail previews and on paper, where plotly.js does not run.
Positions across are percentages: a chart takes the width that it is given, and its labels keep their size.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Literal

import numpy as np

from grids.arrays import FloatArray

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, GREEN, ORANGE, RED = "#0072B2", "#009E73", "#E69F00", "#D55E00"
INK, GREY = "#1b2733", "#a9b4bf"
_MOST_TICKS = 5


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    """For the legend, which leaves an empty name out."""
    values: Sequence[float] | FloatArray
    colour: str = BLUE
    kind: Literal["line", "steps", "area"] = "line"
    """Steps and areas hold each value until the next x, so they take one value fewer than there are x."""


def bar_chart(labels: Sequence[str], series: Sequence[Trace], unit: str = "", height: int = 170) -> str:
    """Bars side by side for each label. NaN draws nothing."""
    ticks = _value_ticks(series)
    slot = 100 / len(labels)
    width = 0.76 * slot / len(series)
    marks = []
    for place, each in enumerate(series):
        for index, value in enumerate(each.values):
            if math.isfinite(value):
                top, bottom = sorted((_down(value, ticks), _down(0, ticks)))
                marks.append(
                    f'<rect x="{(index + 0.12) * slot + place * width:.2f}%" width="{width:.2f}%" '
                    f'y="{top:.2f}%" height="{bottom - top:.2f}%" fill="{each.colour}"/>'
                )
    across = {(index + 0.5) * slot: label for index, label in enumerate(labels)}
    return _framed(marks, series, ticks, across, unit, height)


def line_chart(
    x: Sequence[float] | FloatArray,
    series: Sequence[Trace],
    unit: str = "",
    height: int = 170,
    *,
    labels: Mapping[float, str] | None = None,
    from_zero: bool = True,
) -> str:
    """Lines over rising x. `labels` names some values of x; by default round ones are numbered."""
    ticks, span = _value_ticks(series, from_zero), (x[-1] - x[0]) or 1.0
    across = 100 * (np.asarray(x, dtype=float) - x[0]) / span
    marks = ['<svg viewBox="0 0 100 100" preserveAspectRatio="none" style="overflow:visible">']
    for each in series:
        xs, ys = across, np.asarray(each.values, dtype=float)
        if each.kind != "line":
            xs, ys = np.repeat(xs, 2)[1:-1], np.repeat(ys, 2)
        points = " ".join(f"{a:.2f},{_down(b, ticks):.1f}" for a, b in zip(xs, ys, strict=True))
        if each.kind == "area":
            zero = f"{_down(0, ticks):.1f}"
            marks.append(
                f'<polygon points="0,{zero} {points} 100,{zero}" fill="{each.colour}" opacity=".55"/>'
            )
        else:
            marks.append(
                f'<polyline points="{points}" fill="none" stroke="{each.colour}" stroke-linejoin="round" '
                f'stroke-width="{2 if each.kind == "line" else 1.1}" vector-effect="non-scaling-stroke"/>'
            )
    if labels is None:
        labels = {tick: _tick_text(tick) for tick in _round_ticks(x[0], x[-1]) if x[0] <= tick <= x[-1]}
    named = {100 * (value - x[0]) / span: label for value, label in labels.items()}
    return _framed([*marks, "</svg>"], series, ticks, named, unit, height)


def html_table(rows: Sequence[Sequence[str]], aligns: str) -> str:
    """The first row is the header. `aligns` has "<" or ">" for each column; empty rows are left out."""

    def cells(row: Sequence[str], tag: str) -> Iterator[str]:
        for cell, align in zip(row, aligns, strict=False):
            yield f'<{tag} style="text-align:{"left" if align == "<" else "right"}">{escape(cell)}</{tag}>'

    lines = (f"<tr>{''.join(cells(row, 'td' if at else 'th'))}</tr>" for at, row in enumerate(rows) if row)
    return f"<table>{''.join(lines)}</table>"


def _framed(
    marks: list[str],
    series: Sequence[Trace],
    ticks: list[float],
    across: Mapping[float, str],
    unit: str,
    height: int,
) -> str:
    """The marks with their legend, grid lines and labels."""
    grid, texts = [], []
    for tick in ticks:
        y, strength = f"{_down(tick, ticks):.2f}%", 0.5 if tick == 0 else 0.12
        grid.append(f'<line x2="100%" y1="{y}" y2="{y}" stroke="currentColor" opacity="{strength}"/>')
        texts.append(f'<text x="-6" y="{y}" dy=".35em" text-anchor="end">{_tick_text(tick)}</text>')
    for x, label in across.items():
        texts.append(f'<text x="{x:.2f}%" y="100%" dy="15" text-anchor="middle">{escape(label)}</text>')
    keys = [f'<span style="opacity:.7">{escape(unit)}</span>'] + [
        f'<span><span style="color:{each.colour}">{"━" if each.kind == "steps" else "■"}</span> '
        f"{escape(each.name)}</span>"
        for each in series
        if each.name
    ]
    margin = 10 + 7 * max(len(_tick_text(tick)) for tick in ticks)
    described = escape(", ".join(filter(None, [*(each.name for each in series), unit])))
    return (
        '<div class="chart" style="font-size:11px;max-width:960px">'
        f'<div style="display:flex;flex-wrap:wrap;gap:0 12px">{"".join(keys)}</div>'
        f'<div style="padding:9px 8px 22px {margin}px">'
        f'<svg role="img" aria-label="{described}" style="display:block;overflow:visible;width:100%;'
        f'height:{height}px">{"".join(grid + marks)}<g fill="currentColor" opacity=".7">{"".join(texts)}</g>'
        "</svg></div></div>"
    )


def _value_ticks(series: Sequence[Trace], from_zero: bool = True) -> list[float]:
    values = np.concatenate([*(np.asarray(each.values, dtype=float) for each in series), [0.0] * from_zero])
    known = values[np.isfinite(values)].round(9)
    return _round_ticks(float(known.min()), float(known.max()))


def _round_ticks(low: float, high: float) -> list[float]:
    """Equally spaced round numbers that enclose the range."""
    high = high if high > low else low + 1
    decade = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
    step = next(n * decade for n in (1, 2, 5, 10, 20) if n * decade * _MOST_TICKS >= high - low)
    return [index * step for index in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _down(value: float, ticks: list[float]) -> float:
    """How far below the top of the chart a value lies, in percent."""
    return 100 * (ticks[-1] - value) / (ticks[-1] - ticks[0])


def _tick_text(value: float) -> str:
    return f"{value + 0.0:,.12g}".replace("-", "\N{MINUS SIGN}", value < 0)
