// A stored grid: its plan in force, replaced on screen as soon as there is a newer one.

import { api, path } from "../lib/api.js";
import { Clock } from "../lib/clock.js";
import { badge, el, heading, notice, setChildren, slot } from "../lib/dom.js";
import { poll } from "../lib/live.js";
import { planViewer } from "../plan/plan.js";
import { gridTabs } from "./grid-tabs.js";
import { cancelButton, isFinished, jobList, link, statusBadge, whyNotAdopted } from "./job-list.js";

/** The job of the grid's plan in force, or null if it has none yet. */
async function planInForce(id, signal) {
  try {
    return await api.get(path`grids/${id}/plan`, { signal });
  } catch (error) {
    if (error.code === "no_plan") return null;
    throw error;
  }
}

function failure(latest, inForce) {
  const kept = inForce ? " The plan below stays in force." : "";
  if (latest?.status === "failed") return notice("bad", "The latest re-plan failed.", latest.error.message, kept);
  const why = whyNotAdopted(latest);
  return why && notice("warning", "The latest plan was not put in force.", why, kept);
}

export function gridPage(context, id) {
  const { place, me, signal } = context;
  const [head, refusal, body] = [el("div", { class: "stack" }), el("div"), el("div", { class: "stack" })];
  const tabs = me.role !== "coordinator" && gridTabs(id, "grids");
  let callersTime = null; // of a grid that is dispatched on a clock of its own, as in a simulation
  const showHead = slot(head, ({ inForce, latest, changed }) => {
    const made = inForce && new Clock(inForce.time_zone).stamp(inForce.finished_at);
    const about = inForce ? [link(path`#/jobs/${inForce.id}`, "Plan in force", "head"), `, made ${made}`] : "";
    const busy = latest && !isFinished(latest);
    const state = busy
      ? [statusBadge(latest), cancelButton(latest, me, refusal)]
      : el("span", { class: "while-live" }, badge("good", "Live"));
    const stale = inForce && changed && badge("warning", "Input changed since this plan");
    return [heading(id, about, el("div", { class: "controls" }, stale, state, tabs)), failure(latest, inForce)];
  });
  const showPlan = planViewer(context, body, { live: true, now: () => callersTime ?? Date.now() });
  const jobs = jobList(context, { grid: id, size: 10 });
  let shownId;

  async function refresh() {
    const [inForce, status, newest, dispatched] = await Promise.all([
      planInForce(id, signal),
      me.role !== "coordinator" && api.get(path`grids/${id}/status`, { signal }),
      api.get("jobs", { query: { grid: id, kind: "plan", limit: 1 }, signal }),
      tabs && api.get(path`grids/${id}/live`, { query: { limit: 0 }, signal }),
      jobs.refresh(),
    ]);
    callersTime = dispatched.last_call_at ? Date.parse(dispatched.now) : null;
    if (!head.isConnected) setChildren(place, head, refusal, body, jobs.element);
    if (!inForce) setChildren(body, notice("plain", "No plan yet.", "One appears here once the grid has a forecast."));
    else if (inForce.id !== shownId) await showPlan(inForce);
    shownId = inForce?.id;
    showHead({ inForce, latest: newest.items[0], changed: Boolean(status.changed_at) });
  }

  poll(refresh, { signal, seconds: 1, place });
}
