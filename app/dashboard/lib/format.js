// Numbers and the API's names, as people read them.

export const NONE = "–";
const formats = [];

export function number(value, digits = 0) {
  if (value == null) return NONE;
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  return (formats[digits] ??= new Intl.NumberFormat("en", options)).format(value).replace("-", "−");
}

export const quantity = (value, unit, digits = Math.abs(value) < 100 && value ? 1 : 0) =>
  value == null ? NONE : `${number(value, digits)}\u00a0${unit}`;

export const kw = (value) => quantity(value, "kW");
export const kva = (value) => quantity(value, "kVA");
export const amperes = (value) => quantity(value, "A", Number.isInteger(value) ? 0 : undefined);
export const price = (value) => number(value, Math.abs(value) < 2 ? 3 : 1);
export const km = (value) => quantity(value, "km");
export const minutes = (value) => quantity(value, "min", value > 0 && value < 1 ? 1 : 0);
export const pu = (value) => quantity(value, "p.u.", 3);
export const kwh = (value) => quantity(value, "kWh", value > 0 && value < 0.1 ? 3 : undefined);
export const percent = (value) => (value == null ? NONE : `${number(value, 1)}%`);
export const count = (value, one, many = `${one}s`) => `${number(value)} ${value === 1 ? one : many}`;
export const UNITS = { pu, percent, kva, kw };

/** In the largest unit of which there are at least two. */
export function duration(seconds) {
  const units = [
    [86_400, "days"],
    [3600, "h"],
    [60, "min"],
  ];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return quantity(Math.floor(Math.max(seconds, 0) / size), unit, 0);
}

export const listed = (names, most = 4) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${number(names.length - most)} more` : "");

export const servedKwh = (outcome) => outcome.due_kwh - outcome.shortfall_kwh;

/** Rounded down, so that 100% means all of it. */
export const servedShare = (outcome) =>
  outcome.due_kwh > 0 ? percent(Math.floor(1000 * (servedKwh(outcome) / outcome.due_kwh) + 1e-9) / 10) : NONE;

export const MODES = { range_anxiety: "within drivers’ range", free_travel: "free travel", greedy: "greedy" };

/** A plan that names no objective is from before there was a choice. */
export const objectiveName = (summary) => `the ${summary.objective_name ?? "paper"}’s`;

/** Where a vehicle charges, and where it came from. */
export function place({ home_station: home, station }) {
  if (station === null) return `Turned away from ${home}`;
  return station === home ? home : `${home} → ${station}`;
}

const CAUSES = {
  min_voltage: (id) => `Low voltage at bus ${id}`,
  max_voltage: (id) => `High voltage at bus ${id}`,
  line_current: (id) => `Rating of line ${id}`,
  transformer_current: (id) => `Rating of transformer ${id}`,
  pcc_power: (id) => `Supply limit at bus ${id}`,
  bus_load: (id) => `Load limit of bus ${id}`,
  station_power: (id) => `Power limit of station ${id}`,
  voltage_unbalance: (id) => `Voltage unbalance at bus ${id}`,
  no_plug: (id) => `No free plug at station ${id}`,
  min_power: (id) => `Least power of a charger at station ${id}`,
  stay_too_short: () => "Stay too short for the energy asked",
};

/** A kind of limit or a cause of shortfall, with the element and the phase that it names. */
export const cause = (kind, element, phase) =>
  `${CAUSES[kind]?.(element) ?? `${kind} ${element ?? ""}`}${phase ? `, phase\u00a0${phase}` : ""}`;

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const largest = (values) => values.reduce((most, value) => Math.max(most, value ?? most), -Infinity);
export const smallest = (values) => values.reduce((least, value) => Math.min(least, value ?? least), Infinity);
