// The world at a moment, from the chunks of time that the server sends.

import { ask } from "./api.js";
import { holding, on, set, state } from "./state.js";

const KEPT = 8;
let chunks = new Map();
let stale = [];
let loading = false;
let roles = [];

on(["run"], () => {
  // A live run's old chunks are shown until the new ones come, or the map would blink.
  const fits = roles.length === state.run?.agents;
  stale = fits ? [...chunks.values(), ...stale].slice(0, KEPT) : [];
  chunks = Object.assign(new Map(), { agents: state.run?.agents });
  roles = state.run?.groups.flatMap((group) => Array(group.count).fill(group.role)) ?? [];
});

async function load(index) {
  if (loading || chunks.has(index)) return;
  const into = chunks;
  loading = true;
  try {
    into.set(index, await ask("chunk", { index }));
  } catch (error) {
    into.set(index, {});
    set({ lastError: error.message, playing: false });
  }
  // News came meanwhile. With a slow server it always does, so the answer must still count.
  if (into !== chunks && into.agents === chunks.agents) stale = [into.get(index), ...stale].slice(0, KEPT);
  if (into.size > KEPT) into.delete(into.keys().next().value);
  loading = false;
  set({ chunk: {} });
}

/** Return the chunk of a moment if it is here. If not, it is sent for, and `state.chunk` changes when it comes. */
export function chunkAt(t) {
  const { run } = state;
  const chunk = find(t);
  const next = (Math.floor(t / run.chunk) + 1) * run.chunk;
  if (state.playing && next <= run.reached) find(next + run.chunk / 1e6);
  return chunk;
}

function find(t) {
  const { run } = state;
  const index = Math.floor(Math.min(t, run.reached) / run.chunk);
  // A chunk of a live run knows nothing beyond the moment that the run had reached.
  const found = [chunks.get(index), ...stale].find((chunk) => chunk?.start <= t && t <= Math.min(chunk.end, chunk.reached));
  // While a live run plays, renewing a chunk that will do would keep the server from the one that is needed next.
  if (!(found && state.playing && run.status === "live")) load(index);
  return found;
}

export function frameAt(t) {
  const chunk = chunkAt(t);
  if (!chunk) return null;
  const present = new Uint8Array(state.run.agents).fill(chunk.presence ? 0 : 1);
  if (chunk.presence) for (const place of holding(chunk.presence, t)) present[chunk.presence.agent[place]] = 1;
  const now = roles.slice();
  for (const place of holding(chunk.roles, t)) now[chunk.roles.agent[place]] = chunk.roles.detail[place];
  return { t, chunk, present, roles: now, xy: positions(chunk.snapshots, t), links: holding(chunk.links, t) };
}

/** Agents move in steps of a tick. They glide here, so that the eye can follow one. */
function positions(snapshots, t) {
  const place = Math.max(0, snapshots.findLastIndex((snapshot) => snapshot.time <= t));
  const [from, to] = [snapshots[place], snapshots[place + 1] ?? snapshots[place]];
  const start = Math.max(from.time, to.time - state.run.tick);
  const share = to.time > start ? Math.max(0, (t - start) / (to.time - start)) : 0;
  return Float64Array.from(from.xy, (here, axis) => (here === null ? NaN : here + share * ((to.xy[axis] ?? here) - here)));
}
