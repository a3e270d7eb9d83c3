// A scenario from a grid file and tables: the form, and what the service understood of them.

import { Clock } from "../lib/clock.js";
import { button, card, choice, el, facts, quiet } from "../lib/dom.js";
import { NONE, count, kw, kwh, largest, number, price, smallest, sum } from "../lib/format.js";
import { table } from "../lib/table.js";
import { warnings } from "../plan/answer.js";

const PARTS = [
  ["grid", "Grid", "pandapower, OpenDSS, MATPOWER, power-grid-model, or tables in one ZIP or workbook."],
  ["stations", "Stations", "A row for each station or plug, with its bus."],
  ["requests", "Requests", "Charging requests, or a log to plan again."],
  ["forecast", "Load forecast", "By bus, or factors. Without it, the nominal loads throughout."],
  ["prices", "Prices", "Optional. As the market exports them."],
  ["roads", "Roads", "Optional. Else straight lines between coordinates."],
  ["loads", "Nominal loads", "Optional. Else those of the grid file."],
];
const SLOT_MINUTES = [["", "As in the files"], ...[5, 15, 30, 60].map((minutes) => [minutes, `${minutes} minutes`])];
const REPEATED = new Set(["column", "unit", "default", "where", "pcc", "option"]);
const SETTINGS_EXAMPLE = "column requests.phases=Phasen\ndefault requests.max_detour_km=2\ndate_order day_first";

const inBase64 = (file) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
    reader.onerror = () => reject(new Error(`${file.name} cannot be read. If it has changed, choose it again.`));
    reader.readAsDataURL(file);
  });

/** From lines of a name and a value, which may be written as the command line's options. */
function settingsIn(text) {
  const settings = {};
  for (const [, written, value] of text.matchAll(/^[ \t]*-*([\w-]+)[ \t=]*(.*?)[ \t]*$/gm)) {
    const name = written.replaceAll("-", "_");
    if (REPEATED.has(name)) (settings[name] ??= []).push(value);
    else settings[name] = value || true;
  }
  return settings;
}

const field = (id, label, input, about) =>
  el("div", { class: "field above" }, el("label", { for: id }, label), input, about && quiet(about));

/** `onRead` gets a function that gives the body for `imports/scenario`, and the files' names by part. */
export function filesCard({ onRead, onChange }) {
  const inputs = new Map(
    PARTS.map(([part]) => [part, el("input", { id: part, type: "file", required: part === "grid" })]),
  );
  const zones = Intl.supportedValuesOf("timeZone").map((value) => el("option", { value }));
  const zone = el("input", { id: "zone", type: "text", list: "zones", placeholder: "The grid’s own" });
  const more = el("textarea", { id: "settings", rows: 3, placeholder: SETTINGS_EXAMPLE, spellcheck: "false" });
  let minutes = "";
  const chosen = () => [...inputs].flatMap(([part, input]) => [...input.files].map((file) => [part, file]));
  const body = async () => {
    const files = await Promise.all(chosen().map(async ([part, file]) => [part, await inBase64(file)]));
    const plain = { time_zone: zone.value.trim() || null, slot_minutes: Number(minutes) || null };
    return JSON.stringify({ ...plain, ...settingsIn(more.value), files: Object.fromEntries(files) });
  };
  const onsubmit = (event) => {
    event.preventDefault();
    onRead(body, Object.fromEntries(chosen().map(([part, file]) => [part, file.name])));
  };
  const slots = choice("slots", "Slots", SLOT_MINUTES, "", (value) => (minutes = value));
  slots.classList.add("above");
  const form = el(
    "form",
    { class: "stack", onsubmit, oninput: onChange },
    el(
      "div",
      { class: "fields" },
      PARTS.map(([part, label, about]) => field(part, label, inputs.get(part), about)),
    ),
    el(
      "div",
      { class: "fields" },
      field("zone", "Time zone", [zone, el("datalist", { id: "zones" }, zones)], "Of times that have no offset."),
      slots,
      field("settings", "Further settings", more, "One a line, as the options of the plan command."),
    ),
    el("div", { class: "controls" }, el("button", { class: "primary" }, "Read the files")),
  );
  const about = "Tables may be CSV, xlsx or JSON. You see what was understood before anything is planned.";
  return card({ title: "From a grid file and tables", about }, form);
}

/** The most in any slot, in kW. */
function basePeak({ loads = [], profiles = {}, slots }) {
  const at = (value, slot) => (Array.isArray(value) ? value[slot] : value);
  const total = (slot) => sum(loads.map((load) => at(load.p_kw, slot) * (profiles[load.profile]?.[slot] ?? 1)));
  return largest(Array.from({ length: slots }, (_, slot) => total(slot)));
}

function scenarioFacts({ grid, forecast, requests = [] }) {
  const { buses, lines = [], transformers = [], stations = [] } = grid;
  const clock = new Clock(grid.time_zone, forecast.start);
  const plugs = sum(stations.map((station) => station.plugs?.length || station.chargers || 0));
  const prices = [forecast.price_per_kwh ?? []].flat();
  const branches = `${count(lines.length, "line")}, ${count(transformers.length, "transformer")}`;
  return facts([
    ["Grid", `${count(buses.length, "bus", "buses")}, ${branches}`],
    ["Stations", `${number(stations.length)}${plugs ? `, with ${count(plugs, "plug")}` : ""}`],
    ["Requests", `${number(requests.length)}, for ${kwh(sum(requests.map((request) => request.energy_kwh)))}`],
    ["From", `${clock.dayAndTime(forecast.start)} (${clock.name})`],
    ["Horizon", `${count(forecast.slots, "slot")} of ${forecast.slot_minutes} min`],
    ["Base load", `up to ${kw(basePeak(forecast))}`],
    ["Prices", prices.length ? `${price(smallest(prices))} to ${price(largest(prices))} a kWh` : "None"],
  ]);
}

export function understoodCard(found, names, onPlan) {
  const read = ([name, header]) => el("li", {}, header === name ? name : [header, " → ", el("b", {}, name)]);
  const list = (items, kind) => (items.length ? el("ul", { class: kind }, items) : NONE);
  const columns = [
    { title: "File", cell: ([part]) => names[part] },
    { title: "Columns read", cell: ([, { columns }]) => list(Object.entries(columns).map(read), "chips") },
    {
      title: "Notes",
      cell: ([, { warnings }]) =>
        list(
          warnings.map((line) => el("li", {}, line)),
          "notes",
        ),
    },
  ];
  const controls = button("Plan this", onPlan, { class: "primary" });
  return card(
    { title: "What was understood", about: "Nothing is stored or planned yet.", controls },
    scenarioFacts(found.scenario),
    table("Files", columns, Object.entries(found.files)),
    warnings(found),
  );
}
