// Each output over any two axes.

const RAMPS = [
  ["#f1f7fc", "#a9d1ec", "#3f9ad1", "#0a62a0", "#08345c"],
  ["#f0f9f5", "#a6dfc9", "#36b38d", "#06805f", "#044634"],
];
const BELOW_AND_ABOVE_ZERO = ["#8c510a", "#dfc27d", "#f7f7f5", "#80cdc1", "#01665e"];
const across = document.getElementById("heat-x"), up = document.getElementById("heat-y");

function heatCells(output) {
  const i = Number(across.value), j = Number(up.value), { axes, pairs } = data.heatmaps;
  const pair = pairs[`${Math.min(i, j)},${Math.max(i, j)}`], { mean, missing } = pair.outputs[output.name];
  return axes[j].labels.map((yLabel, y) => axes[i].labels.map((xLabel, x) => {
    const at = i < j ? x * axes[j].labels.length + y : y * axes[i].labels.length + x;
    const cell = { x, y, mean: mean[at], total: pair.total[at], infeasible: pair.infeasible[at], missing: missing[at] };
    const others = cell.missing - cell.infeasible;
    cell.hover = [
      `${plain(axes[i].title)}: <b>${plain(xLabel)}</b>`, `${plain(axes[j].title)}: <b>${plain(yLabel)}</b>`,
      cell.mean !== null && `mean ${amount(cell.mean, output)}`, `${number(cell.total)} scenario${cell.total === 1 ? "" : "s"}`,
      cell.infeasible && `${number(cell.infeasible)} infeasible`, others > 0 && `${number(others)} with no answer for another reason`,
    ].filter(Boolean).join("<br>");
    return cell;
  }));
}

function heatColours(output, means) {
  const low = Math.min(...means), high = Math.max(...means), reach = Math.max(-low, high);
  if (low < 0) return { ramp: BELOW_AND_ABOVE_ZERO, zmin: -reach, zmax: reach, depth: (v) => 0.8 * Math.abs(v) / reach };
  const [zmin, zmax] = high > low ? [low, high] : [0, 2 * high || 1];
  return { ramp: RAMPS[data.outputs.indexOf(output) % RAMPS.length], zmin, zmax, depth: (v) => (v - zmin) / (zmax - zmin) };
}

function heatMarks(name, cells, marker, shift = 0) {
  const x = cells.map((cell) => cell.x + shift), y = cells.map((cell) => cell.y + shift);
  return { name, x, y, mode: "markers", marker, hoverinfo: "skip", showlegend: true };
}

function drawHeatmap(element) {
  const output = outputOf(element), grid = heatCells(output), cells = grid.flat();
  const [xAxis, yAxis] = [across, up].map((select) => data.heatmaps.axes[select.value]);
  const answered = cells.filter((cell) => cell.mean !== null);
  const { ramp, zmin, zmax, depth } = heatColours(output, answered.length ? answered.map((cell) => cell.mean) : [0]);
  const side = Math.min((element.clientWidth - 150) / grid[0].length, 280 / grid.length);
  const digits = answered.map((cell) => number(cell.mean, 3));
  const roomy = side >= 16 && Math.max(...digits.map((text) => text.length)) * 7 < (element.clientWidth - 180) / grid[0].length;
  const size = Math.max(4, Math.min(12, side / 2.2));
  const map = {
    type: "heatmap", z: grid.map((row) => row.map((cell) => cell.mean)), zmin, zmax,
    colorscale: ramp.map((colour, step) => [step / (ramp.length - 1), colour]), showscale: answered.length > 0,
    colorbar: { thickness: 10, outlinewidth: 0, tickfont: { size: 11, color: MUTED }, exponentformat: "none", xpad: 6, ypad: 0,
      title: { text: plain(output.meanTitle), side: "right", font: { size: 12, color: MUTED } } },
    xgap: 1.5, ygap: 1.5, hoverongaps: true, hoverinfo: "text", text: grid.map((row) => row.map((cell) => cell.hover)),
  };
  const values = {
    x: answered.map((cell) => cell.x), y: answered.map((cell) => cell.y), mode: "text", hoverinfo: "skip", showlegend: false,
    text: digits, visible: roomy, textfont: { size: 11, color: answered.map((cell) => (depth(cell.mean) > 0.55 ? "white" : INK)) },
  };
  const halo = { color: "white", width: 1 }, corner = { size: Math.min(size, 8), line: halo };
  const marks = [
    heatMarks("all infeasible", cells.filter((cell) => cell.total && cell.infeasible === cell.total),
      { symbol: "x-thin", size, line: { color: RED, width: 2 } }),
    heatMarks("some infeasible", cells.filter((cell) => cell.infeasible && cell.infeasible < cell.total),
      { ...corner, symbol: "diamond", color: RED }, roomy ? 0.3 : 0),
    heatMarks("others with no answer", cells.filter((cell) => cell.missing > cell.infeasible),
      { ...corner, symbol: "circle", color: INK }, -0.28),
  ].filter((trace) => trace.x.length);
  return draw(element, [map, values, ...marks], {
    height: 380, showlegend: marks.length > 0, margin: { l: 8, r: 12, t: 30, b: 8 }, plot_bgcolor: "white",
    xaxis: groupedAxis(xAxis, { most: xAxis.labels.length <= 8 && !xAxis.edges ? 8 : fitting(xAxis, 50), ticklabelstandoff: 3 }),
    yaxis: groupedAxis(yAxis, { most: 16, ticklabelstandoff: 4 }),
  });
}

// Picking the axis that the other menu holds swaps the two.
if (data.heatmaps) {
  let before = [across.value, up.value];
  for (const select of [across, up]) {
    select.addEventListener("change", () => {
      if (across.value === up.value) [up.value, across.value] = before;
      before = [across.value, up.value];
      chartsOf("heatmap").forEach(drawHeatmap);
    });
  }
}
