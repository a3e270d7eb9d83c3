// A dispatched grid as it is now, and its day so far. All times are on the clock of whoever calls dispatch.

import { api, path } from "../lib/api.js";
import { Clock } from "../lib/clock.js";
import { el, heading, notice, setChildren, slot } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { dayParts } from "../live/day.js";
import { metersCard } from "../live/meters.js";
import { plugCards } from "../live/plugs.js";
import { limitNotices, nowHeadlines, stateNotice } from "../live/state.js";
import { warnings } from "../plan/answer.js";
import { gridTabs } from "./grid-tabs.js";

const DAY_AGAIN_MS = 30_000; // on the caller's clock, so a fast one gets the day with every refresh

export function livePage({ place, me, signal }, id) {
  if (me.role === "coordinator") {
    return setChildren(place, heading(id), notice("plain", "The live view takes a viewer’s key."));
  }
  const [time, figures] = [el("span"), el("div", { class: "headlines now" })];
  const head = heading(id, time, gridTabs(id, "live"));
  const [meters, day, plugs] = [metersCard(), dayParts(signal), plugCards(() => refresh().catch(() => {}))];
  const [state, warned] = [el("div", { class: "stack while-live" }), el("div", { class: "stack" })];
  const showWarnings = slot(warned, warnings);
  const body = el(
    "div",
    { class: "stack" },
    figures,
    el("div", { class: "cards" }, day.load, el("div", { class: "column slim" }, meters.element, day.loading)),
    day.figures,
    warned,
    el("div", { class: "cards" }, plugs.plugs),
    el("div", { class: "cards pair" }, plugs.stations, day.short),
  );
  let [asked, shown, dayAt] = [0, 0, null];

  async function refresh() {
    const turn = ++asked;
    const live = await api.get(path`grids/${id}/live`, { query: plugs.query(), signal });
    if (turn < shown) return; // overtaken by an answer for a newer search
    shown = turn;
    const clock = new Clock(live.time_zone);
    const speed = live.clock_speed > 1 && ` · the caller’s clock runs ${number(live.clock_speed)} times as fast`;
    if (!head.isConnected) setChildren(place, head, state, body);
    setChildren(time, clock.stamp(live.now), speed);
    setChildren(state, stateNotice(live, clock, id), limitNotices(live, clock));
    body.hidden = live.state === "no_calls";
    if (body.hidden) return;
    setChildren(figures, nowHeadlines(live, clock));
    showWarnings({ warnings: live.warnings });
    meters.show(live);
    plugs.show(live, clock);
    const calledAt = Date.parse(live.last_call_at);
    if (dayAt === null || Math.abs(calledAt - dayAt) >= DAY_AGAIN_MS) {
      day.show(await api.get(path`grids/${id}/live/day`, { signal }), clock);
      dayAt = calledAt;
    }
  }

  poll(refresh, { signal, seconds: 1, place });
}
