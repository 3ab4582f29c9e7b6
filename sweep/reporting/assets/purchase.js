// What a battery may cost, and the options that no other beats on two outputs.

function productMarks(name, products, key, colour, { symbol = "circle", named = true } = {}) {
  return {
    name, x: products.map((each) => each.capacity), y: products.map((each) => each[key]), mode: "markers+text",
    text: products.map((each) => (named ? shortened(each.label, 18) : "")), textposition: "top center", textfont: { size: 11 },
    marker: { color: colour, symbol, size: 10, line: { color: "white", width: 1 } }, cliponaxis: false, hoverinfo: "text",
    hovertext: products.map((each) => `${plain(each.label)} ${number(each.capacity)} kWh<br>${name}: ${number(each[key])}`),
  };
}

function drawBreakEven(element) {
  const { curve, products } = data.scenarios[0];
  const line = (name, y, style) => y && ({
    name, x: curve.capacity, y, mode: "lines", line: { width: 2, ...style }, hovertemplate: "%{x:.4~r} kWh: %{y:,.5~r}",
  });
  const traces = [
    line("Break-even price", curve.breakEven, { color: GREEN }),
    line("Price", curve.price, { color: ORANGE, dash: "dashdot" }),
    products.length && productMarks("Break-even price of each battery", products, "breakEven", GREEN, { named: false }),
    products.length && productMarks("Its price", products, "price", ORANGE, { symbol: "diamond" }),
  ].filter(Boolean);
  return draw(element, traces, {
    height: 340, showlegend: true,
    xaxis: axis("Capacity (kWh)", { rangemode: "tozero", showgrid: false, zeroline: false, showline: true }),
    yaxis: axis(`Price before any rebate (${data.currency})`, { rangemode: "tozero" }),
  });
}

const paretoMenus = ["x", "y"].map((side) => [`pareto-${side}`, `pareto-${side}-better`].map((id) => document.getElementById(id)));

function drawPareto(element) {
  const [x, y] = paretoMenus.map(([figure, better]) => ({ ...data.pareto.figures[figure.value], sign: Number(better.value) }));
  const options = data.pareto.labels
    .map((label, place) => ({ label, x: x.values[place], y: y.values[place] }))
    .filter((option) => option.x !== null && option.y !== null)
    .sort((one, other) => one.x - other.x);
  const beats = (one, other) =>
    x.sign * (one.x - other.x) >= 0 && y.sign * (one.y - other.y) >= 0 && (one.x !== other.x || one.y !== other.y);
  const beaten = new Set(options.filter((option) => options.some((other) => beats(other, option))));
  const marks = (name, some, more) => ({
    name, x: some.map((option) => option.x), y: some.map((option) => option.y), cliponaxis: false,
    text: some.map((option) => (some.length <= 12 ? shortened(option.label, 28) : "")), textposition: "top center", hoverinfo: "text",
    hovertext: some.map((option) =>
      `<b>${plain(option.label)}</b><br>${plain(x.title)}: ${amount(option.x, x)}<br>${plain(y.title)}: ${amount(option.y, y)}`),
    ...more,
  });
  const traces = [
    marks("Beaten", [...beaten], { mode: "markers+text", marker: { color: "#aab4be", size: 8 }, textfont: { size: 11, color: MUTED } }),
    marks("No other beats it", options.filter((option) => !beaten.has(option)), {
      mode: "lines+markers+text", marker: { color: BLUE, size: 10 }, line: { color: faded(BLUE, 0.4), dash: "dot" }, textfont: { size: 11 },
    }),
  ];
  return draw(element, traces, {
    height: 380, showlegend: true, legend: { ...FIXED_KEY, y: 1.05 }, margin: { l: 8, r: 40, t: 40, b: 8 },
    xaxis: axis(x.axisTitle), yaxis: axis(y.axisTitle),
  });
}

for (const [figure, better] of data.pareto ? paretoMenus : []) {
  figure.addEventListener("change", () => { better.value = data.pareto.figures[figure.value].more ? 1 : -1; });
  for (const menu of [figure, better]) menu.addEventListener("change", () => chartsOf("pareto").forEach(drawPareto));
}
