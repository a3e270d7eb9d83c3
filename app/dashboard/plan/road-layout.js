// For stations without coordinates. This places them so that straight lines come close to the distances by road:
// pair after pair is moved towards its distance, in ever smaller steps (stochastic descent on the stress).

import { sum } from "../lib/format.js";

const MOST_PAIRS = 160_000; // beyond it, distances are taken from a sample of the nodes only
const PASSES = 20;

/** Numbers from 0 to 1, the same ones each time, so that a map does not move between plans. */
function seededRandom(state = 1) {
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

function distancesFrom(source, neighbours) {
  const km = new Float64Array(neighbours.length).fill(Infinity);
  km[source] = 0;
  const waiting = new Set([source]); // a Set's iterator also visits what is added on the way
  for (const node of waiting) {
    waiting.delete(node);
    for (const [next, length] of neighbours[node]) {
      if (km[node] + length >= km[next]) continue;
      km[next] = km[node] + length;
      waiting.add(next);
    }
  }
  return km;
}

/** [node, node, km] for each road and for pairs further apart. Nodes with no road between them are kept apart. */
function pairsToFit(count, edges, random) {
  const neighbours = Array.from({ length: count }, () => []);
  for (const [a, b, km] of edges) {
    neighbours[a].push([b, km]);
    neighbours[b].push([a, km]);
  }
  const stride = Math.ceil(count ** 2 / MOST_PAIRS);
  const pairs = [...edges];
  for (let a = 0; a < count; a += stride) {
    distancesFrom(a, neighbours).forEach((km, b) => (b > a || b % stride) && pairs.push([a, b, km]));
  }
  const furthest = pairs.reduce((most, [, , km]) => (km < Infinity ? Math.max(most, km) : most), 0);
  const keyed = pairs.map(([a, b, km]) => [a, b, Math.min(km, furthest), random()]);
  return { pairs: keyed.sort((p, q) => p[3] - q[3]), furthest };
}

/** Turns the points about their centre until their long axis lies across. */
function turnedWide(xs, ys) {
  const mean = (values) => sum(values) / values.length;
  const less = (values, centre) => values.map((value) => value - centre);
  const [x, y] = [less(xs, mean(xs)), less(ys, mean(ys))];
  const moment = (u, v) => mean(u.map((value, i) => value * v[i]));
  const angle = Math.atan2(2 * moment(x, y), moment(x, x) - moment(y, y)) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return x.map((_, i) => ({ x: x[i] * cos + y[i] * sin, y: y[i] * cos - x[i] * sin }));
}

/** A Map from each node of the roads to its { x, y } in km. */
export function layOutRoads(roads) {
  const names = [...new Set(roads.flatMap((road) => [road.from_node, road.to_node]))];
  const index = new Map(names.map((name, i) => [name, i]));
  const typical = roads.map((road) => road.km).sort((a, b) => a - b)[roads.length >> 1] || 1;
  const shortest = typical / 2; // so that stations next door to each other can be told apart
  const edges = roads.map((road) => [index.get(road.from_node), index.get(road.to_node), Math.max(road.km, shortest)]);
  const random = seededRandom();
  const { pairs, furthest } = pairsToFit(names.length, edges, random);
  const [x, y] = [names.map(random), names.map(random)];
  const [first, last] = [furthest ** 2, 0.05 * shortest ** 2];
  for (let pass = 0; pass < PASSES; pass++) {
    const rate = first * (last / first) ** (pass / (PASSES - 1));
    for (const [a, b, km] of pairs) {
      const [dx, dy] = [x[a] - x[b], y[a] - y[b]];
      const apart = Math.sqrt(dx * dx + dy * dy) || 1;
      const pull = (Math.min(rate / km ** 2, 1) * (apart - km)) / (2 * apart);
      x[a] -= pull * dx;
      y[a] -= pull * dy;
      x[b] += pull * dx;
      y[b] += pull * dy;
    }
  }
  return new Map(turnedWide(x, y).map((point, i) => [names[i], point]));
}
