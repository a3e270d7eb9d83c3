// The stored grids and the latest jobs, live. An empty service offers to make a first plan instead.

import { api, path } from "../lib/api.js";
import { Clock } from "../lib/clock.js";
import { badge, card, el, heading, setChildren, slot } from "../lib/dom.js";
import { NONE, number } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { pager, table } from "../lib/table.js";
import { answerColumns, jobList, link, statusBadge } from "./job-list.js";
import { newPlanPage } from "./new-plan.js";

function planState({ job, ended }) {
  if (!job) return badge("plain", "None");
  return ended ? badge("warning", "Forecast has ended") : statusBadge(job);
}

const GRID_COLUMNS = [
  { title: "Grid", cell: ({ id }) => link(path`#/grids/${id}`, id) },
  { title: "Buses", numeric: true, cell: ({ buses }) => number(buses) },
  { title: "Stations", numeric: true, cell: ({ stations }) => number(stations) },
  { title: "Plan in force", cell: planState },
  ...answerColumns(({ job }) => job?.summary),
  {
    title: "Planned",
    numeric: true,
    cell: ({ job }) => (job ? new Clock(job.time_zone).stamp(job.finished_at) : NONE),
  },
  { title: "Dispatch", cell: ({ id }) => link(path`#/live/${id}`, "Live view") },
];

function unlessDeleted(error) {
  if (error.status !== 404) throw error;
}

/** A card, and `refresh`, which gives the number of grids. Plans are read only for the grids on its page. */
function gridList({ signal }) {
  const [body, buttons] = [el("div"), el("div")];
  const element = card(
    { title: "Grids", about: "Open one to follow its plan in force, or its chargers live." },
    body,
    buttons,
  );
  const memory = {};
  let [page, jobs] = [[], new Map()];
  const showRows = slot(body, (rows) => table("Grids", GRID_COLUMNS, rows));
  const showPager = slot(buttons, (ids) => pager({ id: "grids", memory, size: 10 }, ids, (shown) => (page = shown)));

  async function withPlan(grid) {
    const id = grid.plan_job_id;
    const job = id && (jobs.get(id) ?? (await api.get(path`jobs/${id}`, { signal }).catch(unlessDeleted)));
    return { ...grid, job, ended: Date.parse(grid.forecast_end) <= Date.now() };
  }

  async function refresh() {
    const grids = await api.all("grids", { signal });
    showPager(grids.map((grid) => grid.id));
    const rows = await Promise.all(grids.filter((grid) => page.includes(grid.id)).map(withPlan));
    jobs = new Map(rows.map(({ plan_job_id: id, job }) => [id, job]));
    showRows(rows);
    element.hidden = !grids.length;
    return grids.length;
  }

  return { element, refresh };
}

export function overviewPage(context) {
  const { place, signal } = context;
  const [grids, jobs] = [gridList(context), jobList(context, { size: 20 })];
  let wasEmpty;

  async function refresh() {
    const [gridCount, listed] = await Promise.all([grids.refresh(), jobs.refresh()]);
    const empty = !gridCount && !listed.length;
    if (empty === wasEmpty) return;
    wasEmpty = empty;
    if (empty) newPlanPage(context, null, "No plans yet");
    else setChildren(place, heading("Overview", "This page keeps itself up to date."), grids.element, jobs.element);
  }

  poll(refresh, { signal, seconds: 1, place });
}
