// A plan's slots in real time, and the one that every chart is looking at.

import { smallest } from "../lib/format.js";

export class Timeline extends EventTarget {
  #firstMs;
  #slotMs;
  #memory;

  /** Opens at the time chosen earlier; else now, if the plan covers now; else where the voltage is lowest. */
  constructor(state, clock, memory, now) {
    super();
    [this.#firstMs, this.#slotMs, this.#memory] = [Date.parse(state.start), state.slot_minutes * 60_000, memory];
    this.clock = clock;
    this.now = now;
    this.slots = state.slots;
    this.all = [...Array(state.slots).keys()];
    const voltages = state.lowest_voltage_pu ?? [];
    const weakest = Math.max(voltages.indexOf(smallest(voltages)), 0);
    this.slot = this.slotAt(memory.time) ?? this.slotAt(now()) ?? weakest;
  }

  start = (slot) => this.#firstMs + slot * this.#slotMs;
  clamp = (position) => Math.min(Math.max(Math.floor(position), 0), this.slots - 1);

  /** Null outside the plan. */
  slotAt(ms) {
    const slot = Math.floor((ms - this.#firstMs) / this.#slotMs);
    return slot >= 0 && slot < this.slots ? slot : null;
  }

  /** From the start of one slot to the end of another. */
  span(first, last = first) {
    const [from, to] = [this.start(first), this.start(last + 1)];
    const long = to - from > 12 * 3_600_000;
    return `${this.clock.dayAndTime(from)} – ${long ? this.clock.dayAndTime(to) : this.clock.time(to)}`;
  }

  /** Until the user chooses a slot, the chosen one moves with the clock. */
  get followsClock() {
    return this.slotAt(this.#memory.time) === null;
  }

  choose(slot) {
    this.#memory.time = this.start(slot);
    this.#move(slot);
  }

  followClock() {
    delete this.#memory.time;
    this.#move(this.slotAt(this.now()) ?? this.slot);
  }

  #move(slot) {
    if (slot === this.slot) return;
    this.slot = slot;
    this.dispatchEvent(new Event("change"));
  }

  /** Calls `show` with the chosen slot, now and at each change. */
  watch(show, signal) {
    this.addEventListener("change", () => show(this.slot), { signal });
    show(this.slot);
  }
}
