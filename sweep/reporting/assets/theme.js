// What every chart shares: the data, the colours, number formats, and how a chart is drawn.

const data = JSON.parse(document.getElementById("data").textContent);

// Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
const BLUE = "#0072B2", GREEN = "#009E73", ORANGE = "#E69F00", RED = "#D55E00";
const SKY = "#56B4E9", PURPLE = "#CC79A7";
const INK = "#1b2733", MUTED = "#5b6875", RULE = "#e6eaee";
const PALETTE = [BLUE, GREEN, ORANGE, PURPLE, SKY, RED];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "cross"];

const pageStyle = getComputedStyle(document.body);
const colourOf = (output) => PALETTE[data.outputs.indexOf(output) % PALETTE.length];
const faded = (colour, opacity) => colour + Math.round(255 * opacity).toString(16).padStart(2, "0");

// Plotly reads its labels as a kind of HTML, so every name from a grid file passes through here.
const plain = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function shortened(text, most) {
  const letters = [...text];
  if (letters.length <= most) return plain(text);
  const half = Math.floor(most / 2);
  return plain(`${letters.slice(0, half).join("")}…${letters.slice(half + 1 - most).join("")}`);
}

function number(value, digits = 4) {
  if (value === null) return "none";
  const precision = Math.abs(value) >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return (value + 0).toLocaleString("en-US", precision).replace("-", "−");
}

const amount = (value, output) => `${number(value)} ${value === null ? "" : plain(output.suffix)}`.trim();
const percent = (share) => (share > 0 && share < 0.005 ? "&lt;1%" : `${Math.round(100 * share)}%`);

function axis(title, more = {}) {
  return {
    title: { text: plain(title), font: { size: 12, color: MUTED }, standoff: 8 },
    automargin: true, gridcolor: RULE, zerolinecolor: "#aab4be", linecolor: "#aab4be",
    tickfont: { size: 11, color: MUTED }, exponentformat: "none", separatethousands: true, minorloglabels: "complete", ...more,
  };
}

// Named values stand at 0, 1, 2 and so on, so that plotly never takes a name for a number or a date.
function namedAxis(title, labels, { most = 12, letters = 24, ...more } = {}) {
  const stride = Math.ceil(labels.length / most) || 1;
  const places = labels.map((_, place) => place).filter((place) => place % stride === 0);
  return axis(title, {
    type: "linear", tickvals: places, ticktext: places.map((place) => shortened(labels[place], letters)),
    range: [-0.5, labels.length - 0.5], showgrid: false, zeroline: false, ticks: "", ...more,
  });
}

// Groups of an axis's values. Ranges of numbers are labelled at their edges, which takes half the room.
function groupedAxis({ axisTitle, labels, edges }, options) {
  if (!edges) return namedAxis(axisTitle, labels, options);
  const ticks = namedAxis(axisTitle, edges, options);
  return { ...ticks, tickvals: ticks.tickvals.map((place) => place - 0.5), range: [-0.5, labels.length - 0.5] };
}

// How many labels fit side by side in so many letters.
const fitting = ({ labels, edges }, letters) =>
  Math.max(2, Math.floor(letters / (2 + Math.max(...(edges ?? labels).map((label) => label.length)))));

function rowAxis(labels) {
  const tickfont = { size: 12, color: INK };
  const range = [labels.length - 0.5, -0.5];
  return namedAxis("", labels, { most: Infinity, letters: 60, range, tickfont, fixedrange: true, showline: false, ticklabelstandoff: 6 });
}

const TOP_KEY = { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", font: { size: 11.5 }, traceorder: "normal" };
const FIXED_KEY = { ...TOP_KEY, x: 1, xanchor: "right", itemclick: false, itemdoubleclick: false };

function verticalLine(x, line, more = {}) {
  return { type: "line", yref: "paper", x0: x, x1: x, y0: 0, y1: 1, line: { width: 1.2, ...line }, ...more };
}

const chartsOf = (kind) => [...document.querySelectorAll(`[data-chart="${kind}"]`)];
const outputOf = (element) => data.outputs.find((output) => output.name === element.dataset.output);

function draw(element, traces, { height = 300, ...layout }) {
  element.style.height = `${height}px`;
  const shared = {
    height, width: element.clientWidth,
    font: { family: pageStyle.fontFamily, size: 12, color: INK },
    margin: { l: 8, r: 12, t: 10, b: 8 },
    paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false, hovermode: "closest",
    legend: TOP_KEY,
    hoverlabel: { bgcolor: "white", bordercolor: "#aab4be", font: { color: INK, family: pageStyle.fontFamily }, align: "left" },
  };
  const config = { displaylogo: false, showTips: false, modeBarButtons: [["resetScale2d", "toImage"]] };
  // A new plot each time: an updated one would reset its zoom to the ranges of its first axes.
  return Plotly.newPlot(element, traces, { ...shared, ...layout }, config);
}

function fitCharts() {
  for (const element of document.querySelectorAll(".js-plotly-plot")) {
    const width = element.clientWidth;
    if (!width || width === element.layout.width) continue;
    if (element.dataset.chart === "heatmap") drawHeatmap(element); // Its numbers come and go with the room.
    else Plotly.relayout(element, { width });
  }
}

// A browser lays the page out for paper only after this event, so the class gives it that width early.
addEventListener("beforeprint", () => { document.body.classList.add("paper"); fitCharts(); });
addEventListener("afterprint", () => { document.body.classList.remove("paper"); fitCharts(); });
addEventListener("resize", () => requestAnimationFrame(fitCharts));
