// Who is at each plug, with its limit, its draw and the reason; and the stations. The service pages and searches them.

import { badge, button, card, choice, el, quiet, slot } from "../lib/dom.js";
import { NONE, amperes, kw, kwh, largest, number } from "../lib/format.js";
import { pageButtons, pagedTable, table } from "../lib/table.js";
import { gauge } from "./meters.js";

const ROWS = 20;
const KINDS = [
  ["", "All"],
  ["true", "In use"],
  ["false", "Free"],
];

const limitedBy = ({ limited_by: words }) => (words ? `Limited by ${words}.` : "");
const REASONS = {
  maximum: ["good", "Full power", () => "All that it can take."],
  own_maximum: ["good", "Own maximum", () => "The vehicle takes no more."],
  shared: ["busy", "Sharing", limitedBy],
  waiting: ["warning", "Waiting", (vehicle) => limitedBy(vehicle) || "No room for it yet."],
  plan: ["busy", "As planned", () => "Charging later costs less."],
  full: ["plain", "Full", () => "It has stopped drawing."],
  cap_reached: ["plain", "Cap reached", () => "It has all the energy that it may have."],
  ignores_limit: ["bad", "Over its limit", () => "It does not obey, so the others make room."],
  held: ["warning", "Out of reach", () => "It keeps its last limit until that runs out."],
  fallback: ["warning", "Fallback", () => "Its data cannot be believed; see the warnings."],
};

function why({ vehicle, offline }) {
  const said = (tone, name, words) =>
    el("span", { class: "why" }, badge(tone, name), el("span", { class: "quiet" }, words));
  if (!vehicle) return offline ? said("warning", "Out of reach", "A vehicle may be drawing its fallback.") : null;
  if (vehicle.on_fallback) {
    return said("warning", "Fallback", offline ? "Its charger is out of reach." : "Its last limit has run out.");
  }
  const [tone, name, words] = REASONS[vehicle.reason];
  return said(tone, name, words(vehicle));
}

/** In its charger's own unit. */
function levels(plug) {
  const [{ vehicle }, unit] = [plug, plug.charger_a === null ? "kw" : "a"];
  const limit = vehicle[`${vehicle.on_fallback ? "fallback" : "limit"}_${unit}`];
  const draw = unit === "kw" ? vehicle.power_kw : vehicle.current_a && largest(vehicle.current_a);
  return { limit, draw, most: plug[`charger_${unit}`], text: unit === "kw" ? kw(limit) : amperes(limit) };
}

function drawText({ offline, wiring, vehicle: { on_fallback: lapsed, current_a: currents, power_kw: power } }) {
  if (offline) return el("span", { class: "quiet" }, "Unknown");
  if (lapsed) return el("span", { class: "quiet" }, `Was ${kw(power)}`);
  const lines = (currents ?? []).flatMap((value, line) => (value >= 1 ? [line] : []));
  const phases = wiring?.includes("-") ? wiring : lines.map((line) => wiring?.[line] ?? `L${line + 1}`).join("");
  const detail = lines.length > 0 && el("span", { class: "quiet" }, `${amperes(largest(currents))} on ${phases} · `);
  return [detail, kw(power)];
}

function drawGauge(plug) {
  const { limit, draw, most } = levels(plug);
  const kind = plug.vehicle.reason === "ignores_limit" ? "over" : "drawn";
  return gauge(plug.offline || plug.vehicle.on_fallback || !draw ? [] : [[kind, draw / most]], limit / most);
}

const charged = ({ vehicle: { charged_kwh: got, energy_kwh: asked } }) =>
  asked === null ? kwh(got) : [number(got, 1), el("span", { class: "quiet" }, ` of ${kwh(asked)}`)];

function occupant({ vehicle, offline, count }) {
  if (vehicle) return vehicle.id;
  return el("span", { class: "quiet free" }, offline ? "None known" : count > 1 ? `${number(count)} free` : "Free");
}

export const plugName = ({ station, plug }) => (plug === null ? station : `${station} · ${plug}`);

const ifInUse = (cell) => (plug) => plug.vehicle && cell(plug);

function plugColumns(clock) {
  const leaves = ({ vehicle: { departure } }) => (departure ? clock.time(departure) : NONE);
  return [
    { title: "Plug", cell: (plug) => el("b", {}, plugName(plug)) },
    { title: "Vehicle", cell: occupant },
    { title: "Limit", numeric: true, cell: ifInUse((plug) => el("b", {}, levels(plug).text)) },
    { title: "Draw against limit", cell: ifInUse(drawGauge) },
    { title: "Draw", numeric: true, cell: ifInUse(drawText) },
    { title: "Charged", numeric: true, cell: ifInUse(charged) },
    { title: "Leaves", numeric: true, cell: ifInUse(leaves) },
    { title: "Why", cell: why },
  ];
}

const ofAll = (chargers) => (chargers ? ` of ${number(chargers)}` : "");

function stationState({ on_fallback: lapsed, offline_chargers: offline }) {
  if (lapsed) return badge("warning", "Fallback");
  return offline ? badge("warning", `${number(offline)} out of reach`) : badge("good", "Dispatched");
}

/** `refresh` is called when the user wants other plugs, which `query` then names. */
export function plugCards(refresh) {
  let wanted = { station: null, search: "", in_use: null, offset: 0 };
  const want = (change) => {
    wanted = { ...wanted, offset: 0, ...change };
    showFilter(wanted.station);
    refresh();
  };
  const [list, buttons, filter, stationList] = [el("div", { class: "plugs" }), el("div"), el("div"), el("div")];
  const oninput = ({ target }) => want({ search: target.value.trim() });
  const search = el("input", {
    type: "search",
    "aria-label": "Find a vehicle",
    placeholder: "Vehicle or station",
    oninput,
  });
  const kind = choice("plugs-shown", "Show", KINDS, "", (value) => want({ in_use: value || null }));
  const showFilter = slot(filter, (id) => id !== null && button(`Only ${id} ✕`, () => want({ station: null })));
  const showButtons = slot(buttons, ([offset, total]) => {
    const turn = (to) => (to >= 0 && to < total ? () => want({ offset: to }) : null);
    const text = `${number(offset + 1)}–${number(Math.min(offset + ROWS, total))} of ${number(total)}`;
    return pageButtons("plugs", text, turn(offset - ROWS), turn(offset + ROWS));
  });

  const about = "Each vehicle’s newest limit and why, and what it drew just before.";
  const plugs = card({ title: "Plugs", about, controls: [filter, kind, search] }, list, buttons);
  const open = (station) => {
    want({ station });
    plugs.scrollIntoView({ block: "nearest" });
  };
  const stationColumns = [
    { title: "Station", cell: ({ id }) => button(id, () => open(id), { class: "link", id: `station-${id}` }) },
    { title: "In use", numeric: true, cell: (s) => `${number(s.vehicles)}${ofAll(s.chargers)}` },
    { title: "Draw", numeric: true, cell: (station) => kw(station.power_kw) },
    { title: "State", cell: stationState },
  ];
  const paging = { id: "live-stations", label: "Stations", memory: {}, size: 6 };
  const showStations = slot(stationList, (rows) => pagedTable(paging, stationColumns, rows));
  const inTrouble = (station) => Number(station.on_fallback || station.offline_chargers > 0);
  let clock;
  const showList = slot(list, ([rows, filtered]) =>
    rows.length
      ? table("Plugs", plugColumns(clock), rows)
      : quiet(filtered ? "No plug matches." : "Nobody is plugged in."),
  );

  return {
    plugs,
    stations: card({ title: "Stations", about: "Pick one to list its plugs alone.", span: "slim" }, stationList),
    query: () => ({ ...wanted, limit: ROWS }),
    show(live, gridClock) {
      clock = gridClock;
      if (wanted.offset && !live.plugs.length) return want({});
      showList([live.plugs, Boolean(wanted.search || wanted.station || wanted.in_use)]);
      showButtons([wanted.offset, live.matching_plugs]);
      showStations(live.stations.toSorted((a, b) => inTrouble(b) - inTrouble(a)));
    },
  };
}
