// Stations by time as a heat map, and one station's charging against what the grid allows there.

import { legend } from "../charts/chart.js";
import { heatMap } from "../charts/heat-map.js";
import { rampLegend } from "../charts/ramp.js";
import { STYLES, baselineSeries, seriesChart } from "../charts/series.js";
import { card, choice, el, quiet, setChildren } from "../lib/dom.js";
import { kw, largest, sum } from "../lib/format.js";
import { pager } from "../lib/table.js";
import { redrawn } from "./redrawn.js";

const ROWS = 20;
const FULL_SHARE = 0.02; // a station is at its limit if it could take less than this share more
const MEASURES = [
  ["power_kw", "Planned power"],
  ["baseline_power_kw", "Uncoordinated power"],
  ["headroom_kw", "Headroom"],
  ["expected_power_kw", "Kept for expected vehicles"],
];

const PHASES = ["a", "b", "c"];

/** A station's series by a measure's name. On a phase that its bus lacks it has no headroom. */
const valuesOf = (station, field) =>
  PHASES.includes(field) ? (station.phase_headroom_kw[field] ?? station.power_kw.map(() => 0)) : station[field];

const allowed = (station) => station.power_kw.map((power, slot) => power + station.headroom_kw[slot]);
const isFull = (station) => station.power_kw.map((power, slot) => station.headroom_kw[slot] <= FULL_SHARE * power);

/** Those first whose uncoordinated charging the plan changes most. */
function byChange(stations) {
  const change = (station) => sum(station.power_kw.map((kw, slot) => Math.abs(kw - station.baseline_power_kw[slot])));
  const ranked = stations.map((station) => [change(station), sum(station.power_kw), station]);
  return ranked.sort((a, b) => b[0] - a[0] || b[1] - a[1]).map((entry) => entry[2]);
}

function stationChart(plan, station) {
  const expected = station.expected_power_kw;
  const withExpected = expected.map((kept, slot) => kept + station.power_kw[slot]);
  const kept = { ...STYLES.base, label: "Kept for expected", values: withExpected, reading: expected, format: kw };
  const limit = { ...STYLES.limit, label: "The grid allows", values: allowed(station), format: kw, offScale: true };
  return seriesChart(plan, { label: `Charging at station ${station.id} over time`, unit: "kW" }, [
    expected.some(Boolean) && kept,
    { ...STYLES.charging, label: "Planned", values: station.power_kw, format: kw },
    baselineSeries(plan, station.baseline_power_kw, kw),
    plan.job.summary.safe && limit, // an unsafe plan has no headroom, but may be far above the limit
  ]);
}

function heatCard(plan, ranked, chosen, choose) {
  const { allocation, memory, timeline } = plan;
  const [body, scale, reading] = [el("div"), el("div"), el("li", { class: "when" })];
  const measures = MEASURES.filter(([field]) => field !== "expected_power_kw" || plan.job.summary.expected);
  if (ranked[0].phase_headroom_kw) measures.push(...PHASES.map((phase) => [phase, `Headroom on phase ${phase}`]));
  const measure = () => (measures.some(([field]) => field === memory.measure) ? memory.measure : "power_kw");
  const stations = ranked.length > ROWS ? ranked : allocation.stations;
  let page, plot;

  const readOut = (row = { id: chosen().id, values: valuesOf(chosen(), measure()) }, slot = timeline.slot) => {
    reading.textContent = `${row.id}, ${timeline.clock.time(timeline.start(slot))}: ${kw(row.values[slot])}`;
  };
  const draw = redrawn(plan, (part) => {
    const field = measure();
    const most = largest(stations.map((station) => largest(valuesOf(station, field))));
    const marked = field !== "baseline_power_kw" && !PHASES.includes(field);
    const marks = (station) => (marked ? isFull(station) : []);
    const rows = page.map((station) => ({ id: station.id, values: valuesOf(station, field), marked: marks(station) }));
    const handlers = { chosen: () => chosen().id, onPoint: readOut, onPick: (row) => choose(row.id) };
    const map = heatMap(part, { label: "Stations by time", most, ...handlers }, rows);
    const full = marked && el("li", {}, el("i", { class: "dot" }), "No headroom left");
    plot = map.plot;
    setChildren(body, map.element);
    setChildren(scale, legend(rampLegend("heat", "0", kw(most)), full, reading));
    readOut();
  });
  const buttons = pager({ id: "stations", memory, size: ROWS }, stations, (shown) => {
    page = shown;
    draw();
  });
  const controls = choice("measure", "Show", measures, measure(), (field) => {
    memory.measure = field;
    draw();
  });
  timeline.watch(() => readOut(), plan.signal);
  const about = `${stations === ranked ? "Those that the plan changes most come first. " : ""}Pick a row to open it.`;
  return {
    element: card({ title: "Stations", about, controls, span: "wide" }, body, scale, buttons),
    showChosen() {
      plot.redraw(false);
      readOut();
    },
  };
}

export function stationCards(plan) {
  const { allocation, memory } = plan;
  if (!allocation.stations.length) return card({ title: "Stations" }, quiet("This grid has no stations."));
  const ranked = byChange(allocation.stations);
  const chosen = () => ranked.find((station) => station.id === memory.station) ?? ranked[0];
  const body = el("div", { class: "figure" });
  const draw = redrawn(plan, (part) => setChildren(body, stationChart(part, chosen())));
  const choose = (id) => {
    memory.station = controls.querySelector("select").value = id;
    draw();
    heat.showChosen();
  };
  const controls = choice(
    "station",
    "Station",
    allocation.stations.map(({ id }) => [id, id]),
    chosen().id,
    choose,
  );
  const heat = heatCard(plan, ranked, chosen, choose);
  const about = "Against its limit, with all others as planned.";
  draw();
  return [heat.element, card({ title: "One station", about, controls, span: "slim" }, body)];
}
