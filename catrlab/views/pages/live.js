"use strict";

const selector = byId("frequency");
let state = null;

function showFacts() {
  const isRunning = state.status === "Measuring";
  byId("status").textContent = state.status;
  byId("elapsed").textContent = state.elapsed;
  byId("left").textContent = isRunning ? state.left : "-";
  const latest = state.messages.find(([, kind]) => ["warning", "error", "retry", "gap"].includes(kind));
  byId("latest").hidden = !latest;
  byId("latest").textContent = latest ? `At ${latest[0]}: ${latest[2]}` : "";
  byId("log").hidden = !state.messages.length;
  fillTable("messages", state.messages);
  if (!state.curves) return;
  byId("title").textContent = state.title || "catrlab";
  byId("simulated").hidden = !state.simulated;
  byId("points").textContent = `${state.done} of ${state.total}`;
  byId("position").textContent = state.cut < 0 ? "-" : `${state.positions_mm[state.cut]} mm (${state.cut + 1} of ${state.positions_mm.length})`;
  byId("progress").value = state.done / state.total;
  document.title = `${Math.floor((100 * state.done) / state.total)} % - catrlab live`;
  if (!selector.length) {
    selector.append(...state.frequencies_ghz.map((each) => new Option(gigahertz(each))));
    selector.selectedIndex = state.chosen;
  }
  if (state.ended) Array.from(selector.options).forEach((option, i) => { option.disabled = !(i in state.curves); });
}

function showCurves() {
  const curves = state.curves?.[selector.selectedIndex];
  if (!curves) return;
  const x = floats(state.angles), xRange = [Math.min(x[0], x.at(-1)), Math.max(x[0], x.at(-1))];
  // As in the report, 0 dB is the corrected pattern's peak; until there is one, the highest level measured so far.
  const peak = (curves.corrected ? [curves.corrected] : curves.cuts).flatMap((each) => hundredths(each.level))
    .reduce((highest, db) => Math.max(highest, db ?? -Infinity), -Infinity);
  const fromPeak = (text) => hundredths(text).map((db) => (db === null ? null : db - peak));
  byId("peak").textContent = Number.isFinite(peak) ? `${peak.toFixed(1)} dB` : "-";
  const traces = (what, read) => curves.cuts.map((cut, i) => {
    const isNow = i === state.cut, colour = isNow ? ORANGE : positionColour(i, curves.cuts.length);
    const dots = what === "phase" ? { mode: "markers", marker: { size: isNow ? 4 : 2.5, color: colour } } : {};
    return line(`${state.positions_mm[i]} mm`, x, read(cut[what]), colour, isNow ? 2.2 : 1, { ...dots, opacity: isNow || state.cut < 0 ? 1 : 0.55 });
  }).filter((trace) => trace.y.some((value) => value !== null));
  chart("level", traces("level", fromPeak), ANGLE, LEVEL, { xRange });
  chart("phase", traces("phase", hundredths), ANGLE, "Phase (°)", { xRange, range: [-185, 185], step: 90, legend: false });
  byId("drift").hidden = !curves.drift.length;
  if (curves.drift.length) driftCharts(curves.drift);
  if (!curves.corrected) return;
  byId("bound-scope").textContent = curves.corrected.bound_scope;
  const { method, bound, blind } = curves.corrected, angles = floats(curves.corrected.angles), level = fromPeak(curves.corrected.level);
  const middle = curves.cuts[Math.floor(curves.cuts.length / 2)];
  byId("result").hidden = false;
  chart("corrected", [
    ...(bound ? errorBand(angles, level, fromPeak(bound)) : []),
    line("Uncorrected", x, fromPeak(middle.level), ORANGE, 1),
    line(`Corrected (${method})`, angles, level, BLUE, 2, FIRST),
  ], ANGLE, LEVEL, { xRange, range: [-80, 3], shapes: shading(blind) });
}

async function follow() {
  for (let wait = ""; !state?.ended; wait = "&wait=1") {
    try {
      state = await (await fetch(`state?frequency=${selector.length ? selector.selectedIndex : ""}${wait}`)).json();
    } catch {
      byId("status").textContent = "No contact with the run";
      byId("left").textContent = "-";
      return;
    }
    showFacts();
    showCurves();
  }
}

selector.addEventListener("change", showCurves);
follow();
