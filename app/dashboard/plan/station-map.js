// Redirections as arrows between stations. A small network is drawn whole, over its roads. In a large one the arrows
// would be specks, so the busiest groups of stations that trade vehicles get a tile each.

import { shortened } from "../charts/chart.js";
import { quiet, svg } from "../lib/dom.js";
import { count, largest, number, smallest, sum } from "../lib/format.js";
import { layOutRoads } from "./road-layout.js";

const MOST_STATIONS_DRAWN_WHOLE = 60;
const MOST_TILES = 6;
const PIXELS_A_LETTER = 8;
const PIXELS_FOR_A_LABEL = 3500; // of area, for each station
const MARGIN = 28;
const KM_A_DEGREE = 111.2;

/** Vehicles by pair of stations, the smallest flow first. */
function flowsOf(shifts) {
  const byPair = Map.groupBy(shifts, (shift) => JSON.stringify([shift.from_station, shift.to_station]));
  const flows = [...byPair.values()].map((group) => ({
    from_node: group[0].from_station,
    to_node: group[0].to_station,
    km: group[0].km,
    vehicles: sum(group.map((shift) => shift.vehicles)),
  }));
  return flows.sort((a, b) => a.vehicles - b.vehicles);
}

const ends = (links) => new Set(links.flatMap((link) => [link.from_node, link.to_node]));

/** The flows, split into groups that share no station, the busiest group first. */
function groupsOf(flows) {
  const joinedTo = new Map();
  const head = (id) => {
    while (joinedTo.has(id)) id = joinedTo.get(id);
    return id;
  };
  for (const flow of flows) {
    const [from, to] = [head(flow.from_node), head(flow.to_node)];
    if (from !== to) joinedTo.set(from, to);
  }
  const vehicles = (group) => sum(group.map((flow) => flow.vehicles));
  return [...Map.groupBy(flows, (flow) => head(flow.from_node)).values()].sort((a, b) => vehicles(b) - vehicles(a));
}

/** From km to pixels, so that the points fill the box. */
function projection(points, { left, top, width, height }) {
  const [x, y] = ["x", "y"].map((name) => {
    const values = points.map((point) => point[name]);
    return { middle: (smallest(values) + largest(values)) / 2, size: largest(values) - smallest(values) || 1e-6 };
  });
  const scale = Math.min((width - 2 * MARGIN) / x.size, (height - 2 * MARGIN) / y.size);
  return (point) => ({
    x: left + width / 2 + (point.x - x.middle) * scale,
    y: top + height / 2 + (point.y - y.middle) * scale,
  });
}

/** It bends to its right, so that the two directions between a pair lie apart. */
function arrow(from, to, thickness, clearance) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const bend = { x: from.x + dx / 2 - dy / 6, y: from.y + dy / 2 + dx / 6 };
  const reach = Math.hypot(to.x - bend.x, to.y - bend.y) || 1;
  const [ux, uy] = [(to.x - bend.x) / reach, (to.y - bend.y) / reach];
  const back = (by, aside = 0) => `${to.x - ux * by - uy * aside} ${to.y - uy * by + ux * aside}`;
  const head = Math.min(6 + 1.6 * thickness, 0.9 * reach);
  const shaft = `M${from.x} ${from.y}Q${bend.x} ${bend.y} ${back(clearance + head - 1)}`;
  return [
    svg("path", { d: shaft, "stroke-width": thickness }),
    svg("polygon", { points: [back(clearance), back(clearance + head, head / 2), back(clearance + head, -head / 2)] }),
  ];
}

/** Above or below a station: on the side from which its arrows keep further away. */
function label(text, { x, y }, partners, radius, box) {
  const slopes = partners.map((point) => (point.y - y) / (Math.hypot(point.x - x, point.y - y) || 1));
  const half = (text.length * PIXELS_A_LETTER) / 2;
  const inside = Math.min(Math.max(x, box.left + half), box.left + box.width - half);
  const isBelow = smallest(slopes) + largest(slopes) < 0;
  return svg("text", { x: inside, y: isBelow ? y + radius + 14 : y - radius - 5 }, text);
}

/** A round distance, of at most a quarter of the box's width, in its lower left corner. */
function scaleBar(project, { left, top, width, height }) {
  const pixelsAKm = project({ x: 1, y: 0 }).x - project({ x: 0, y: 0 }).x;
  const longest = width / 4 / pixelsAKm;
  const decade = 10 ** Math.floor(Math.log10(longest));
  const length = decade * [5, 2, 1].find((step) => step * decade <= longest || step === 1);
  const [x, y, pixels] = [left + 12, top + height - 8, length * pixelsAKm];
  const words = length < 1 ? `${number(1000 * length)} m` : `${number(length)} km`;
  const bar = svg("path", { d: `M${x} ${y - 4}v4h${pixels}v-4` });
  return length >= 0.001 && svg("g", { class: "scale" }, bar, svg("text", { x: x + pixels / 2, y: y - 5 }, words));
}

function scene({ positions, roads, stationIds, flows }, box, { most, onPick, isMap }) {
  const project = projection(
    stationIds.map((id) => positions.get(id)),
    box,
  );
  const at = (id) => project(positions.get(id));
  const area = (box.width * box.height) / stationIds.length;
  const [radius, thickest] = area > 2 * PIXELS_FOR_A_LABEL ? [6, 7] : [3.5, 4];
  const involved = ends(flows);
  const partners = (id) => [...ends(flows.filter((flow) => flow.from_node === id || flow.to_node === id))].map(at);

  const road = ({ from_node: a, to_node: b }) => `M${at(a).x} ${at(a).y}L${at(b).x} ${at(b).y}`;
  const flow = ({ from_node: from, to_node: to, vehicles }) =>
    svg(
      "g",
      { class: "flow" },
      svg("title", {}, `${from} → ${to}: ${count(vehicles, "vehicle")}`),
      arrow(at(from), at(to), 1 + ((thickest - 1) * vehicles) / most, radius + 1),
    );
  const station = (id) =>
    svg(
      "g",
      { class: `station ${involved.has(id) ? "involved" : ""}`, onclick: () => onPick(id) },
      svg("title", {}, id),
      svg("circle", { cx: at(id).x, cy: at(id).y, r: radius }),
      area > PIXELS_FOR_A_LABEL && label(shortened(id, 10), at(id), partners(id), radius, box),
    );
  return [
    svg("path", { class: "roads", d: roads.map(road).join("") }),
    isMap && scaleBar(project, box),
    flows.map(flow),
    stationIds.map(station),
  ];
}

function tiles(parts, width, height) {
  const columns = Math.min(Math.ceil(Math.sqrt(parts)), Math.max(Math.floor(width / 170), 1));
  const size = { width: width / columns, height: height / Math.ceil(parts / columns) };
  const corner = (i) => ({ left: (i % columns) * size.width, top: Math.floor(i / columns) * size.height });
  return Array.from({ length: parts }, (_, i) => ({ ...corner(i), ...size }));
}

/** Each station's { x, y } in km, from its own coordinates or its bus's. Null unless all have some. */
export function mapPositions({ stations = [], buses = [] }) {
  const busOf = new Map(buses.map((bus) => [bus.id, bus]));
  const places = stations.map((station) => (station.lat == null ? busOf.get(station.bus) : station));
  if (!places.length || places.some((place) => place?.lat == null)) return null;
  const [first] = places;
  const degreesEast = (place) => ((place.lon - first.lon + 540) % 360) - 180;
  const narrowing = Math.cos((first.lat * Math.PI) / 180);
  const point = (place) => ({ x: degreesEast(place) * narrowing * KM_A_DEGREE, y: -place.lat * KM_A_DEGREE });
  return new Map(stations.map((station, i) => [station.id, point(places[i])]));
}

/** A function that draws some of the grid's shifts at a size. A click on a station gives its id to `onPick`. */
export function stationMap(grid, onPick) {
  const { stations = [], roads: allRoads = [] } = grid;
  const mapped = mapPositions(grid);
  const positions = stations.length <= MOST_STATIONS_DRAWN_WHOLE && (mapped ?? layOutRoads(allRoads));
  // A matrix of drives has a road for every pair, and on a map a junction has no place.
  const roads =
    positions && allRoads.filter((road) => !road.direct && [...ends([road])].every((id) => positions.has(id)));
  const stationIds = positions && stations.map((station) => station.id).filter((id) => positions.has(id));
  const alone = (flows) => ({
    positions: mapped ?? layOutRoads(flows),
    roads: [],
    stationIds: [...ends(flows)],
    flows,
  });

  return (shifts, width, height) => {
    const flows = flowsOf(shifts);
    const whole = positions && [...ends(flows)].every((id) => positions.has(id));
    const groups = whole ? [] : groupsOf(flows);
    const parts = whole ? [{ positions, roads, stationIds, flows }] : groups.slice(0, MOST_TILES).map(alone);
    const boxes = tiles(parts.length, width, height);
    const style = { most: Math.max(flows.at(-1)?.vehicles ?? 0, 5), onPick, isMap: Boolean(mapped) };
    const label = "Arrows between stations. The table has the same redirections.";
    const scenes = parts.map((part, i) => scene(part, boxes[i], style));
    const left = `The ${MOST_TILES} busiest of ${groups.length} groups of stations. Choose a station to see another.`;
    return [
      svg("svg", { width, height, role: "img", "aria-label": label }, scenes),
      groups.length > MOST_TILES && quiet(left),
    ];
  };
}
