"use strict";

const selector = byId("frequency"), partSelector = byId("part");
let state = null;

const cutName = (state, cut) => (cut === state.moving_cut ? "Stage following the angle" : `${state.positions_mm[cut]} mm`);

function showFacts() {
  const isRunning = state.status === "Measuring";
  byId("status").textContent = state.status;
  byId("elapsed").textContent = state.elapsed;
  byId("left").textContent = isRunning ? state.left : "-";
  const latest = state.messages.find(([, kind]) => ["warning", "error", "retry", "gap", ...(isRunning || state.status === "Complete" ? [] : ["turn"])].includes(kind));
  byId("latest").hidden = !latest;
  byId("latest").textContent = latest ? `At ${latest[0]}: ${latest[2]}` : "";
  byId("log").hidden = !state.messages.length;
  fillTable("messages", state.messages);
  if (!state.curves) return;
  byId("title").textContent = state.title || "catrlab";
  byId("simulated").hidden = !state.simulated;
  byId("points").textContent = `${state.done} of ${state.total}`;
  byId("position").textContent = state.cut < 0 ? "-" : `${cutName(state, state.cut)} (${state.cut + 1} of ${state.positions_mm.length})`;
  byId("progress").value = state.done / state.total;
  document.title = `${Math.floor((100 * state.done) / state.total)} % - catrlab live`;
  if (!selector.length) {
    selector.append(...state.frequencies_ghz.map((each) => new Option(gigahertz(each))));
    selector.selectedIndex = state.chosen;
  }
  if (state.parts.length > 1) {
    byId("part-choice").hidden = byId("part-fact").hidden = false;
    const { label } = state.parts[state.part];
    byId("part-now").textContent = state.cut < 0 ? "-" : state.same_sweep ? label.replace("co-polar", "both") : label;
    if (!partSelector.length) partSelector.append(new Option("the latest"), ...state.parts.map((each) => new Option(each.label)));
    partSelector.options[0].text = `the latest (${label})`;
  }
  if (state.ended) Array.from(selector.options).forEach((option, i) => { option.disabled = !(i in state.curves); });
}

function showBounds(bounds) {
  byId("goal-fact").hidden = byId("bounds").hidden = !bounds.length;
  if (!bounds.length) return;
  byId("goal").textContent = `${bounds.at(-1)[1].toFixed(1)} dB`;
  byId("bounds").textContent = `The goal is ${state.goal_db} dB. It leaves out the grey angles, and the main beam unless that was asked for. The largest error bound was ${bounds.map(([cuts, db]) => `${db.toFixed(1)} dB after ${cuts} cuts`).join(", ")}.`;
}

function showCurves() {
  const part = partSelector.selectedIndex > 0 ? partSelector.selectedIndex - 1 : state.part;
  const curvesOf = (i) => (i ? state.later_curves[i - 1] : state.curves)?.[selector.selectedIndex];
  const curves = curvesOf(part);
  if (!curves) return;
  const co = curvesOf(state.parts[part].co);
  const cutNow = (state.same_sweep ? state.parts[part].co : part) === state.part ? state.cut : -1;
  const x = floats(state.angles), xRange = [Math.min(x[0], x.at(-1)), Math.max(x[0], x.at(-1))];
  // As in the report, 0 dB is the corrected co-polar peak; until there is one, the highest level measured so far.
  const peak = (co.corrected ? [co.corrected] : co.cuts).flatMap((each) => hundredths(each.level))
    .reduce((highest, db) => Math.max(highest, db ?? -Infinity), -Infinity);
  const fromPeak = (text) => hundredths(text).map((db) => (db === null ? null : db - peak));
  byId("peak").textContent = Number.isFinite(peak) ? `${peak.toFixed(1)} dB` : "-";
  const traces = (what, read) => curves.cuts.map((cut, i) => {
    const isNow = i === cutNow, colour = isNow ? ORANGE : positionColour(i, curves.cuts.length);
    const dots = what === "phase" ? { mode: "markers", marker: { size: isNow ? 4 : 2.5, color: colour } } : {};
    return line(cutName(state, i), x, read(cut[what]), colour, isNow ? 2.2 : 1, { ...dots, opacity: isNow || cutNow < 0 ? 1 : 0.55 });
  }).filter((trace) => trace.y.some((value) => value !== null));
  chart("level", traces("level", fromPeak), ANGLE, LEVEL, { xRange });
  chart("phase", traces("phase", hundredths), ANGLE, "Phase (°)", { xRange, range: [-185, 185], step: 90, legend: false });
  byId("drift").hidden = !curves.drift.length;
  if (curves.drift.length) driftCharts(curves.drift);
  showBounds(curves.bounds_db);
  byId("result").hidden = !curves.corrected;
  if (!curves.corrected) return;
  byId("bound-scope").textContent = curves.corrected.bound_scope;
  const { method, bound, blind } = curves.corrected, angles = floats(curves.corrected.angles), level = fromPeak(curves.corrected.level);
  const hasGoal = "goal_db" in state, middle = curves.cuts[hasGoal ? 0 : Math.floor(curves.cuts.length / 2)];
  const towardsGoal = hasGoal && bound ? [
    line("Level of the bound", angles, fromPeak(bound), "#009e73", 1.2),
    line("Goal", xRange, [state.goal_db, state.goal_db], "#555", 1, { dash: "dash" }),
  ] : [];
  chart("corrected", [
    ...(bound ? errorBand(angles, level, fromPeak(bound)) : []),
    line("Uncorrected", x, fromPeak(middle.level), ORANGE, 1),
    line(`Corrected (${method})`, angles, level, BLUE, 2, FIRST),
    ...towardsGoal,
  ], ANGLE, LEVEL, { xRange, range: [Math.min(-80, (state.goal_db ?? 0) - 25), 3], shapes: shading(blind) });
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

for (const each of [selector, partSelector]) each.addEventListener("change", showCurves);
follow();
