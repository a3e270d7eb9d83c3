// The limits that hold charging back or are broken.

import { badge, card, el, quiet } from "../lib/dom.js";
import { UNITS, cause, count } from "../lib/format.js";
import { pagedTable } from "../lib/table.js";

const STATES = {
  broken: ["bad", "Broken by this plan"],
  broken_by_base_load: ["warning", "Broken by base load"],
  binding: ["plain", "Reached"],
};

export function limitsCard({ state, timeline, memory }) {
  const title = "Limits";
  if (!state.limits.length) return card({ title }, quiet("No limit is reached."));
  const columns = [
    { title: "Limit", cell: (limit) => cause(limit.kind, limit.element, limit.phase) },
    { title: "State", cell: (limit) => badge(...STATES[limit.status]) },
    { title: "At worst", numeric: true, cell: (limit) => UNITS[limit.unit](limit.value) },
    { title: "Allowed", numeric: true, cell: (limit) => UNITS[limit.unit](limit.limit) },
    { title: "For", numeric: true, cell: (limit) => count(limit.slots.length, "slot") },
    { title: "Within", cell: ({ slots }) => el("time", {}, timeline.span(slots[0], slots.at(-1))) },
  ];
  const severity = (limit) => Object.keys(STATES).indexOf(limit.status);
  const rows = state.limits.toSorted((a, b) => severity(a) - severity(b) || b.slots.length - a.slots.length);
  const about = "Those that are reached or broken, the longest-lasting first.";
  return card({ title, about }, pagedTable({ id: "limits", label: title, memory, size: 6 }, columns, rows));
}
