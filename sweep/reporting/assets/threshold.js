// The break-even battery cost beside the paper's threshold, and where the capacity falls away.

const COST_TITLE = `Battery cost K (${data.currency}/kWh)`;
const labelOf = (group) => group.parts.join(", ");

function thresholdMarks(key, name, shift, marker) {
  const groups = data.threshold.groups, spreads = groups.map((group) => group[key]);
  return {
    x: spreads.map((spread) => spread.median), y: groups.map((_, row) => row + shift), mode: "markers+text",
    text: spreads.map((spread) => (spread.median === null ? "" : number(spread.median, 3))),
    textposition: shift < 0 ? "top center" : "bottom center", textfont: { size: 11 }, cliponaxis: false, marker, showlegend: false,
    error_x: {
      array: spreads.map((spread) => spread.max - spread.median), arrayminus: spreads.map((spread) => spread.median - spread.min),
      color: "#8794a1", thickness: 1.2, width: 0,
    },
    hoverinfo: "text",
    hovertext: spreads.map((spread) => `${name}<br>median ${number(spread.median)}, from ${number(spread.min)} to ${number(spread.max)}`),
  };
}

const keyEntry = (name, marker) => ({ name, x: [null], y: [null], mode: "markers", marker: { size: 10, ...marker } });

function drawThreshold(element) {
  const { groups, swept } = data.threshold, colours = groups.map((_, row) => PALETTE[row]);
  const ends = [...swept, ...groups.flatMap((group) => [group.breakEven.max, group.paper.max])];
  const low = Math.min(swept[0], ...groups.map((group) => group.breakEven.min ?? swept[0])), high = Math.max(...ends);
  const log = low > 0 && high > 50 * low, shade = "#e9eef3";
  const paper = { symbol: "diamond-open", color: INK, line: { width: 1.5 } };
  const traces = [
    thresholdMarks("breakEven", "Break-even", -0.06, { size: 11, color: colours }),
    thresholdMarks("paper", "The paper's threshold", 0.06, { size: 9, ...paper }),
    keyEntry("Break-even", { color: MUTED }), keyEntry("Paper's threshold", paper),
    keyEntry("K in the run", { symbol: "square", color: "#d5dde5" }),
  ];
  const yaxis = rowAxis(groups.map((group) => labelOf(group)));
  yaxis.title.text = plain(data.threshold.splitBy).replace(" and ", "<br>and ");
  yaxis.ticktext = groups.map((group) => group.parts.map((part) => shortened(part, 26)).join("<br>"));
  return draw(element, traces, {
    height: thresholdHeight(), showlegend: true, yaxis,
    legend: FIXED_KEY,
    xaxis: axis(COST_TITLE, log ? { type: "log" } : { range: [0, 1.08 * high || 1] }),
    shapes: [{ ...verticalLine(swept[0], { color: "#d5dde5", width: swept[0] < swept[1] ? 0 : 4 }), type: "rect", x1: swept[1], fillcolor: shade, layer: "below" }],
  });
}

const thresholdHeight = () => Math.max(data.threshold.groups[0].curve ? 330 : 190, 120 + 60 * data.threshold.groups.length);

function drawCliff(element) {
  const { groups, swept, scale } = data.threshold;
  const traces = groups.map((group, row) => ({
    x: group.curve.cost, y: group.curve.capacity, mode: group.curve.cost.length > 40 ? "lines" : "lines+markers",
    name: shortened(labelOf(group), 60), line: { color: PALETTE[row], width: 2 }, marker: { symbol: SYMBOLS[row], size: 6 },
    hoverinfo: "text",
    hovertext: group.curve.cost.map((cost, i) => `${plain(labelOf(group))}<br>K = ${number(cost)}: ${number(group.curve.capacity[i])} kWh`),
  }));
  const shapes = groups
    .map((group, row) => verticalLine(group.breakEven.median, { color: PALETTE[row], dash: "dash" }))
    .filter((line) => line.x0 !== null && line.x0 >= swept[0] && line.x0 <= swept[1]);
  return draw(element, traces, {
    height: thresholdHeight(), shapes, showlegend: groups.length > 1,
    legend: { ...TOP_KEY, title: { text: plain(data.threshold.splitBy), side: "top", font: { size: 11.5, color: MUTED } } },
    xaxis: axis(COST_TITLE, { type: scale === "log" ? "log" : "linear", showgrid: false, zeroline: false }),
    yaxis: axis("Mean capacity (kWh)", { rangemode: "tozero" }),
  });
}
