"use strict";

const data = JSON.parse(byId("data").textContent);
const angleSets = data.angle_sets.map(floats);
const DIRECTION = "Direction from the wanted wave (°)";
let study = null;

const levelLine = (name, curve, ...style) => line(name, angleSets[curve.angles], hundredths(curve.level), ...style);

function drawPattern(page, view) {
  const x = angleSets[page.main.angles];
  const traces = page.bound ? errorBand(x, hundredths(page.main.level), hundredths(page.bound)) : [];
  if (data.method) traces.push(levelLine("Uncorrected", page.uncorrected, ORANGE, 1));
  traces.push(levelLine(data.method ? "Corrected" : "Measured", page.main, BLUE, 2, FIRST));
  if (page.main.reference) traces.push(line("Reference", x, hundredths(page.main.reference), INK, 1, { dash: "4px,3px" }));
  chart("pattern", traces, ANGLE, LEVEL, view);
  fillTable("figures", page.figures.rows, true);
  byId("footnotes").textContent = page.figures.footnotes.join("\n");
  if (!data.reference) return;
  const compared = [["Uncorrected", page.uncorrected, ORANGE], [data.method ? "Corrected" : "Measured", page.main, BLUE]]
    .filter(([, curve], i) => curve.difference && (i || data.method));
  const differences = compared.map(([name, curve, colour]) => line(name, angleSets[curve.angles], hundredths(curve.difference), colour));
  chart("difference", differences, ANGLE, "Difference (dB)", { ...view, range: undefined, legend: false });
  byId("reference-note").textContent = differences.length
    ? `Level less that of ${data.reference}, matched on the strongest lobes, where the reference is above -50 dB.`
    : `${data.reference} has nothing at this frequency.`;
}

function drawCuts(page, view) {
  const colour = (i) => positionColour(i, page.cuts.length);
  const bare = { ...view, shapes: [] };
  chart("cuts-level", page.cuts.map((cut, i) => levelLine(cut.name, cut, colour(i), 1)), ANGLE, LEVEL, bare);
  const phases = page.cuts.map((cut, i) => line(cut.name, angleSets[cut.angles], hundredths(cut.phase), colour(i), 1, { mode: "markers", marker: { size: 2.5, color: colour(i) } }));
  chart("cuts-phase", phases, ANGLE, "Phase (°)", { ...bare, range: [-185, 185], step: 90, legend: false });
}

function drawRange(view) {
  const marks = {
    name: "Source", mode: "markers+text", x: study.sources.map((each) => each.angle_deg), y: study.sources.map((each) => each.level_db),
    text: study.sources.map((_, i) => `${i + 1}`), textposition: "top center", marker: { color: ORANGE, size: 9, symbol: "triangle-down" },
  };
  const spread = line("Reflectivity: the spread of the cuts", floats(study.angles), hundredths(study.reflectivity), INK);
  chart("reflectivity", [spread, marks], ANGLE, LEVEL, { xRange: view.xRange, range: [view.range[0] - 10, 0] });
  const columns = byId("sources").closest("table").rows[0].cells.length;
  const path = (metres) => (metres === null ? "unresolved" : `${metres.toFixed(2)} m`);
  const cells = (each, i) => [i + 1, `${each.angle_deg.toFixed(2)}°`, `${each.level_db.toFixed(1)} dB`, path(each.extra_path_m)];
  fillTable("sources", study.sources.map((each, i) => cells(each, i).slice(0, columns)), true);
  const x = floats(study.zone_mm), hasTrend = floats(study.trend_level).length > 0;
  const found = study.sources.length ? "" : "No source stands out of the noise. ";
  byId("zone").hidden = !x.length;
  byId("ripple").textContent = found + (x.length
    ? `Quiet-zone ripple ${hasTrend ? "about the taper and curvature" : "from sources in the span"}: ${study.ripple_db.toFixed(2)}\u00a0dB and ${study.ripple_deg.toFixed(1)}° peak to peak, over ${(x.at(-1) - x[0]).toFixed(0)} mm.`
    : "The quiet-zone field needs the joint fit, which does not suit these cuts.");
  for (const [what, title, trend] of x.length ? [["level", "Quiet zone (dB)", "Taper"], ["phase", "Quiet zone (°)", "Curvature"]] : []) {
    const traces = [line("Fitted field", x, floats(study[`zone_${what}`]), BLUE)];
    if (hasTrend) traces.push(line(trend, x, floats(study[`trend_${what}`]), INK, 1.3, { dash: "5px,3px" }));
    chart(`zone-${what}`, traces, "Position across the range (mm)", title, { legend: hasTrend });
  }
}

function drawDelays({ gate, echoes, ...packed }) {
  const x = floats(packed.delays), y = floats(packed.angles), levels = hundredths(packed.level);
  const map = {
    type: "heatmap", x, y, z: y.map((_, row) => levels.slice(row * x.length, (row + 1) * x.length)), zmin: packed.floor_db, zmax: 0,
    colorscale: "Viridis", colorbar: { title: { text: "dB" }, thickness: 14 }, hovertemplate: "%{x:.2f} ns, %{y:.1f}°: %{z:.1f} dB<extra></extra>",
  };
  const marks = {
    mode: "markers+text", x: echoes.map((each) => each.delay), y: echoes.map((each) => each.angle ?? y[y.length >> 1]), hoverinfo: "skip",
    text: echoes.map((_, i) => `${i + 1}`), textfont: { size: 11 }, marker: { color: "white", size: 16 }, cliponaxis: false,
  };
  const shapes = gate.map((at) => ({ type: "line", x0: at, x1: at, y0: 0, y1: 1, yref: "paper", line: { color: "white", width: 1.5, dash: "5px,3px" } }));
  chart("delays", [map, marks], "Delay (ns)", ANGLE, { shapes, legend: false, xRange: [x[0], x.at(-1)], range: [y[0], y.at(-1)] })
    .then((drawn) => Plotly.relayout(drawn, { hovermode: "closest" }));
  fillTable("echoes", echoes.map((each, i) => [i + 1, ...each.words]), true);
}

function drawSynthesis() {
  const { stage_phases: phases, centre_deg: centre, ...packed } = study.synthesis;
  const angles = floats(packed.angles), pattern = hundredths(packed.element), row = Number(byId("angle").value);
  const weights = floats(packed.weights).slice(2 * row * phases.length, 2 * (row + 1) * phases.length);
  const step = (angles.at(-1) - angles[0]) / (angles.length - 1);
  const directions = angles.map((angle) => angle - centre);
  const factor = directions.map((direction) => {
    let real = 0, imaginary = 0;
    phases.forEach((phase, n) => {
      const turn = phase * Math.sin((direction * Math.PI) / 180);
      real += weights[2 * n] * Math.cos(turn) - weights[2 * n + 1] * Math.sin(turn);
      imaginary += weights[2 * n] * Math.sin(turn) + weights[2 * n + 1] * Math.cos(turn);
    });
    return decibels(Math.hypot(real, imaginary));
  });
  const element = directions.map((direction) => pattern[Math.round(row - direction / step)] ?? null);
  const together = element.map((level, i) => (level === null ? null : level + factor[i] - pattern[row]));
  const xRange = [directions[0], directions.at(-1)];
  byId("angle-value").textContent = `${angles[row].toFixed(2)}°`;
  chart("factor", [line("Antenna, turned", directions, element, INK, 1), line("Array factor", directions, factor, BLUE, 2)],
    DIRECTION, "Level (dB)", { range: [-80, 10], xRange });
  chart("mask", [
    line("Array pattern", directions, together, BLUE, 1.5),
    line("Mask", directions, hundredths(packed.mask), INK, 1.3, { dash: "5px,3px" }),
    line("Interference", directions, hundredths(study.reflectivity), ORANGE, 1),
  ], DIRECTION, "From the wanted signal (dB)", { range: [-80, 10], xRange });
}

function draw() {
  const page = data.frequencies[byId("frequency").selectedIndex], x = angleSets[page.main.angles];
  const highest = hundredths(page.uncorrected.level).reduce((a, b) => Math.max(a, b), 0); // leakage may exceed the peak
  const view = { range: [page.floor_db, highest + 3], xRange: [x[0], x.at(-1)], shapes: shading(page.blind) };
  drawPattern(page, view);
  drawCuts(page, view);
  if (byId("drift-phase")) driftCharts(page.drift);
  const others = Object.entries(page.methods).map(([name, curve], i) => levelLine(name, curve, PALETTE[i % PALETTE.length], 1.1));
  if (others.length) chart("methods", [levelLine(data.method, page.main, BLUE, 2.4), ...others], ANGLE, LEVEL, view);
  if (!data.studies.length) return;

  const isFirst = study === null;
  study = data.studies.reduce((best, each) => (Math.abs(each.ghz - page.ghz) < Math.abs(best.ghz - page.ghz) ? each : best));
  for (const label of document.querySelectorAll(".studied")) {
    label.textContent = study.ghz === page.ghz ? "" : `, at ${gigahertz(study.ghz)} (the nearest studied)`;
  }
  byId("angle").max = floats(study.synthesis.angles).length - 1;
  if (isFirst) byId("angle").value = study.synthesis.start;
  drawRange(view);
  drawSynthesis();
}

byId("frequency").append(...data.frequencies.map((page) => new Option(gigahertz(page.ghz))));
byId("frequency").selectedIndex = data.start;
byId("frequency").addEventListener("change", draw);
byId("angle")?.addEventListener("input", drawSynthesis);
if (data.delays) drawDelays(data.delays);
draw();
