// The day so far: the load as measured, forecast and planned, and its figures beside uncoordinated charging.

import { STYLES, phaseSeries, priceChart, seriesChart } from "../charts/series.js";
import { card, el, quiet, setChildren, slot } from "../lib/dom.js";
import { count, kva, kw, kwh, number, percent, price } from "../lib/format.js";
import { pagedTable } from "../lib/table.js";
import { redrawn } from "../plan/redrawn.js";
import { Timeline } from "../plan/timeline.js";
import { plugName } from "./plugs.js";
import { tile } from "./state.js";

const SAMPLE_MINUTES = 5;
const ON_PAPER = ", limits ignored";
const LEAST_SLOTS = 24; // so that the first samples are not stretched over the whole chart

/** A timeline over the samples, and a function that gives a value of theirs for each of its slots. */
function bySlot(samples, clock, memory) {
  const slotMs = SAMPLE_MINUTES * 60_000;
  const numbered = new Map(samples.map((sample) => [Math.floor(Date.parse(sample.start) / slotMs), sample]));
  const numbers = [...numbered.keys()];
  const [first, last] = [numbers[0], numbers.at(-1)];
  const slots = Math.max(last - first + 1, LEAST_SLOTS);
  const horizon = { start: new Date(first * slotMs).toISOString(), slot_minutes: SAMPLE_MINUTES, slots };
  const timeline = new Timeline(horizon, clock, memory, () => last * slotMs);
  const values = (read) =>
    timeline.all.map((n) => (numbered.has(first + n) ? (read(numbered.get(first + n)) ?? null) : null));
  const lapsed = timeline.all.filter((n) => numbered.get(first + n)?.on_fallback);
  return { timeline, values, hatched: { slots: lapsed, label: "On fallback" } };
}

function loadChart(part, { values, hatched }) {
  const base = (sample) => sample.base_kw ?? sample.forecast_kw ?? 0;
  const onBase = (field, under = base) => ({
    values: values((sample) => (sample[field] === null ? null : under(sample) + sample[field])),
    reading: values((sample) => sample[field]),
    format: kw,
  });
  const alone = (field, format = kw) => ({ values: values((sample) => sample[field]), format });
  return [
    seriesChart(part, { label: "Load over the day", unit: "kW", height: 260, hatched }, [
      { ...STYLES.charging, label: "Charging", ...onBase("charging_kw") },
      { ...STYLES.base, label: "Base load", values: values((sample) => base(sample) || sample.base_kw), format: kw },
      { ...STYLES.forecast, label: "Forecast", ...alone("forecast_kw") },
      { ...STYLES.planned, label: "Planned", ...onBase("planned_kw", (sample) => sample.forecast_kw ?? base(sample)) },
      { ...STYLES.baseline, label: "Uncoordinated", ...onBase("baseline_kw") },
      { ...STYLES.limit, label: "Limit", ...alone("max_kva", kva), offScale: true },
    ]),
    priceChart(
      part,
      values((sample) => sample.price_per_kwh),
    ),
  ];
}

function loadingChart(part, { values, hatched }, samples) {
  const phases = new Set(samples.flatMap((sample) => Object.keys(sample.loading_percent)));
  if (!phases.size) return quiet("No current with a rating is measured.");
  const loading = (phase) => values((sample) => sample.loading_percent[phase]);
  const isBalanced = phases.size === 1 && phases.has("a");
  return seriesChart(part, { label: "Measured loading over the day", unit: "%", height: 150, hatched }, [
    ...(isBalanced
      ? [{ ...STYLES.plan, label: "Measured", values: loading("a"), format: percent }]
      : phaseSeries(loading, percent)),
    { ...STYLES.limit, label: "Rating", values: part.timeline.all.map(() => 100), format: percent },
  ]);
}

const bill = ({ cost, peak_cost: peaks }) => (cost === null && peaks === null ? null : (cost ?? 0) + (peaks ?? 0));

function dayHeadlines(day, clock) {
  const { dispatched: ours, baseline: theirs, samples } = day;
  const compared = (title, read, note, caveat) =>
    tile(
      title,
      read(ours),
      note,
      el(
        "p",
        { class: "baseline" },
        el("span", {}, "Uncoordinated", el("small", {}, caveat)),
        el("b", {}, read(theirs)),
      ),
    );
  const billed = [
    ours.mean_price_per_kwh !== null &&
      `${price(ours.mean_price_per_kwh)} a kWh, against ${price(theirs.mean_price_per_kwh)}`,
    ours.peak_cost !== null && `${number(ours.peak_cost, 2)} for peaks, against ${number(theirs.peak_cost, 2)}`,
    bill(ours) !== null && day.unpriced_kwh > 0 && `${kwh(day.unpriced_kwh)} had no price`,
  ];
  const lacking = ours.short_vehicles ? `, by ${kwh(ours.shortfall_kwh)} in all` : "";
  return [
    compared(
      "Energy delivered",
      (each) => kwh(each.delivered_kwh),
      samples.length ? `Since ${clock.dayAndTime(samples[0].start)}` : "",
      ON_PAPER,
    ),
    compared(
      "Left short",
      (each) => number(each.short_vehicles),
      `of ${count(day.departures, "driver")} who left${lacking}`,
      ON_PAPER,
    ),
    compared(
      "Bill",
      (each) => number(bill(each), 2),
      billed.filter(Boolean).join("; ") || "The grid has no prices",
      bill(ours) !== null && `, for ${kwh(theirs.delivered_kwh)}`,
    ),
    compared("Peak load", (each) => kw(each.total_peak_kw), "Highest quarter-hour, with the base load"),
  ];
}

const shortColumns = (clock) => [
  { title: "Vehicle", cell: (visit) => visit.id },
  { title: "Asked for", numeric: true, cell: (visit) => kwh(visit.energy_kwh) },
  { title: "Got", numeric: true, cell: (visit) => kwh(visit.charged_kwh) },
  { title: "Plug", cell: plugName },
  { title: "Stayed", cell: (visit) => el("time", {}, `${clock.time(visit.arrival)} – ${clock.time(visit.left_at)}`) },
];

export function dayParts(signal) {
  const [load, loading] = [el("div", { class: "figure" }), el("div", { class: "figure" })];
  const [figures, shortList, memory] = [el("div", { class: "headlines" }), el("div"), {}];
  const title = "Drivers who left short";
  const short = card({ title, about: "The largest shortfall first.", span: "wide" }, shortList);
  let clock;
  const showShort = slot(shortList, (rows) =>
    pagedTable({ id: "left-short", label: title, memory, size: 6 }, shortColumns(clock), rows),
  );
  const draw = redrawn({ signal }, (part, { samples }) => {
    if (!samples.length)
      return [load, loading].forEach((body) => setChildren(body, quiet("It starts with the next call.")));
    const slots = bySlot(samples, clock, memory);
    setChildren(load, loadChart({ ...part, timeline: slots.timeline }, slots));
    setChildren(loading, loadingChart({ ...part, timeline: slots.timeline }, slots, samples));
  });
  const about =
    "Areas are measured. The plan is drawn on top of the forecast, and uncoordinated charging on the base load.";
  return {
    load: card({ title: "The day so far", about, span: "wide" }, load),
    loading: card({ title: "Loading over the day", about: "The highest that any meter showed." }, loading),
    figures,
    short,
    show(day, gridClock) {
      clock = gridClock;
      draw(day);
      setChildren(figures, dayHeadlines(day, clock));
      showShort(day.short_visits);
      short.hidden = !day.short_visits.length;
    },
  };
}
