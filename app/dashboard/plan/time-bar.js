// The time slider, which stays in view above the charts that it moves.

import { button, el, notice, slot } from "../lib/dom.js";

export function timeBar({ timeline, live, signal }) {
  const { clock, slots } = timeline;
  const oninput = () => timeline.choose(slider.valueAsNumber);
  const slider = el("input", { id: "time", type: "range", min: 0, max: slots - 1, "aria-label": "Time", oninput });
  const [chosen, zone] = [el("strong"), el("span", { class: "quiet" })];
  timeline.watch((slot) => {
    const short = clock.shortName(timeline.start(slot));
    slider.value = slot;
    slider.ariaValueText = chosen.textContent = timeline.span(slot);
    zone.textContent = short === clock.name ? short : `${clock.name} (${short})`;
  }, signal);

  const now = button("Now", () => timeline.followClock(), { id: "now" });
  const end = el("div");
  const ended = `It ran until ${clock.dayAndTime(timeline.start(slots))}. The grid needs a newer forecast.`;
  const showEnd = slot(end, (over) => over && notice("warning", "This plan has run out.", ended));
  const tick = () => {
    now.hidden = timeline.slotAt(timeline.now()) === null;
    showEnd(live && timeline.now() >= timeline.start(slots));
    if (timeline.followsClock) timeline.followClock();
  };
  const timer = setInterval(tick, 5000);
  signal.addEventListener("abort", () => clearInterval(timer));
  tick();
  return [end, el("div", { class: "time-bar" }, el("div", { class: "chosen" }, chosen, zone), slider, now)];
}
