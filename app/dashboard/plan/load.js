// Base load and charging against the supply limit, and the voltage against its band.

import { STYLES, baselineSeries, priceChart, seriesChart } from "../charts/series.js";
import { card, choice, el, setChildren } from "../lib/dom.js";
import { count, kva, kw, largest, pu, smallest } from "../lib/format.js";
import { redrawn } from "./redrawn.js";

/** The slots in which uncoordinated charging, or a greedy plan, leaves the power flow without a solution. */
const collapses = ({ state, timeline }) => ({
  slots: timeline.all.filter((slot) => state.baseline_lowest_voltage_pu[slot] === null),
  label: "Uncoordinated: voltage collapses",
});

function supplyChart(plan, pcc) {
  const charging = pcc.kw.map((total, slot) => (total === null ? null : total - pcc.base_kw[slot]));
  const options = { label: `Load at bus ${pcc.bus} over time`, unit: "kW, kVA", hatched: collapses(plan) };
  return seriesChart(plan, options, [
    { ...STYLES.charging, label: "Charging", values: pcc.kw, reading: charging, format: kw },
    { ...STYLES.base, label: "Base load", values: pcc.base_kw, format: kw },
    baselineSeries(plan, pcc.baseline_kva, kva),
    { ...STYLES.plan, label: "Planned total", values: pcc.kva, format: kva },
    { ...STYLES.limit, label: "Limit", values: pcc.max_kva, format: kva },
  ]);
}

export function supplyCard(plan) {
  const { state, memory } = plan;
  const chosen = () => state.pccs.find((pcc) => pcc.bus === memory.pcc) ?? state.pccs[0];
  const body = el("div", { class: "figure" });
  const draw = redrawn(plan, (part) =>
    setChildren(body, supplyChart(part, chosen()), priceChart(part, plan.prices ?? [])),
  );
  const choose = (bus) => {
    memory.pcc = bus;
    draw();
  };
  const buses = state.pccs.map(({ bus }) => [bus, bus]);
  const controls = buses.length > 1 && choice("pcc", "Feeder at bus", buses, chosen().bus, choose);
  const limited = state.pccs.some((pcc) => pcc.max_kva.some((limit) => limit !== null));
  const about = `Drawn from the supply, losses included.${limited ? "" : " The supply has no limit of its own."}`;
  draw();
  return card({ title: "Base load and charging", about, controls, span: "wide" }, body);
}

export function voltageCard(plan) {
  const { state, timeline } = plan;
  const floors = state.buses.map((bus) => bus.v_min_pu).filter(Boolean);
  const [floor, ceiling] = [smallest(floors), largest(state.buses.map((bus) => bus.v_max_pu))];
  const limit = (label, value) =>
    Number.isFinite(value) && { ...STYLES.limit, label, values: timeline.all.map(() => value), format: pu };
  const nearCeiling = largest(state.highest_voltage_pu) > ceiling - 0.01;
  const options = { label: "Voltage over time", unit: "p.u.", fromZero: false, hatched: collapses(plan) };
  const chart = seriesChart(plan, options, [
    baselineSeries(plan, state.baseline_lowest_voltage_pu, pu),
    { ...STYLES.plan, label: "Planned", values: state.lowest_voltage_pu, format: pu },
    nearCeiling && {
      ...STYLES.plan,
      width: 1,
      label: "Planned, highest",
      values: state.highest_voltage_pu,
      format: pu,
    },
    limit("Lower limit", floor),
    nearCeiling && limit("Upper limit", ceiling),
  ]);
  const stricter = largest(floors) > floor ? " Some have stricter limits than the one drawn." : "";
  const about = `The lowest of ${count(state.buses.length, "bus", "buses")}.${stricter}`;
  return card({ title: "Voltage", about, span: "slim" }, chart);
}
