// The verdict and the headline figures, each beside that of uncoordinated charging.

import { el, notice, quiet } from "../lib/dom.js";
import {
  count,
  km,
  kw,
  kwh,
  minutes,
  number,
  objectiveName,
  percent,
  pu,
  servedKwh,
  servedShare,
} from "../lib/format.js";

const WARNINGS_IN_VIEW = 3;

const harm = (outcome) =>
  outcome.collapsed ? "collapse the voltage" : `break ${count(outcome.broken_limits, "limit")}`;

function verdict(summary) {
  if (!summary.safe) {
    return notice("bad", "Not safe for the grid.", `This greedy plan would ${harm(summary)}. Do not carry it out.`);
  }
  const { baseline } = summary;
  const otherwise = baseline.safe
    ? "Uncoordinated charging would be safe too."
    : `Uncoordinated charging would ${harm(baseline)}.`;
  const checked = summary.vehicles ? `On the exact power flow, this plan’s charging breaks no limit. ${otherwise}` : "";
  return notice("good", "Safe for the grid.", checked || "No vehicle has asked to charge.");
}

export function warnings({ warnings }) {
  const list = (lines) =>
    el(
      "ul",
      {},
      lines.map((line) => el("li", {}, line)),
    );
  const rest = warnings.slice(WARNINGS_IN_VIEW);
  const more = rest.length > 0 && el("details", {}, el("summary", {}, `${number(rest.length)} more`), list(rest));
  if (warnings.length < 2) return warnings.map((line) => notice("warning", "Warning.", line));
  return notice("warning", count(warnings.length, "warning"), list(warnings.slice(0, WARNINGS_IN_VIEW)), more);
}

const voltage = (outcome) => (outcome.collapsed ? "Collapse" : pu(outcome.v_min_pu));
const loading = (outcome) => (outcome.collapsed ? "Collapse" : percent(outcome.max_loading_percent));

const servedOfDue = (plan) => `${number(servedKwh(plan), plan.due_kwh < 100 ? 1 : 0)} of ${kwh(plan.due_kwh)}`;

const HEADLINES = [
  {
    title: "Energy served on time",
    value: servedShare,
    note: (plan) => (plan.due_kwh ? servedOfDue(plan) : "None is due"),
    onPaper: true,
  },
  {
    title: "Vehicles short",
    value: (outcome) => number(outcome.short_vehicles),
    note: (plan) => `of ${number(plan.vehicles)}${plan.short_vehicles ? `, by ${kwh(plan.shortfall_kwh)} in all` : ""}`,
    onPaper: true,
  },
  {
    title: "Vehicles redirected",
    value: (outcome) => number(outcome.shifted_vehicles),
    note: ({ shifted_vehicles: moved, detour_km }) => (moved ? `${km(detour_km / moved)} on average` : "Nobody moves"),
  },
  {
    title: "Lowest voltage",
    value: voltage,
    note: (plan) => (plan.collapsed ? "The power flow has no solution" : "At any bus, in any slot"),
  },
];

/** With `onPaper`: what an unsafe baseline serves is more than the grid could really carry. */
function headline({ title, value, note, onPaper }, summary) {
  const { baseline } = summary;
  const caveat = onPaper && !baseline.safe && el("small", {}, ", unsafe");
  return el(
    "section",
    { class: "card headline", "aria-label": title },
    el("h2", {}, title),
    el("p", { class: "value" }, value(summary)),
    quiet(note(summary)),
    el("p", { class: "baseline" }, el("span", {}, "Uncoordinated", caveat), el("b", {}, value(baseline))),
  );
}

function furtherFigures(summary) {
  const { baseline, expected } = summary;
  const figure = (title, value, note) => el("li", {}, title, " ", el("b", {}, value), " ", el("span", {}, note));
  const compared = (title, read) => figure(title, read(summary), `(uncoordinated ${read(baseline)})`);
  const kept = expected && `(${kwh(expected.delivered_kwh)} kept for them, ${kwh(expected.shortfall_kwh)} short)`;
  const { waiting_vehicles: waiting } = summary;
  return el(
    "ul",
    { class: "figures", "aria-label": "Further figures" },
    compared("Peak charging", (outcome) => kw(outcome.peak_kw)),
    summary.max_loading_percent != null && compared("Highest loading", loading),
    summary.cost != null && compared("Energy cost", (outcome) => number(outcome.cost, 2)),
    summary.peak_cost != null && compared("Peak cost", (outcome) => number(outcome.peak_cost, 2)),
    summary.later_kwh > 0 && figure("Left for later", kwh(summary.later_kwh), "(after the plan’s end)"),
    waiting > 0 &&
      figure("Drivers who wait", number(waiting), `(${minutes(summary.wait_minutes / waiting)} on average)`),
    summary.turned_away_vehicles + baseline.turned_away_vehicles > 0 &&
      compared("Turned away", (outcome) => number(outcome.turned_away_vehicles)),
    expected && figure("Further vehicles expected", number(expected.vehicles, 1), kept),
    summary.mode !== "greedy" && figure("Objective", objectiveName(summary)),
  );
}

export const answer = (summary) => [
  verdict(summary),
  el(
    "div",
    { class: "headlines" },
    HEADLINES.map((figure) => headline(figure, summary)),
  ),
  furtherFigures(summary),
  warnings(summary),
];
