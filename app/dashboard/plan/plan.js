// Reads a job's plan and lays out its parts: the answer first, then the reasons.

import { api, path } from "../lib/api.js";
import { Clock } from "../lib/clock.js";
import { el, notice, setChildren } from "../lib/dom.js";
import { answer } from "./answer.js";
import { downloadsCard } from "./downloads.js";
import { feederCard } from "./feeder.js";
import { limitsCard } from "./limits.js";
import { supplyCard, voltageCard } from "./load.js";
import { phaseCards } from "./phases.js";
import { redirectionsCard } from "./redirections.js";
import { shortfallsCard } from "./shortfalls.js";
import { solverCard } from "./solver.js";
import { stationCards } from "./stations.js";
import { timeBar } from "./time-bar.js";
import { Timeline } from "./timeline.js";
import { vehicleCard } from "./vehicle.js";
import { waitsCard } from "./waits.js";

const PAGE = { limit: 10_000 };

async function readResults(job, signal) {
  const base = path`jobs/${job.id}`;
  const [allocation, state, grid, convergence, phases, prices, shifts, short, waiting] = await Promise.all([
    ...["allocation", "grid-state", "grid", "convergence", "phase-extremes"].map((part) =>
      api.get(`${base}/${part}`, { signal }),
    ),
    job.summary.cost === null ? null : api.get(`${base}/prices`, { signal }).then((found) => found.price_per_kwh),
    api.all(`${base}/shifts`, { query: PAGE, signal }),
    api.all(`${base}/vehicles`, { query: { ...PAGE, short: true }, signal }),
    job.summary.waiting_vehicles ? api.all(`${base}/vehicles`, { query: { ...PAGE, waiting: true }, signal }) : [],
  ]);
  return { allocation, state, grid, convergence, phases, prices, shifts, short, waiting };
}

function details(plan) {
  const overTime = [
    supplyCard(plan),
    voltageCard(plan),
    phaseCards(plan),
    stationCards(plan),
    vehicleCard(plan),
    feederCard(plan),
    redirectionsCard(plan),
  ];
  const totals = [shortfallsCard(plan), waitsCard(plan), limitsCard(plan), solverCard(plan), downloadsCard(plan)];
  return [
    el("div", { class: "stack" }, timeBar(plan), el("div", { class: "cards" }, overTime)),
    el("div", { class: "cards" }, totals),
  ];
}

/**
 * A function that shows a job's plan in `place`. Called again, it swaps in the new plan once that is read, and what
 * the user chose (time, station, bus, pages) carries over in `memory`.
 */
export function planViewer({ me, signal: leaving }, place, { live = false, now = Date.now } = {}) {
  const memory = {};
  let shown;

  return async (job) => {
    if (me.role === "coordinator") {
      const why = notice("plain", "A coordinator’s key shows the answer only.", "The rest takes a viewer’s key.");
      return setChildren(place, answer(job.summary), why);
    }
    if (job.thinned_at) {
      const kept = "A newer plan took its place. Its summary is kept, and the setpoints that were carried out.";
      return setChildren(place, notice("plain", "This plan has been thinned.", kept), answer(job.summary));
    }
    if (!shown) setChildren(place, answer(job.summary), notice("busy", "Reading the plan…"));
    const results = await readResults(job, leaving);
    shown?.abort();
    shown = new AbortController();
    const signal = AbortSignal.any([leaving, shown.signal]);
    const timeline = new Timeline(results.state, new Clock(job.time_zone, results.state.start), memory, now);
    setChildren(place, answer(job.summary), details({ job, ...results, timeline, memory, live, signal }));
  };
}
