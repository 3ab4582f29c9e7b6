// Each output against each axis, the outcome along that axis, and the spread over all scenarios.

function profileAxis(profile) {
  const title = profile.axisTitle;
  if (profile.scale === "category") return namedAxis(title, profile.labels, { letters: 18, showline: true });
  const few = profile.scale !== "date" && profile.labels.length <= 6 && !profile.labels.some((l) => l.includes(" to "));
  const ticks = few ? { tickvals: profile.positions, ticktext: profile.labels } : {};
  return axis(title, { type: profile.scale, showgrid: false, zeroline: false, showline: true, ...ticks });
}

// One shape for each run of values with an answer, so that no band bridges a gap.
function band(x, lows, highs, colour) {
  const outline = { x: [], y: [] };
  let run = [];
  for (let place = 0; place <= x.length; place++) {
    if (place < x.length && lows[place] !== null) { run.push(place); continue; }
    const back = [...run].reverse();
    outline.x.push(...run.map((i) => x[i]), ...back.map((i) => x[i]), null);
    outline.y.push(...run.map((i) => lows[i]), ...back.map((i) => highs[i]), null);
    run = [];
  }
  return { ...outline, mode: "lines", fill: "toself", fillcolor: colour, line: { width: 0 }, hoverinfo: "skip" };
}

function column(x, lows, highs, colour) {
  const y = highs.map((high, place) => (high === null ? null : high - lows[place]));
  return { type: "bar", x, y, base: lows, width: 0.42, marker: { color: colour }, hoverinfo: "skip" };
}

function drawProfile(element) {
  const profile = data.profiles[element.dataset.axis], output = outputOf(element);
  const spread = profile.outputs[output.name], x = profile.positions, colour = colourOf(output);
  const range = profile.scale === "category" ? column : band;
  const partial = spread.count.map((count, place) => count < profile.total[place]);
  const mean = {
    x, y: spread.mean, mode: profile.scale === "category" ? "markers" : "lines+markers",
    line: { color: colour, width: 2 },
    marker: {
      color: partial.map((some) => (some ? "white" : colour)), line: { color: colour, width: x.length > 60 ? 0.7 : 1.5 },
      size: x.length > 60 ? 3 : x.length > 8 ? 5.5 : 9,
    },
    hoverinfo: "text",
    hovertext: profile.labels.map((label, i) => [
      `<b>${plain(label)}</b>`, `mean ${amount(spread.mean[i], output)}`,
      `P10 to P90: ${number(spread.p10[i])} to ${number(spread.p90[i])}`,
      `all: ${number(spread.min[i])} to ${number(spread.max[i])}`,
      `${number(spread.count[i])} of ${number(profile.total[i])} scenarios have an answer`,
    ].join("<br>")),
  };
  const empty = x.filter((_, place) => spread.count[place] === 0);
  const crosses = { // On the upper edge, where none can be read as a value of zero.
    x: empty, y: empty.map(() => sharedRange(output)[1]), mode: "markers", hoverinfo: "text", hovertext: "no scenario has an answer",
    marker: { symbol: "x-thin", size: 8, line: { color: RED, width: 2 } }, cliponaxis: false,
  };
  const traces = [
    range(x, spread.min, spread.max, faded(colour, 0.1)), range(x, spread.p10, spread.p90, faded(colour, 0.22)), mean, crosses,
  ];
  const yaxis = axis(output.axisTitle, { range: sharedRange(output) });
  return draw(element, traces, { height: 250, barmode: "overlay", xaxis: profileAxis(profile), yaxis });
}

// The same scale for every axis, so that their slopes can be compared.
function sharedRange(output) {
  const low = Math.min(0, output.min), high = Math.max(0, output.max), room = 0.05 * (high - low) || 1;
  return [low - (low < 0 ? room : room / 2), high + room];
}

function drawOutcome(element) {
  const profile = data.profiles[element.dataset.axis];
  const traces = Object.entries(profile.counts).map(([status, counts]) => ({
    type: "bar", x: counts.map((_, place) => place), y: counts.map((count, place) => count / profile.total[place]),
    marker: {
      color: pageStyle.getPropertyValue(`--${status}`).trim(), line: { width: 0 },
      pattern: status === "infeasible" ? { shape: "/", size: 6, fgcolor: "white", fillmode: "overlay", solidity: 0.2 } : {},
    },
    hoverinfo: "text",
    hovertext: counts.map((count, i) => `<b>${plain(profile.labels[i])}</b><br>${status.replace("no_battery", "no battery")}: ${number(count)} of ${number(profile.total[i])}`),
  }));
  const most = profile.scale === "category" ? 12 : fitting(profile, 34);
  return draw(element, traces, {
    height: 250, barmode: "stack", bargap: profile.labels.length > 40 ? 0 : profile.labels.length > 6 ? 0.12 : 0.45,
    xaxis: groupedAxis(profile, { most, letters: 18, ticklabelstandoff: 3 }),
    yaxis: axis("Share of scenarios", { tickformat: ".0%", range: [0, 1.02], fixedrange: true }),
  });
}

function drawDistribution(element) {
  const output = outputOf(element), { values, shares, marks } = output.distribution, colour = colourOf(output);
  const curve = {
    x: [values[0], ...values], y: [0, ...shares], mode: "lines", line: { color: colour, width: 2, shape: "hv" },
    fill: "tozeroy", fillcolor: faded(colour, 0.1), hoverinfo: "text",
    hovertext: ["", ...values.map((value, i) => `${percent(shares[i])} are at or below ${amount(value, output)}`)],
  };
  const span = values.at(-1) - values[0];
  const quantiles = {
    x: marks.map(([, value]) => value), y: marks.map(([rank]) => rank / 100), mode: "markers+text", hoverinfo: "skip", cliponaxis: false,
    marker: { color: colour, size: 9, line: { color: "white", width: 1.5 } },
    text: marks.map(([rank]) => ` <b>P${rank}</b> `),
    textposition: marks.map(([, value]) => (value - values[0] < 0.15 * span ? "bottom right" : "top left")),
  };
  return draw(element, [curve, quantiles], {
    height: 270, xaxis: axis(output.axisTitle, { showgrid: false, zeroline: false }),
    yaxis: axis("Share at or below", { tickformat: ".0%", range: [0, 1.04] }),
  });
}
