// The lowest voltage and the highest loading on each phase, in a plan that is made phase by phase.

import { STYLES, phaseSeries, seriesChart } from "../charts/series.js";
import { card } from "../lib/dom.js";
import { percent, pu, smallest } from "../lib/format.js";

export function phaseCards(plan) {
  const { lowest_voltage_pu: voltages, highest_loading_percent: loadings } = plan.phases;
  const chart = (title, about, options, byPhase, format, [label, bound]) =>
    Object.values(byPhase).some((values) => values.some((value) => value !== null)) &&
    card(
      { title, about, span: "half" },
      seriesChart(plan, { label: `${title} over time`, height: 200, ...options }, [
        ...phaseSeries((phase) => byPhase[phase], format),
        Number.isFinite(bound) && { ...STYLES.limit, label, values: plan.timeline.all.map(() => bound), format },
      ]),
    );
  const floor = ["Lower limit", smallest(plan.state.buses.map((bus) => bus.v_min_pu || null))];
  return [
    chart("Voltage by phase", "The lowest of all buses.", { unit: "p.u.", fromZero: false }, voltages, pu, floor),
    chart("Loading by phase", "The highest of all lines and transformers.", { unit: "%" }, loadings, percent, [
      "Rating",
      100,
    ]),
  ];
}
