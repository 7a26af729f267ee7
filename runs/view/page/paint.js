// The layers of the map. Each takes a drawing: the canvas's context, the camera, a frame, and each agent's pixels.

import { ink } from "./colours.js";
import { metres, round } from "./format.js";
import { agentName } from "./names.js";
import { groupOf, holding, state } from "./state.js";

const TURN = 2 * Math.PI;
const MOST_LINKS = 20_000;
const SHADES = 10;
/** How strongly air that is always busy is tinted. */
export const BUSIEST = 0.36;

function stroke(pen, colour, width, alpha, trace, dash = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, globalAlpha: alpha });
  pen.setLineDash(dash);
  pen.beginPath();
  trace();
  pen.stroke();
}

function paint(pen, colour, alpha, trace) {
  Object.assign(pen, { fillStyle: colour, globalAlpha: alpha });
  pen.beginPath();
  trace();
  pen.fill();
}

function circle(pen, x, y, radius) {
  pen.moveTo(x + radius, y);
  pen.arc(x, y, radius, 0, TURN);
}

function line({ pen, x, y }, a, b) {
  pen.moveTo(x[a], y[a]);
  pen.lineTo(x[b], y[b]);
}

function polygon(pen, points) {
  points.forEach((point, place) => (place ? pen.lineTo(...point) : pen.moveTo(...point)));
  pen.closePath();
}

export function background(drawing) {
  const { pen, camera } = drawing;
  const { area, ties } = state.run;
  if (!area) {
    stroke(pen, ink("link"), 0.7, 0.24, () => ties.forEach((a, place) => place % 2 || line(drawing, a, ties[place + 1])));
    return;
  }
  const step = round(60 / camera.scale);
  const size = step * camera.scale;
  stroke(pen, ink("line"), 1, 0.45, () => {
    for (let x = camera.x(0) % size; x < camera.width; x += size) pen.rect(Math.round(x) + 0.5, -1, 0, camera.height + 2);
    for (let y = camera.y(0) % size; y < camera.height; y += size) pen.rect(-1, Math.round(y) + 0.5, camera.width + 2, 0);
  });
  const bottom = camera.height - 12;
  stroke(pen, ink("dim"), 2, 1, () => pen.rect(14, bottom, size, 0.01));
  Object.assign(pen, { fillStyle: ink("dim"), textAlign: "left" });
  pen.fillText(metres(step), 14, bottom - 7);
}

/** Shade the ground around each device by the share of the time for which it senses the air busy. Return those shares. */
export function busyAir({ pen, camera, frame, x, y, seen }) {
  const { air } = frame.chunk;
  const shares = new Map(holding(air, frame.t).map((place) => [air.agent[place], air.busy[place]]));
  const radius = state.run.range ? Math.max(6, 0.6 * state.run.range * camera.scale) : 18;
  const shown = [...shares].filter(([agent]) => seen[agent]);
  // Each shade is opaque and covers the lighter ones, so that overlapping discs do not add up.
  for (let shade = 1; shade <= SHADES; shade++) {
    const agents = shown.filter(([, share]) => Math.round(share * SHADES) === shade);
    const trace = () => agents.forEach(([agent]) => circle(pen, x[agent], y[agent], radius));
    paint(pen, ink("map"), 1, trace);
    paint(pen, ink("failed"), (BUSIEST * shade) / SHADES, trace);
  }
  return shares;
}

/** A device belongs to the nearest station in range, so a cell is a Voronoi region cut to its station's range. */
export function coverage({ pen, camera, frame, x, y }) {
  const { area } = state.run;
  const stations = frame.roles.flatMap((role, agent) => (role === "base_station" && frame.present[agent] ? [agent] : []));
  if (!area || stations.length > 400) return;
  const [left, right, top, bottom] = [camera.x(0), camera.x(area[0]), camera.y(area[1]), camera.y(0)];
  const reach = (station) => (groupOf(station).range ?? Infinity) * camera.scale;
  const alike = stations.every((station) => reach(station) === reach(stations[0]));
  for (const station of stations) {
    let cell = [[left, top], [right, top], [right, bottom], [left, bottom]];
    // Where ranges differ, a far station may serve what a near one cannot reach, so whole discs are drawn.
    for (const other of alike ? stations : []) if (other !== station) cell = nearer(cell, x, y, station, other);
    // Every dash is worked out, seen or not, so a line far longer than the screen is drawn solid.
    const outline = (trace, length) => stroke(pen, ink("base_station"), 1.6, 0.3, trace, length < 5000 ? [2, 6] : []);
    const within = (clip, draw) => {
      pen.save();
      pen.beginPath();
      clip?.();
      if (clip) pen.clip();
      draw();
      pen.restore();
    };
    const region = () => polygon(pen, cell);
    const disc = reach(station) < Infinity ? () => circle(pen, x[station], y[station], reach(station)) : null;
    within(disc, () => {
      paint(pen, ink("accent"), 0.055, region);
      outline(region, right - left + bottom - top);
    });
    if (disc) within(region, () => outline(disc, 3 * reach(station)));
  }
}

/** Return the part of a convex polygon that is nearer to agent `a` than to `b`. */
function nearer(points, x, y, a, b) {
  const side = ([px, py]) => (px - (x[a] + x[b]) / 2) * (x[b] - x[a]) + (py - (y[a] + y[b]) / 2) * (y[b] - y[a]);
  return points.flatMap((point, place) => {
    const next = points[(place + 1) % points.length];
    const [here, there] = [side(point), side(next)];
    const crossing = point.map((start, axis) => start + ((next[axis] - start) * here) / (here - there));
    return [...(here <= 0 ? [point] : []), ...(here * there < 0 ? [crossing] : [])];
  });
}

/** Draw the links, unless those in view are too many to tell apart. Return whether they were drawn. */
export function links(drawing) {
  const { pen, frame, seen } = drawing;
  const { a, b } = frame.chunk.links;
  const shown = frame.links.filter((place) => seen[a[place]] || seen[b[place]]);
  if (shown.length > MOST_LINKS) return false;
  const [colour, width] = state.run.area ? [ink("link"), 1] : [ink("accent"), 2.4];
  const alpha = Math.max(0.2, Math.min(state.run.area ? 0.6 : 0.95, 16 / Math.sqrt(shown.length)));
  // One path of many crossing lines is far slower to draw than many short paths.
  for (let first = 0; first < shown.length; first += 50) {
    stroke(pen, colour, width, alpha, () => shown.slice(first, first + 50).forEach((place) => line(drawing, a[place], b[place])));
  }
  return true;
}

/** Draw the transfers on the air, and return how many they are. In play, one that has ended fades, or most would be missed. */
export function transfers(drawing, visible) {
  const { pen, frame, x, y, size } = drawing;
  const { time, until, sender, receiver, file, broken } = frame.chunk.transfers;
  const fade = state.playing ? Math.min(0.3 * state.speed, state.run.chunk / 8) : 0;
  const shown = time.flatMap((start, place) => (start <= frame.t && frame.t < until[place] + fade ? [place] : []));
  const crowding = Math.min(1, 6 / Math.sqrt(shown.length));
  for (const place of visible ? shown : []) {
    const [a, b] = [sender[place], receiver[place]];
    const cellular = frame.roles[a] === "base_station";
    const over = frame.t >= until[place];
    const other = state.held && String(file[place]) !== state.file;
    const alpha = (over ? 1 - (frame.t - until[place]) / fade : 1) * (other ? 0.75 : 1);
    const colour = ink(over && broken[place] ? "failed" : cellular ? "base_station" : "peer");
    stroke(pen, colour, cellular ? 1.2 : 2.6, alpha * (cellular ? 0.8 * crowding : 1), () => line(drawing, a, b));
    if (over) continue;
    const done = (frame.t - time[place]) / (until[place] - time[place]);
    const at = [x[a] + done * (x[b] - x[a]), y[a] + done * (y[b] - y[a])];
    paint(pen, colour, 0.25 * alpha, () => circle(pen, ...at, 1.7 * size));
    paint(pen, colour, alpha, () => circle(pen, ...at, 0.7 * size));
  }
  // An unfinished run has not yet written how long these will take.
  const { open } = frame.chunk;
  const going = open.time.flatMap((start, place) => (start <= frame.t ? [[open.sender[place], open.receiver[place]]] : []));
  for (const [a, b] of visible ? going : []) {
    const cellular = frame.roles[a] === "base_station";
    stroke(pen, ink(cellular ? "base_station" : "peer"), cellular ? 1.2 : 2.6, cellular ? 0.8 * crowding : 1, () => line(drawing, a, b));
  }
  return shown.filter((place) => frame.t < until[place]).length + going.length;
}

/** Ring the agents that a fault names at this moment. */
export function faults({ pen, frame, x, y, size }) {
  const active = state.run.faults.filter(({ start, end }) => (start ?? 0) <= frame.t && frame.t < (end ?? Infinity));
  for (const agent of new Set(active.flatMap((fault) => fault.agents ?? fault.link ?? []))) {
    stroke(pen, ink("failed"), 2, 1, () => circle(pen, x[agent], y[agent], frame.roles[agent] === "base_station" ? 27 : 1.8 * size + 2), [3, 3]);
  }
}

const SHAPES = {
  ue: (pen, x, y, r) => circle(pen, x, y, r),
  important_user: (pen, x, y, r) => polygon(pen, [[x, y - 1.6 * r], [x + 1.6 * r, y], [x, y + 1.6 * r], [x - 1.6 * r, y]]),
  base_station: (pen, x, y) => polygon(pen, [[x, y - 16], [x + 14, y + 9], [x - 14, y + 9]]),
  helper: (pen, x, y, r) => pen.roundRect(x - 1.4 * r, y - 1.4 * r, 2.8 * r, 2.8 * r, r / 3),
};

export function agents({ pen, frame, x, y, seen, size }, colours, holders) {
  const here = (agent) => seen[agent] && frame.present[agent];
  for (const agent of holders ?? []) {
    const radius = frame.roles[agent] === "base_station" ? 20 : 2.3 * size;
    if (!here(agent)) continue;
    paint(pen, ink("holder"), 0.16, () => circle(pen, x[agent], y[agent], radius));
    stroke(pen, ink("holder"), Math.min(1.4, size / 3), 0.95, () => circle(pen, x[agent], y[agent], radius));
  }
  let last = null;
  for (const [role, shape] of Object.entries(SHAPES)) {
    frame.roles.forEach((own, agent) => {
      if (own !== role || !seen[agent]) return;
      const trace = () => shape(pen, x[agent], y[agent], size);
      if (!frame.present[agent]) return stroke(pen, ink("faint"), 1, 0.8, trace);
      if (size < 1.6 && role === "ue") {
        // Too small for its shape to show, and a rectangle is drawn several times faster.
        if (last !== colours[agent]) pen.fillStyle = last = colours[agent];
        pen.globalAlpha = 1;
        return pen.fillRect(x[agent] - size, y[agent] - size, 2 * size, 2 * size);
      }
      if (size > 2.5) stroke(pen, ink("map"), 2.5, 0.9, trace);
      paint(pen, colours[agent], 1, trace);
    });
  }
}

/** Mark the chosen agent, its range, and how its beliefs differ from its links. */
export function selection(drawing, agent) {
  const { pen, camera, frame, x, y, size } = drawing;
  if (state.run.range && frame.roles[agent] !== "base_station") {
    const range = () => circle(pen, x[agent], y[agent], (groupOf(agent).range ?? state.run.range) * camera.scale);
    paint(pen, ink("accent"), 0.1, range);
    stroke(pen, ink("accent"), 1, 0.7, range);
  }
  for (const [kind, colour, dash] of [["known", "accent"], ["stale", "failed", [4, 3]], ["unknown", "unknown", [2, 3]]]) {
    stroke(pen, ink(colour), 1.6, 0.95, () => state.belief?.[kind].forEach((peer) => line(drawing, agent, peer)), dash);
  }
  const radius = frame.roles[agent] === "base_station" ? 23 : 2.3 * size + 3;
  stroke(pen, ink("text"), 2, 1, () => circle(pen, x[agent], y[agent], radius));
}

/** Draw the messages of a chain of causes as arcs, so that a reply does not hide its question. */
export function causePath({ pen, x, y }, pairs) {
  for (const [a, b] of pairs) {
    const bend = [(x[a] + x[b]) / 2 + (y[b] - y[a]) / 5, (y[a] + y[b]) / 2 - (x[b] - x[a]) / 5];
    stroke(pen, ink("cause"), 2, 0.9, () => {
      pen.moveTo(x[a], y[a]);
      pen.quadraticCurveTo(...bend, x[b], y[b]);
    });
  }
}

export function names({ pen, x, y, size }, named) {
  Object.assign(pen, { textAlign: "center", lineJoin: "round", globalAlpha: 1, lineWidth: 4 });
  Object.assign(pen, { strokeStyle: ink("map"), fillStyle: ink("text") });
  pen.setLineDash([]);
  for (const agent of named) {
    const at = [agentName(agent), x[agent], y[agent] - (String(agent) === state.agent ? 2.3 * size + 8 : size + 7)];
    pen.strokeText(...at);
    pen.fillText(...at);
  }
}
