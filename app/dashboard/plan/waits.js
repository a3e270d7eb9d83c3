// The drivers who wait for a plug, at their own station or at the one that they are sent to.

import { card, el } from "../lib/dom.js";
import { NONE, minutes, place } from "../lib/format.js";
import { pagedTable } from "../lib/table.js";

/** Nothing if nobody waits. */
export function waitsCard({ waiting, timeline, memory }) {
  if (!waiting.length) return null;
  const title = "Waits for a plug";
  const columns = [
    { title: "Request", cell: (vehicle) => vehicle.id },
    { title: "Station", cell: place },
    waiting.some((vehicle) => vehicle.plug != null) && { title: "Plug", cell: (vehicle) => vehicle.plug ?? NONE },
    { title: "Waits", numeric: true, cell: (vehicle) => minutes(vehicle.wait_minutes) },
    { title: "Plugs in", cell: (vehicle) => el("time", {}, timeline.clock.dayAndTime(vehicle.start)) },
  ];
  const rows = waiting.toSorted((a, b) => new Date(a.start) - new Date(b.start));
  const about = "Drivers who find every plug taken, in the order in which they get one.";
  return card({ title, about }, pagedTable({ id: "waits", label: title, memory, size: 6 }, columns, rows));
}
