// Starts a job from a bundled example, a scenario file, or a grid file and tables.

import { api, path } from "../lib/api.js";
import { button, card, el, heading, notice, quiet, setChildren } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { pagedTable } from "../lib/table.js";
import { filesCard, understoodCard } from "./from-files.js";

const NAME_LENGTH = 200;
const FAULT_COLUMNS = [
  { title: "Where", cell: (fault) => el("code", {}, fault.pointer || "the whole file") },
  { title: "What is wrong", cell: (fault) => fault.message },
];

function refusal(name, { faults = [], message }) {
  if (!faults.length) return notice("bad", `${name} was not accepted.`, message);
  return [
    notice("bad", `${name} has ${count(faults.length, "fault")}.`, "Nothing was queued."),
    card({ title: "Faults" }, pagedTable({ id: "faults", label: "Faults", size: 25 }, FAULT_COLUMNS, faults)),
  ];
}

function uploadCard(start) {
  const onchange = async ({ target }) => {
    const [file] = target.files;
    if (file) await start(file.name, () => file);
    target.value = ""; // so that the same file, mended, can be chosen again
  };
  const input = el("input", { type: "file", accept: ".json,.gz", "aria-label": "Scenario file", onchange });
  const about = "A grid, a load forecast and charging requests, as .json or .json.gz.";
  return card({ title: "Upload a scenario", about, span: "half" }, input, quiet("Or drop the file on the field."));
}

export function newPlanPage({ place, me, signal }, _, title = "New plan") {
  if (me.role !== "operator" || me.grids) {
    return setChildren(place, heading(title, "Posting a scenario takes an operator’s key that holds for all grids."));
  }
  const outcome = el("div", { class: "stack", role: "status" });
  let sending = false;
  const show = (content) => {
    setChildren(outcome, content);
    outcome.scrollIntoView({ block: "nearest" });
  };

  async function start(name, readScenario) {
    if (sending) return;
    sending = true;
    setChildren(outcome, notice("busy", `Sending ${name}…`));
    try {
      const job = await api.post("jobs", await readScenario(), { signal });
      location.hash = path`#/jobs/${job.id}`;
    } catch (error) {
      show(refusal(name, error));
    }
    sending = false;
  }

  let reading = 0;

  /** What was understood of other files must not be planned. */
  function forgetFiles() {
    reading++;
    setChildren(outcome);
  }

  async function readFiles(body, names) {
    const turn = ++reading;
    setChildren(outcome, notice("busy", "Reading the files…"));
    let shown;
    try {
      const found = await api.post("imports/scenario", await body(), { signal });
      const scenario = { name: names.grid.slice(0, NAME_LENGTH), ...found.scenario };
      shown = understoodCard(found, names, () => start(names.grid, () => JSON.stringify(scenario)));
    } catch (error) {
      const named = (pointer) => pointer.replace(/^\/files\/(\w+)/, (whole, part) => names[part] ?? whole);
      const faults = error.faults?.map((fault) => ({
        ...fault,
        pointer: named(fault.pointer) || "the files together",
      }));
      shown = refusal("The scenario", { faults, message: error.message });
    }
    if (turn === reading) show(shown);
  }

  const run = (name) => start(name, () => api.file(path`examples/${name}`, { signal }));
  const examples = el("div", { class: "controls" });
  const listExamples = async () => {
    const { items } = await api.get("examples", { signal });
    setChildren(
      examples,
      items.map(({ name }) => button(`Run ${name}`, () => run(name), { class: "primary" })),
    );
    return "done";
  };
  poll(listExamples, { signal, seconds: 2, place: examples });

  const about = "Small feeders with stations, roads and made-up traffic.";
  setChildren(
    place,
    heading(title, "Get station powers that the grid can carry, and the redirections that make them work."),
    el(
      "div",
      { class: "cards" },
      card({ title: "Run an example", about, span: "half" }, examples),
      uploadCard(start),
      filesCard({ onRead: readFiles, onChange: forgetFiles }),
    ),
    outcome,
  );
}
