// One vehicle's schedule, found by a part of its id.

import { STYLES, seriesChart } from "../charts/series.js";
import { api, path } from "../lib/api.js";
import { button, card, el, facts, problemNotice, quiet, setChildren } from "../lib/dom.js";
import { amperes, cause, km, kw, kwh, minutes, place } from "../lib/format.js";
import { redrawn } from "./redrawn.js";

const MATCHES_IN_VIEW = 8;

function schedule(plan, vehicle) {
  const { timeline } = plan;
  const bySlot = (values) => timeline.all.map((slot) => values[slot - vehicle.first_slot] ?? 0);
  const [power, current] = [bySlot(vehicle.power_kw), vehicle.current_a && bySlot(vehicle.current_a)];
  const format = (slot) => (current?.[slot] ? `${kw(power[slot])}, set to ${amperes(current[slot])}` : kw(power[slot]));
  const why = cause(vehicle.shortfall_cause, vehicle.shortfall_element, vehicle.shortfall_phase);
  const about = facts([
    ["Request", vehicle.id],
    ["Station", place(vehicle)],
    ["Plug", vehicle.plug],
    ["Phases", vehicle.wiring],
    vehicle.detour_km > 0 && ["Drives", km(vehicle.detour_km)],
    vehicle.wait_minutes > 0 && ["Waits", minutes(vehicle.wait_minutes)],
    ["From", timeline.clock.dayAndTime(vehicle.start)],
    ["Leaves", timeline.clock.dayAndTime(vehicle.departure)],
    ["Gets", kwh(vehicle.delivered_kwh)],
    vehicle.later_kwh > 0 && ["Left for later", kwh(vehicle.later_kwh)],
    vehicle.shortfall_cause && ["Short by", `${kwh(vehicle.shortfall_kwh)}: ${why}`],
  ]);
  const line = { ...STYLES.charging, label: "Planned", values: power, reading: timeline.all, format };
  return [about, seriesChart(plan, { label: `Charging of ${vehicle.id} over time`, unit: "kW", height: 160 }, [line])];
}

/** Nothing in a plan without vehicles. It opens with the first, or with the last search. */
export function vehicleCard(plan) {
  const { job, memory, signal } = plan;
  if (!job.summary.vehicles) return null;
  const [others, body] = [el("div"), el("div", { class: "figure" })];
  const draw = redrawn(plan, (part, vehicle) =>
    setChildren(body, vehicle ? schedule(part, vehicle) : quiet("No request has this in its id.")),
  );
  const read = async (query) => (await api.get(path`jobs/${job.id}/vehicles`, { query, signal })).items;

  async function find(text) {
    memory.vehicle = input.value = text;
    const search = text.trim() || null;
    try {
      const [[exact], matches] = await Promise.all([
        search ? read({ id: search }) : [],
        read({ search, limit: MATCHES_IN_VIEW }),
      ]);
      if (text !== memory.vehicle) return;
      const shown = exact ?? matches[0];
      const buttons = matches.filter(({ id }) => search && id !== shown.id).map(({ id }) => button(id, () => find(id)));
      setChildren(others, buttons.length > 0 && el("div", { class: "controls" }, quiet("Also found:"), buttons));
      draw(shown);
    } catch (error) {
      if (!signal.aborted) setChildren(body, problemNotice(error));
    }
  }

  const attributes = { id: "vehicle", type: "search", "aria-label": "Find a vehicle", placeholder: "Request id" };
  const input = el("input", { ...attributes, oninput: () => find(input.value) });
  find(memory.vehicle ?? "");
  return card({ title: "One vehicle", about: "Its schedule, as slot means.", controls: input }, others, body);
}
