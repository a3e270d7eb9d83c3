// Shows the page that the address names, once the service knows who is asking.

import { api, forgetKey, whenKeyRefused } from "./lib/api.js";
import { el, problemNotice } from "./lib/dom.js";
import { poll, watchHealth } from "./lib/live.js";
import { setUpTheme } from "./lib/theme.js";
import { gridPage } from "./pages/grid.js";
import { jobPage } from "./pages/job.js";
import { keyPage } from "./pages/key.js";
import { livePage } from "./pages/live.js";
import { newPlanPage } from "./pages/new-plan.js";
import { overviewPage } from "./pages/overview.js";

const PAGES = new Map([
  ["jobs", jobPage],
  ["grids", gridPage],
  ["live", livePage],
  ["new", newPlanPage],
]);
const main = document.querySelector("main");
const forget = document.querySelector("#forget-key");
let visit = new AbortController();

/** Stops everything that the last page started, and gives the signal that will stop the next. */
function leavePage() {
  visit.abort();
  visit = new AbortController();
  main.replaceChildren();
  document.title = "pev-dispatch";
  return visit.signal;
}

function showCaller(me) {
  document.querySelector("#new-plan").hidden = !(me?.role === "operator" && !me.grids);
  forget.hidden = !me?.key_name;
  forget.textContent = `Sign out ${me?.key_name ?? ""}`;
}

function askForKey(message) {
  leavePage();
  showCaller(null);
  keyPage(main, message, navigate);
}

function navigate() {
  const signal = leavePage();
  const place = el("div", { class: "stack" }, el("p", { class: "quiet" }, "Loading…"));
  main.append(place);
  poll(
    async () => {
      const me = await api.get("me", { signal });
      if (me.role) openPage({ place, me, signal });
      else askForKey();
      return "done";
    },
    { signal, seconds: 2, place },
  );
}

function openPage(context) {
  const [, name, id = ""] = location.hash.split("/");
  showCaller(context.me);
  try {
    (PAGES.get(name) ?? overviewPage)(context, decodeURIComponent(id));
  } catch (error) {
    context.place.replaceChildren(problemNotice(error));
  }
}

forget.addEventListener("click", () => {
  forgetKey();
  navigate();
});
addEventListener("hashchange", () => {
  navigate();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
whenKeyRefused(askForKey);
setUpTheme(document.querySelector("#theme"));
watchHealth(document.querySelector("#health"));
navigate();
