// The feeder as a tree at the chosen time. A bus is picked by pointer, arrow keys or name, and a branch zoomed into.

import { legend } from "../charts/chart.js";
import { rampLegend } from "../charts/ramp.js";
import { api, path } from "../lib/api.js";
import { button, card, el, facts, notice, problemNotice, setChildren, whenResized } from "../lib/dom.js";
import { largest, percent, pu } from "../lib/format.js";
import { bandPosition, fit, paintFeeder } from "./feeder-drawing.js";
import { buildTree, layOutTree } from "./tree.js";

const NO_VALUES = { voltage_pu: [], loading_percent: [] };
const ZOOM = 4;

/** One element's value on each of its phases. Nothing in a balanced plan. */
function onEachPhase(byPhase, index, format) {
  const present = Object.entries(byPhase ?? {}).filter(([, values]) => values[index] != null);
  return present.map(([phase, values]) => `${phase}\u00a0${format(values[index])}`).join(", ");
}

function describe(node, values, note) {
  const feeding = node.branches.map(({ kind, id, index }) => {
    const loading = values.loading_percent[index];
    const phases = onEachPhase(values.phase_loading_percent, index, percent);
    return [`Fed by ${kind}`, loading == null ? id : `${id}, ${percent(loading)} loaded${phases && ` (${phases})`}`];
  });
  const voltage = values.voltage_pu[node.index];
  return facts([
    [note, node.name ? `${node.id} (${node.name})` : node.id],
    ["Voltage", voltage === null ? "Collapse" : onEachPhase(values.phase_voltage_pu, node.index, pu) || pu(voltage)],
    ["Allowed", `${pu(node.v_min_pu)} to ${pu(node.v_max_pu)}`],
    ...feeding,
    node.stations.length > 0 && ["Stations", node.stations.join(", ")],
  ]);
}

/** A slot's values, where each bus's voltage is that of its phase nearest to a limit. */
function withWorstPhases(values, tree) {
  if (!values.phase_voltage_pu) return values;
  const voltage_pu = [];
  for (const node of tree.byId.values()) {
    const phases = Object.values(values.phase_voltage_pu).map((voltages) => voltages[node.index]);
    const present = phases.filter((voltage) => voltage != null);
    voltage_pu[node.index] = least(present, (voltage) => -Math.abs(bandPosition(node, voltage)));
  }
  return { ...values, voltage_pu };
}

/** The node for which `measure` is least. */
function least(nodes, measure) {
  let [best, value] = [null, Infinity];
  for (const node of nodes) if (!best || measure(node) < value) [best, value] = [node, measure(node)];
  return best;
}

function neighbour(node, key, roots) {
  const siblings = node.parent?.children ?? roots;
  const sibling = (by) => siblings[(siblings.indexOf(node) + by + siblings.length) % siblings.length];
  return {
    ArrowLeft: node.parent ?? node,
    ArrowRight: node.children[0] ?? node,
    ArrowUp: sibling(-1),
    ArrowDown: sibling(1),
  }[key];
}

/** Calls `show` with the chosen slot's values. One request is under way at a time, however fast the slider moves. */
function followSlot({ job, state, timeline, signal }, show, problem) {
  let [busy, shown] = [false, null];
  const read = async () => {
    if (busy || shown === timeline.slot) return;
    busy = true;
    try {
      const values = await api.get(path`jobs/${job.id}/grid-state`, { query: { slot: timeline.slot }, signal });
      shown = values.slot;
      const collapsed = state.collapsed_slots.includes(shown);
      setChildren(
        problem,
        collapsed && notice("bad", "The voltage collapses at this time.", "There is nothing to shade."),
      );
      show(values);
    } catch (error) {
      if (signal.aborted) return;
      shown = null;
      setChildren(problem, problemNotice(error));
      show(NO_VALUES);
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
    busy = false;
    read();
  };
  timeline.watch(read, signal);
}

function finder(tree, choose) {
  // Imported grids number each kind of element from 0, so "line 3" tells it from bus 3 and transformer 3.
  const both = (kind, id) => [id, `${kind} ${id}`, `${kind[0].toUpperCase()}${kind.slice(1)} ${id}`];
  const names = (node) => [
    node.name,
    ...both("bus", node.id),
    ...node.stations.flatMap((id) => both("station", id)),
    ...node.branches.flatMap(({ kind, id }) => both(kind, id)),
  ];
  const find = (text) => tree.byId.get(text) ?? [...tree.byId.values()].find((node) => names(node).includes(text));
  const onchange = () => {
    const node = find(input.value) ?? find(input.value.trim());
    input.setCustomValidity(node || !input.value ? "" : "No bus, branch or station has this name.");
    if (input.reportValidity() && node) choose(node);
  };
  const name = "Bus, branch or station";
  const input = el("input", {
    id: "find-bus",
    type: "search",
    placeholder: name,
    "aria-label": `Find: ${name}`,
    onchange,
  });
  return input;
}

export function feederCard(plan) {
  const { state, memory, signal } = plan;
  const tree = buildTree(state, plan.grid);
  const label = "Feeder. Arrow keys move from bus to bus, Enter zooms in and Escape zooms out.";
  const canvas = el("canvas", { id: "feeder", tabindex: 0, role: "application", "aria-label": label });
  const frame = el("div", { class: "feeder" }, canvas);
  const [reading, problem] = [el("div", { class: "reading", "aria-live": "polite" }), el("div")];
  let [values, places, drawing] = [NO_VALUES];

  const picked = () => tree.byId.get(memory.bus);
  const strain = (node) => -Math.abs(bandPosition(node, values.voltage_pu[node.index]));
  const chosen = () => (places.has(picked()) ? picked() : least(places.keys(), strain));

  function paint() {
    const node = chosen();
    if (drawing) paintFeeder(canvas, drawing, values, node);
    setChildren(reading, describe(node, values, node === picked() ? "Bus" : "Bus nearest its limit"));
  }

  function resize() {
    const { clientWidth: width, clientHeight: height } = frame;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    drawing = width ? fit(places, width, height) : null;
    paint();
  }

  function zoomTo(root) {
    memory.root = root?.id;
    places = layOutTree(root ? [root] : tree.roots);
    resize();
  }

  function choose(node) {
    memory.bus = node.id;
    if (places.has(node)) paint();
    else zoomTo(node.children.includes(tree.byId.get(memory.root)) ? node : null);
  }

  /** To the largest part that holds the chosen bus and is a few times smaller than what is in view. */
  function zoomIn() {
    const node = chosen();
    let root = node.children.length ? node : (node.parent ?? node);
    while (root.parent && root.parent.size <= places.size / ZOOM) root = root.parent;
    memory.bus = node.id;
    zoomTo(root);
  }

  canvas.addEventListener("click", ({ offsetX, offsetY }) => {
    const { points } = drawing;
    choose(least(points.keys(), (node) => Math.hypot(points.get(node).x - offsetX, points.get(node).y - offsetY)));
  });
  canvas.addEventListener("dblclick", zoomIn);
  canvas.addEventListener("keydown", (event) => {
    const next = neighbour(chosen(), event.key, tree.roots);
    if (next) choose(next);
    else if (event.key === "Enter") zoomIn();
    else if (event.key === "Escape") zoomTo(null);
    else return;
    event.preventDefault();
  });

  zoomTo(tree.byId.get(memory.root));
  const rows = 1 + largest([...layOutTree(tree.roots).values()].map((place) => place.row));
  frame.style.height = `${Math.min(Math.max(56 * rows, 160), 560)}px`;
  whenResized(frame, signal, resize);
  const show = (read) => {
    values = withWorstPhases(read, tree);
    paint();
  };
  followSlot(plan, show, problem);

  const controls = [
    finder(tree, choose),
    button("Zoom in", zoomIn, { id: "zoom-in" }),
    button("Whole grid", () => zoomTo(null), { id: "whole-grid" }),
  ];
  const about = "At the chosen time. Buses are shaded by voltage; branches are shaded and widened by loading.";
  const marks = ["● Bus", "■ With a station", "▼▲ At a voltage limit", "✕ Beyond a limit"];
  const key = legend(
    rampLegend("stress", "Mid-band, unloaded", "At a limit"),
    marks.map((mark) => el("li", {}, mark)),
  );
  return card({ title: "Feeder", about, controls }, problem, frame, key, reading);
}
