// One scenario: its cost against capacity, and how its battery runs.

const scenarioOf = (element) => data.scenarios[element.closest("[data-scenario]").dataset.scenario];

function drawCostCurve(element) {
  const { curve, products } = scenarioOf(element), { chosen, costWithoutBattery, infeasibleUpTo } = curve;
  const line = (name, y, style) => ({
    name, x: curve.capacity, y, mode: "lines", line: { width: 2, ...style }, hovertemplate: "%{x:.4~r} kWh: %{y:.5~r}",
  });
  const last = Math.max(curve.capacity.at(-1), ...products.map((each) => 1.06 * each.capacity));
  const traces = [
    line("Bill and wear", curve.cost, { color: BLUE }),
    curve.totalCost && line("With capital cost", curve.totalCost, { color: ORANGE, dash: "dashdot" }),
    !curve.totalCost && products.length && productMarks("With capital cost, at its own price", products, "totalCost", ORANGE),
    { name: "No battery, no import limit", x: [0, last], y: [costWithoutBattery, costWithoutBattery], mode: "lines",
      line: { color: MUTED, width: 1.2, dash: "dot" }, hoverinfo: "skip" },
    chosen && { x: [chosen.capacity], y: [chosen.cost], mode: "markers+text", text: [`<b>${number(chosen.capacity)} kWh</b>`],
      textposition: curve.totalCost || !products.length ? "top right" : "middle right", marker: { color: INK, size: 10, line: { color: "white", width: 1.5 } },
      showlegend: false, hoverinfo: "skip", cliponaxis: false },
    infeasibleUpTo > 0 && { name: "Too small", x: [null], y: [null], mode: "markers", marker: { symbol: "square", size: 11, color: faded(RED, 0.2) } },
  ].filter(Boolean);
  const tooSmall = { ...verticalLine(0, { width: 0 }), type: "rect", x1: infeasibleUpTo, fillcolor: faded(RED, 0.12), layer: "below" };
  return draw(element, traces, {
    height: 330, showlegend: true, shapes: infeasibleUpTo > 0 ? [tooSmall] : [],
    xaxis: axis("Capacity (kWh)", { range: [-0.015 * last, last], showgrid: false, zeroline: false, showline: true }),
    yaxis: axis(`Cost (${data.currency} per horizon)`),
  });
}

function drawDispatch(element) {
  const { dispatch: { pieces, views }, importLimit } = scenarioOf(element);
  const view = views[element.parentElement.querySelector("select")?.value ?? 0], dispatch = pieces[view.piece];
  // Read and written as UTC, so that the reader's own time zone leaves the site's clock alone.
  const start = Date.parse(`${dispatch.start}Z`);
  const time = dispatch.minutes.map((minutes) => new Date(start + 60000 * minutes).toISOString().slice(0, 16));
  const trace = (panel, name, values, line, more = {}) => values && ({
    name, x: time, y: values, yaxis: `y${panel}`, legend: `legend${panel}`, mode: "lines",
    line: { width: 1.8, shape: "hv", ...line }, hovertemplate: "%{y:.4~r}", ...more,
  });
  const area = (colour) => ({ fill: "tozeroy", fillcolor: faded(colour, 0.16) });
  const traces = [
    trace("", "PV", dispatch.pv, { color: ORANGE }, area(ORANGE)),
    trace("", "Load", dispatch.load, { color: INK }),
    trace("", "PV curtailed", dispatch.curtailed, { color: PURPLE, dash: "dash" }),
    trace(2, "Battery (below 0: charging)", dispatch.battery, { color: GREEN }, area(GREEN)),
    trace(2, "Grid (below 0: export)", dispatch.grid, { color: BLUE }),
    trace(2, "Import limit", importLimit !== null && time.map(() => importLimit), { color: RED, dash: "dash", width: 1.2 }),
    trace(3, "Stored", dispatch.stored, { color: GREEN, shape: "linear" }, area(GREEN)),
    trace(3, "Usable capacity", dispatch.usable, { color: MUTED, dash: "dot", shape: "linear", width: 1.4 }),
    trace(4, "Buy price", dispatch.buy, { color: PURPLE }),
    trace(4, "Sell price", dispatch.sell, { color: MUTED, dash: "dash", width: 1.4 }),
  ].filter(Boolean);
  const panels = [["Power (kW)", 0.8, 0.965], ["Power (kW)", 0.49, 0.735], ["Energy (kWh)", 0.22, 0.425], [`${data.currency}/kWh`, 0, 0.155]];
  const layout = { height: 660, showlegend: true, hovermode: "x unified", hoversubplots: "axis", margin: { l: 70, r: 12, t: 6, b: 8 } };
  panels.forEach(([title, bottom, top], place) => {
    const panel = place ? place + 1 : "";
    layout[`yaxis${panel}`] = axis(title, { domain: [bottom, top], rangemode: "tozero", fixedrange: true });
    layout[`legend${panel}`] = { orientation: "h", x: 0, y: top, yanchor: "bottom", font: { size: 11.5 } };
  });
  const range = view.steps.map((step) => time[step]), long = pieces.length === 1 && views.length > 1;
  layout.xaxis = axis("Time on the site's clock", {
    type: "date", anchor: "y4", range, hoverformat: "%Y-%m-%d %H:%M", rangeslider: { visible: long, thickness: 0.025, bgcolor: SKY },
  });
  return draw(element, traces, layout);
}

document.getElementById("scenario-choice")?.addEventListener("change", (event) => {
  for (const view of document.querySelectorAll("[data-scenario]")) view.hidden = view.dataset.scenario !== event.target.value;
  drawVisibleCharts();
});

for (const menu of document.querySelectorAll(".dispatch select")) {
  menu.addEventListener("change", () => drawDispatch(menu.closest(".dispatch").querySelector("[data-chart]")));
}
