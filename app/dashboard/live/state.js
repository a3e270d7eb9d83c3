// Whether dispatch is in control, the timed limits, and the figures of this moment.

import { el, notice, quiet } from "../lib/dom.js";
import { NONE, count, duration, kva, kw, listed, number, percent, sum } from "../lib/format.js";
import { isOver, meterName, shareOf } from "./meters.js";

const LIMITS_IN_VIEW = 3;

const secondsSince = (time, live) => (Date.parse(live.now) - Date.parse(time)) / 1000;

export function stateNotice(live, clock, id) {
  if (live.state === "no_calls") {
    const route = el("code", {}, `POST /v1/grids/${id}/dispatch`);
    return notice("plain", "No calls yet.", "This page fills once a management system calls ", route, ".");
  }
  if (live.clock_speed === 0) {
    const when = `Its last call was at ${clock.time(live.last_call_at)}, and its clock stands an hour after that.`;
    return notice("plain", "The simulation has stopped.", `${when} Plugs whose limits have run out are on fallback.`);
  }
  if (live.state === "on_fallback") {
    const ended = live.valid_until
      ? `The last limits ran out at ${clock.time(live.valid_until)}, ${duration(secondsSince(live.valid_until, live))} ago.`
      : "No call has listed any sessions.";
    const rest = "Until a call gives new ones, each plug keeps to its fallback.";
    return notice("bad", "Chargers are on their fallback.", `${ended} ${rest}`);
  }
  const unheard = live.stations.filter((station) => station.on_fallback).map((station) => station.id);
  const offline = sum(live.stations.map((station) => station.offline_chargers));
  const causes = [
    unheard.length > 0 && `No call covers ${unheard.length > 1 ? "stations" : "station"} ${listed(unheard)}. `,
    offline > 0 && `${count(offline, "plug is", "plugs are")} out of reach. `,
  ];
  if (live.state === "partly_on_fallback") {
    return notice("warning", "Some chargers are on their fallback.", causes, "The others follow dispatch.");
  }
  const holding = `The limits hold until ${clock.time(live.valid_until)}, unless a call renews them.`;
  return notice(offline ? "warning" : "good", "Dispatch is in control.", causes, holding);
}

function limitWords(limit) {
  if (limit.pcc != null) return `at most ${kva(limit.max_kva)} from the supply at bus ${limit.pcc}`;
  return `at most ${kw(limit.max_kw)} at ${limit.bus != null ? `bus ${limit.bus}` : `station ${limit.station}`}`;
}

/** Those in force, and then the next. */
export function limitNotices(live, clock) {
  const when = (time) => (clock.day(time) === clock.day(live.now) ? clock.time(time) : clock.dayAndTime(time));
  const notices = live.limits.slice(0, LIMITS_IN_VIEW).map((limit) => {
    const name = el("span", { class: "quiet" }, ` (${limit.id})`);
    return secondsSince(limit.start, live) >= 0
      ? notice("warning", "Timed limit in force:", `${limitWords(limit)}, until ${when(limit.end)}.`, name)
      : notice(
          "plain",
          "Timed limit to come:",
          `${limitWords(limit)}, ${when(limit.start)} to ${when(limit.end)}.`,
          name,
        );
  });
  const rest = live.limits.slice(LIMITS_IN_VIEW);
  const inForce = rest.filter((limit) => secondsSince(limit.start, live) >= 0).length;
  return [notices, rest.length > 0 && quiet(`${count(rest.length, "more timed limit")}, ${number(inForce)} in force.`)];
}

export const tile = (title, value, note, ...rest) =>
  el(
    "section",
    { class: "card headline", "aria-label": title },
    el("h2", {}, title),
    el("p", { class: "value" }, value),
    quiet(note),
    rest,
  );

function loadingTile({ meters }) {
  const readings = meters.flatMap((meter) =>
    meter.readings.map((reading) => [shareOf(meter, reading), meter, reading]),
  );
  const [worst] = readings.filter(([share]) => share !== null).sort(([a], [b]) => b - a);
  if (!worst) return tile("Highest loading", NONE, "Nothing with a rating is measured");
  const [share, meter, { phase }] = worst;
  const where = `${meterName(meter)}${phase ? `, phase\u00a0${phase}` : ""}${meter.stale ? ", when last read" : ""}`;
  const value = el("span", { class: isOver(share) && "alarm" }, isOver(share) && "✕ ", percent(100 * share));
  return tile("Highest loading", value, where);
}

export function nowHeadlines(live, clock) {
  const { reasons, stations } = live;
  const chargers = stations.map((station) => station.chargers);
  const plugs = chargers.includes(null) ? null : sum(chargers);
  const kinds = [
    [reasons.shared, "sharing"],
    [reasons.waiting, "waiting"],
    [reasons.plan, "as planned"],
    [reasons.full, "full"],
    [reasons.ignores_limit, "over their limit"],
    [reasons.fallback, "on fallback"],
  ];
  const states = kinds.filter(([vehicles]) => vehicles).map(([vehicles, words]) => `${number(vehicles)} ${words}`);
  const present = [number(sum(Object.values(reasons))), plugs !== null && el("small", {}, ` of ${number(plugs)}`)];
  const age = [duration(secondsSince(live.last_call_at, live)), el("small", {}, " ago")];
  return [
    tile("Charging", kw(live.power_kw), live.state === "on_fallback" ? "At the last call" : "What all vehicles draw"),
    tile("Plugs in use", present, states.join(", ") || "Nobody is held back"),
    loadingTile(live),
    tile("Last call", age, clock.stamp(live.last_call_at)),
  ];
}
