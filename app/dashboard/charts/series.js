// Quantities by slot as steps. The legend reads out the slot under the pointer, or else the chosen one.

import { el } from "../lib/dom.js";
import { largest, price, smallest } from "../lib/format.js";
import { colour, font } from "../lib/theme.js";
import { legend, legendItem, seriesStyle } from "./chart.js";
import { slotChart } from "./time-axis.js";

export const STYLES = {
  base: { stroke: "base-edge", fill: "base", width: 1 },
  charging: { stroke: "plan", fill: "plan-area", width: 1.5 },
  plan: { stroke: "plan", width: 2.5 },
  limit: { stroke: "text", dash: [8, 4], width: 1.5 },
  forecast: { stroke: "quiet", dash: [5, 3], width: 1.25 },
  planned: { stroke: "heat-3", width: 1.25 },
  baseline: { stroke: "baseline", dash: [2, 2] },
};

const PHASE_DASHES = { a: undefined, b: [6, 2], c: [3, 2] };

/** A series for each phase, from a function that gives its values. */
export const phaseSeries = (valuesOf, format) =>
  Object.entries(PHASE_DASHES).map(([phase, dash]) => ({
    label: `Phase ${phase}`,
    stroke: `phase-${phase}`,
    dash,
    values: valuesOf(phase),
    format,
  }));

/** Uncoordinated charging as a series. A greedy plan is the same thing, and does without. */
export const baselineSeries = ({ job }, values, format) =>
  job.summary.mode !== "greedy" && { ...STYLES.baseline, label: "Uncoordinated", values, format };

function hatch(plot, timeline, slots) {
  const { ctx, bbox } = plot;
  const x = (slot) => plot.valToPos(timeline.start(slot), "x", true);
  const [area, lines] = [new Path2D(), new Path2D()];
  for (const slot of slots) area.rect(x(slot), bbox.top, x(slot + 1) - x(slot), bbox.height);
  for (let left = bbox.left - bbox.height; left < bbox.left + bbox.width; left += 8 * devicePixelRatio) {
    lines.moveTo(left, bbox.top + bbox.height);
    lines.lineTo(left + bbox.height, bbox.top);
  }
  ctx.save();
  ctx.clip(area);
  ctx.setLineDash([]);
  Object.assign(ctx, { strokeStyle: colour("baseline"), lineWidth: devicePixelRatio, globalAlpha: 0.5 });
  ctx.stroke(lines);
  ctx.restore();
}

function valueRange(series, fromZero) {
  const values = series.filter((line) => !line.offScale).flatMap((line) => line.values);
  if (fromZero) values.push(0);
  const [low, high] = [smallest(values), largest(values)];
  const margin = 0.08 * (high - low) || (fromZero ? 1 : 0.01);
  return low > high ? [0, 1] : [low === 0 ? 0 : low - margin, high + margin];
}

/**
 * A series is a style with { label, values, format }. It reads out `reading` in place of `values` if it has that,
 * and with `offScale` it is drawn only where it fits. Later series are drawn over earlier ones.
 * `hatched` is { slots, label }.
 */
export function seriesChart(plan, { label, unit, height = 250, fromZero = true, hatched }, candidates) {
  const { timeline } = plan;
  const series = candidates.filter((line) => line && line.values.some((value) => value != null));
  const times = timeline.all.flatMap((slot) => [timeline.start(slot), timeline.start(slot + 1) - 1]);
  const [when, readings] = [el("li", { class: "when" }), series.map(() => el("b"))];
  const readOut = (slot = timeline.slot) => {
    when.textContent = timeline.clock.time(timeline.start(slot));
    series.forEach((line, i) => (readings[i].textContent = line.format((line.reading ?? line.values)[slot])));
  };
  const range = valueRange(series, fromZero);
  const options = {
    label,
    height,
    series: [{}, ...series.map(seriesStyle)],
    yScale: { range },
    yAxis: { size: 58, space: height < 150 ? 18 : 30, label: unit, labelSize: 16, labelFont: font() },
    hooks: { drawAxes: [(plot) => hatch(plot, timeline, hatched?.slots ?? [])] },
    onPoint: readOut,
  };
  const steps = series.map((line) =>
    line.values.flatMap((value) => (value > range[1] ? [null, null] : [value, value])),
  );
  const { element } = slotChart(plan, options, [times, ...steps]);
  timeline.watch(readOut, plan.signal);
  const hatching = hatched?.slots.length > 0 && legendItem({ label: hatched.label, stroke: "baseline", hatched: true });
  return [
    element,
    legend(
      when,
      series.map((line, i) => legendItem(line, readings[i])),
      hatching,
    ),
  ];
}

/** A low chart to go under one of load, on the same time axis. Nothing if the price never changes. */
export function priceChart(plan, values) {
  if (new Set(values.filter((value) => value !== null)).size < 2) return null;
  const line = { stroke: "good", width: 1.5, label: "Price a kWh", values, format: price };
  const options = { label: "Price over time", unit: "Price", height: 115, fromZero: false };
  return el("div", { class: "figure low" }, seriesChart(plan, options, [line]));
}
