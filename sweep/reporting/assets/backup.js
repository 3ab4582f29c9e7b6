// What resilience costs, how long the battery lasts, and when an outage finds it short.

// Never 100% while some outages are not survived.
const survived = (share) => (share < 1 && share >= 0.995 ? "&gt;99%" : percent(share));

function drawBackupPrice(element) {
  const { lines, title, npvTitle } = data.backup.price;
  const traces = lines.map((line, place) => ({
    name: `Outage of ${line.label}`, x: line.shares, y: line.npv, mode: "lines+markers", hoverinfo: "text",
    line: { color: PALETTE[place], width: 2 }, marker: { symbol: SYMBOLS[place], size: 8 },
    hovertext: line.npv.map((npv, i) => `${line.label}, ${survived(line.shares[i])}<br>NPV ${number(npv)} with ${number(line.capacity[i])} kWh`),
  }));
  const lacking = lines.flatMap((line) => line.shares.filter((_, i) => line.npv[i] === null).map((share) => [share, line.label]));
  const crosses = { // On an axis of their own at the lower edge, where none can be read as an NPV.
    name: "No answer", x: lacking.map(([share]) => share), y: lacking.map(() => 0), yaxis: "y2", mode: "markers", cliponaxis: false,
    marker: { symbol: "x-thin", size: 9, line: { color: RED, width: 2 } },
    hoverinfo: "text", hovertext: lacking.map(([, label]) => `no answer for ${label}`),
  };
  return draw(element, lacking.length ? [...traces, crosses] : traces, {
    height: 330, showlegend: true, xaxis: axis(title, { tickformat: ".0%", showgrid: false, zeroline: false, showline: true }),
    yaxis: axis(npvTitle), yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
  });
}

function drawSurvival(element) {
  const { lines, outageH } = data.backup;
  const traces = lines.map((line, place) => ({
    name: shortened(line.label, 40), x: line.lengths, y: line.shares, mode: "lines", line: { color: PALETTE[place], width: 2 },
    hoverinfo: "text", hovertext: line.shares.map((share, i) => `${plain(line.label)}<br>${survived(share)} of outages of ${number(line.lengths[i])} h`),
  }));
  return draw(element, traces, {
    height: 330, showlegend: true, shapes: [verticalLine(outageH, { color: MUTED, dash: "dot" })],
    xaxis: axis("Length of the outage (h)", { rangemode: "tozero", showgrid: false, zeroline: false, showline: true }),
    yaxis: axis("Outages survived", { tickformat: ".0%", range: [0, 1.04] }),
  });
}

const backupMenu = document.getElementById("backup-choice");

function drawSurvivalMap(element) {
  const { months, map } = data.backup.lines[backupMenu.value];
  const ramp = ["#a63603", "#f16913", "#fdd0a2", "#f1f7fc", "#3f9ad1"], stops = [0, 0.4, 0.75, 0.999, 1];
  const cells = {
    type: "heatmap", z: map, zmin: 0, zmax: 1, colorscale: ramp.map((colour, step) => [stops[step], colour]), xgap: 1.5, ygap: 1.5,
    colorbar: { thickness: 10, outlinewidth: 0, tickformat: ".0%", tickfont: { size: 11, color: MUTED }, ypad: 0 },
    hoverinfo: "text", hoverongaps: false,
    text: map.map((row, month) => row.map((share, hour) => `${months[month]}, from ${hour}:00: ${survived(share)} survived`)),
  };
  const hours = Array.from({ length: 24 }, (_, hour) => String(hour));
  return draw(element, [cells], {
    height: Math.max(170, 70 + 22 * months.length), plot_bgcolor: "white",
    xaxis: namedAxis("Hour in which the outage starts", hours, { most: 24 }), yaxis: rowAxis(months),
  });
}

backupMenu?.addEventListener("change", () => chartsOf("survivalMap").forEach(drawSurvivalMap));
