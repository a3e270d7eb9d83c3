// The vehicles that fall short, and why.

import { card, el, quiet } from "../lib/dom.js";
import { cause, count, kwh, place, sum } from "../lib/format.js";
import { pagedTable } from "../lib/table.js";

const CAUSES_IN_VIEW = 5;

const why = (vehicle) => cause(vehicle.shortfall_cause, vehicle.shortfall_element, vehicle.shortfall_phase);
const lacking = (vehicles) => sum(vehicles.map((vehicle) => vehicle.shortfall_kwh));

/** A bar for each of the causes that cost the most energy, and one for the rest. */
function causeBars(vehicles) {
  const groups = [...Map.groupBy(vehicles, why)].sort(([, a], [, b]) => lacking(b) - lacking(a));
  if (groups.length > CAUSES_IN_VIEW + 1) {
    const rest = groups.splice(CAUSES_IN_VIEW);
    groups.push([`${rest.length} other causes`, rest.flatMap(([, group]) => group)]);
  }
  const total = lacking(vehicles);
  const bar = ([name, group]) =>
    el(
      "li",
      { style: { "--share": `${(100 * lacking(group)) / total}%` } },
      el("span", {}, name),
      el("span", { class: "quiet" }, `${count(group.length, "vehicle")}, ${kwh(lacking(group))}`),
    );
  return el("ul", { class: "bars", "aria-label": "Causes" }, groups.map(bar));
}

export function shortfallsCard({ short, timeline, memory }) {
  const title = "Vehicles that fall short";
  if (!short.length) return card({ title }, quiet("None: every vehicle gets what is due before it leaves."));
  const columns = [
    { title: "Request", cell: (vehicle) => vehicle.id },
    { title: "Station", cell: place },
    { title: "Leaves", cell: (vehicle) => el("time", {}, timeline.clock.dayAndTime(vehicle.departure)) },
    { title: "Gets", numeric: true, cell: (vehicle) => kwh(vehicle.delivered_kwh) },
    { title: "Short by", numeric: true, cell: (vehicle) => kwh(vehicle.shortfall_kwh) },
    { title: "Why", cell: why },
  ];
  const rows = short.toSorted((a, b) => b.shortfall_kwh - a.shortfall_kwh);
  const list = pagedTable({ id: "short", label: title, memory }, columns, rows);
  const about = "By cause, and each vehicle, the largest shortfall first.";
  return card({ title, about }, el("div", { class: "side-by-side lopsided" }, causeBars(short), list));
}
