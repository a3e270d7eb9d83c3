// Each meter's phases as bars against its rating, with the vehicles' part set off from the base load.

import { legend, legendItem } from "../charts/chart.js";
import { badge, card, el, quiet, setChildren } from "../lib/dom.js";
import { amperes, duration, kva, kw, largest, number, pu } from "../lib/format.js";
import { pager } from "../lib/table.js";

const METERS_A_PAGE = 3;
const SCALE = 1.15; // of the rating: a bar's whole width, so that an overload shows
const OVER = 1.005; // of a limit; less reads 100%
const KINDS = { transformer: "Transformer", line: "Line", pcc: "Supply at bus", bus: "Bus", voltage: "Voltage at bus" };
const FORMATS = { a: amperes, kw, pu };

export const meterName = ({ kind, element }) => `${KINDS[kind]} “${element}”`;

/** Of its limit; null for a voltage, or with no limit. */
export const shareOf = (meter, { value }) =>
  meter.unit !== "pu" && meter.limit ? Math.abs(value) / meter.limit : null;

/** `parts` are [class, share of the whole width], the longest first. A `mark` is drawn across at its share. */
export function gauge(parts, mark) {
  const width = (share) => ({ "--share": `${100 * Math.min(Math.max(share, 0), 1)}%` });
  return el(
    "span",
    { class: "gauge", "aria-hidden": "true" },
    parts.map(([name, share]) => el("i", { class: name, style: width(share) })),
    mark != null && el("i", { class: "mark", style: width(mark) }),
  );
}

export const isOver = (share) => share > OVER;

function readingRow(meter, reading) {
  const share = shareOf(meter, reading);
  const isTooHigh = meter.limit === 0 ? reading.value > 0 : isOver(share);
  const isBroken = meter.unit === "pu" ? reading.value < meter.lower_limit || reading.value > meter.limit : isTooHigh;
  const base = Math.min(Math.max(reading.base_value, 0) / meter.limit, share);
  const parts = [
    [isBroken ? "over" : "drawn", share / SCALE],
    ["base", base / SCALE],
  ];
  return el(
    "li",
    {},
    el("span", { class: "quiet" }, reading.phase),
    share === null ? el("span") : gauge(parts, 1 / SCALE),
    el("b", {}, FORMATS[meter.unit](reading.value)),
    el("span", { class: isBroken ? "broken" : "quiet" }, isBroken && "✕ ", share !== null && `${number(100 * share)}%`),
  );
}

function meterBlock(meter) {
  const limit = (meter.kind === "pcc" ? kva : FORMATS[meter.unit])(meter.limit);
  const from = meter.lower_limit === null ? "limit" : `${number(meter.lower_limit, 3)} to`;
  const bound = meter.limit === null ? "no rating" : `${from} ${limit}`;
  const age = `${duration(largest(meter.readings.map((reading) => reading.age_seconds)))} old`;
  const doubted = meter.readings.some((reading) => reading.doubted);
  const state = doubted
    ? badge("warning", `Not believed; assumed values, ${age}`)
    : meter.stale
      ? badge("warning", `Stale: ${age}`)
      : el("span", { class: "quiet" }, age);
  return el(
    "div",
    { class: `meter ${meter.stale || doubted ? "stale" : ""}`, role: "group", "aria-label": meterName(meter) },
    el("p", {}, el("span", {}, el("b", {}, meterName(meter)), " ", el("span", { class: "quiet" }, bound)), state),
    el(
      "ul",
      {},
      meter.readings.map((reading) => readingRow(meter, reading)),
    ),
  );
}

export function metersCard() {
  const [body, list, memory] = [el("div", { class: "figure" }), el("div", { class: "stack" }), {}];
  const key = legend(
    legendItem({ stroke: "base-edge", fill: "base-edge", label: "Base load" }),
    legendItem({ stroke: "heat-2", fill: "heat-2", label: "Charging" }),
    el("li", {}, el("i", { class: "tick" }), "Limit"),
  );
  return {
    element: card({ title: "Meters", about: "As measured, the most loaded first." }, body),
    show({ meters }) {
      if (body.matches(":active")) return;
      if (!meters.length) return setChildren(body, quiet("Calls bring no measurements, so the forecast is used."));
      const paging = { id: "meters", memory, size: METERS_A_PAGE };
      const buttons = pager(paging, meters, (page) => setChildren(list, page.map(meterBlock)));
      setChildren(body, list, key, buttons);
    },
  };
}
