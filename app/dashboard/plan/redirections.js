// Who is sent from which station to which, as a map and a table under the same filters.

import { card, choice, el, quiet, setChildren, whenResized } from "../lib/dom.js";
import { NONE, count, km, largest, listed, minutes, number, sum } from "../lib/format.js";
import { pagedTable } from "../lib/table.js";
import { mapPositions, stationMap } from "./station-map.js";

const IDS_IN_VIEW = 3;
const MAP_HEIGHT = 400;
const PERIODS = [
  ["all", "Whole plan"],
  ["slot", "Chosen time"],
];

const vehicleIds = ({ request_ids: ids }) => el("span", { title: ids.join(", ") }, listed(ids, IDS_IN_VIEW));

function waits({ wait_minutes: each }) {
  if (!each.length) return NONE;
  return `${new Set(each).size > 1 ? "up to " : ""}${minutes(largest(each))}`;
}

const columns = (clock, shifts) => [
  { title: "Arriving from", cell: (shift) => el("time", {}, clock.dayAndTime(shift.start)) },
  { title: "From", cell: (shift) => shift.from_station },
  { title: "To", cell: (shift) => shift.to_station },
  { title: "Vehicles", numeric: true, cell: (shift) => number(shift.vehicles) },
  { title: "Drive", numeric: true, cell: (shift) => km(shift.km) },
  shifts.some((shift) => shift.wait_minutes.length) && { title: "Wait", numeric: true, cell: waits },
  { title: "Requests", cell: vehicleIds },
];

export function redirectionsCard(plan) {
  const { shifts, memory, timeline, signal } = plan;
  if (!shifts.length) return card({ title: "Redirections" }, quiet("Nobody is redirected."));
  const stationIds = plan.allocation.stations.map((station) => station.id);
  const involved = new Set(shifts.flatMap((shift) => [shift.from_station, shift.to_station]));
  const [map, list] = [el("div", { class: "map" }), el("div")];

  const focus = () => (involved.has(memory.shiftStation) ? memory.shiftStation : "");
  const wanted = (shift) =>
    (memory.period !== "slot" || shift.slot === timeline.slot) &&
    (!focus() || shift.from_station === focus() || shift.to_station === focus());

  const picture = stationMap(plan.grid, (id) => filter({ shiftStation: id === focus() ? "" : id }));

  function drawMap() {
    const width = map.clientWidth;
    if (width) setChildren(map, picture(shifts.filter(wanted), width, Math.min(width * 1.1, MAP_HEIGHT)));
  }

  function draw() {
    const rows = shifts.filter(wanted);
    const paging = { id: "shifts", label: "Redirections", memory };
    setChildren(list, rows.length ? pagedTable(paging, columns(timeline.clock, shifts), rows) : quiet("None match."));
    stations.querySelector("select").value = focus();
    drawMap();
  }

  function filter(change) {
    Object.assign(memory, change, { shifts: 0 });
    draw();
  }

  const options = [["", "All"], ...stationIds.filter((id) => involved.has(id)).map((id) => [id, id])];
  const stations = choice("shift-station", "From or to", options, focus(), (id) => filter({ shiftStation: id }));
  const controls = [stations, choice("period", "During", PERIODS, memory.period, (period) => filter({ period }))];
  draw();
  timeline.watch(() => memory.period === "slot" && draw(), signal);
  whenResized(map, signal, drawMap);

  const vehicles = count(sum(shifts.map((shift) => shift.vehicles)), "vehicle");
  const placed = mapPositions(plan.grid) ? "North is up." : "Stations are placed by road distance, not as on a map.";
  const about = `${vehicles} in all. A thicker arrow carries more. ${placed}`;
  return card({ title: "Redirections", about, controls }, el("div", { class: "side-by-side" }, map, list));
}
