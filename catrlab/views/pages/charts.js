// What the report and the live page share. Users' text only ever goes into textContent: Plotly would read tags in it.
"use strict";

const BLUE = "#0072b2", ORANGE = "#d55e00", INK = "#1c2430";
const PALETTE = ["#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31", "#666666", "#bcbd22"];
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [215, 205, 30]];
const ANGLE = "Rotation angle (°)";
const LEVEL = "Level from the peak (dB)";

const byId = (id) => document.getElementById(id);
const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;
const floats = (text) => Array.from(new Float32Array(bytes(text)));
const hundredths = (text) => Array.from(new Int16Array(bytes(text)), (value) => (value === -32768 ? null : value / 100));
const decibels = (value) => 20 * Math.log10(Math.max(value, 1e-10));
const gigahertz = (value) => `${Number(value.toPrecision(10))} GHz`;

function positionColour(index, count) {
  const at = (index / Math.max(1, count - 1)) * (VIRIDIS.length - 1);
  const low = Math.min(Math.floor(at), VIRIDIS.length - 2);
  return `rgb(${VIRIDIS[low].map((value, i) => Math.round(value + (at - low) * (VIRIDIS[low + 1][i] - value)))})`;
}

function line(name, x, y, color, width = 1.3, more = {}) {
  return { name, x, y, mode: "lines", line: { color, width, dash: more.dash }, ...more };
}

function errorBand(x, level, bound) {
  const edge = (sign) => level.map((db, i) => decibels(10 ** (db / 20) + sign * 10 ** (bound[i] / 20)));
  const quiet = { hoverinfo: "skip", legendgroup: "bound" };
  return [
    line("", x, edge(-1), BLUE, 0, { ...quiet, showlegend: false }),
    line("95 % error bound", x, edge(1), BLUE, 0, { ...quiet, fill: "tonexty", fillcolor: "rgba(0,114,178,0.2)" }),
  ];
}

// The answer is drawn last, so that it lies on top, and listed first.
const FIRST = { legendrank: 1 };

function shading(spans) {
  return spans.map(([x0, x1], i) => ({
    type: "rect", x0, x1, y0: 0, y1: 1, yref: "paper", layer: "below", line: { width: 0 },
    fillcolor: "rgba(120,130,145,0.16)", name: "Not correctable", showlegend: i === 0,
  }));
}

function chart(id, traces, xTitle, yTitle, { range, xRange, shapes = [], legend = true, step } = {}) {
  const axis = (text) => ({
    title: { text, standoff: 8 }, gridcolor: "#e8eaee", zeroline: false, linecolor: "#aab1bb", mirror: true, hoverformat: ".2f",
  });
  return Plotly.react(byId(id), traces, {
    font: { family: getComputedStyle(document.body).fontFamily, size: 13, color: INK },
    margin: { l: 58, r: 10, t: legend ? 34 : 10, b: 44 },
    xaxis: { ...axis(xTitle), range: xRange },
    yaxis: { ...axis(yTitle), range, dtick: step, automargin: true },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", bgcolor: "rgba(0,0,0,0)" },
    showlegend: legend, shapes, hovermode: "x unified", uirevision: "kept",
  }, { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] });
}

function driftCharts(runs) {
  for (const [what, title] of [["phase", "Phase (°)"], ["level", "Level (dB)"]]) {
    const traces = runs.map((run) => line("", floats(run.minutes), floats(run[what]), BLUE, 1.3, { mode: "lines+markers", marker: { size: 5 } }));
    chart(`drift-${what}`, traces, "Range time (min)", title, { legend: false });
  }
}

function fillTable(id, rows, headed = false) {
  byId(id).replaceChildren(...rows.map((cells) => {
    const row = document.createElement("tr");
    cells.forEach((text, i) => { row.appendChild(document.createElement(headed && i === 0 ? "th" : "td")).textContent = text; });
    return row;
  }));
}
