// The world at a moment, from the reels that the server cuts.

import { ask } from "./api.js";
import { holding, on, set, state } from "./state.js";

const KEPT = 8;
let reels = new Map();
let stale = [];
let loading = false;
let roles = [];

on(["run"], () => {
  // A live run's old reels are shown until the new ones come, or the map would blink.
  const fits = roles.length === state.run?.agents;
  stale = fits ? [...reels.values(), ...stale].slice(0, KEPT) : [];
  reels = new Map();
  roles = state.run?.groups.flatMap((group) => Array(group.count).fill(group.role)) ?? [];
});

async function load(index) {
  if (loading || reels.has(index)) return;
  const into = reels;
  loading = true;
  try {
    into.set(index, await ask("reel", { index }));
  } catch (error) {
    into.set(index, {});
    set({ trouble: error.message, playing: false });
  }
  if (into.size > KEPT) into.delete(into.keys().next().value);
  loading = false;
  set({ reel: {} });
}

/** Return the reel of a moment if it is here. If not, it is sent for, and `state.reel` changes when it comes. */
export function reelAt(t) {
  const { run } = state;
  const index = Math.floor(Math.min(t, run.reached) / run.reel);
  load(index);
  if (state.playing && (index + 1) * run.reel <= run.reached) load(index + 1);
  return [reels.get(index), ...stale].find((reel) => reel?.start <= t && t <= reel.end);
}

export function frameAt(t) {
  const reel = reelAt(t);
  if (!reel) return null;
  const present = new Uint8Array(state.run.agents).fill(reel.presence ? 0 : 1);
  if (reel.presence) for (const place of holding(reel.presence, t)) present[reel.presence.agent[place]] = 1;
  const now = roles.slice();
  for (const place of holding(reel.roles, t)) now[reel.roles.agent[place]] = reel.roles.detail[place];
  return { t, reel, present, roles: now, xy: positions(reel.snapshots, t), links: holding(reel.links, t) };
}

/** Agents move in steps of a tick. They glide here, so that the eye can follow one. */
function positions(snapshots, t) {
  const place = Math.max(0, snapshots.findLastIndex((snapshot) => snapshot.time <= t));
  const [from, to] = [snapshots[place], snapshots[place + 1] ?? snapshots[place]];
  const start = Math.max(from.time, to.time - state.run.tick);
  const share = to.time > start ? Math.max(0, (t - start) / (to.time - start)) : 0;
  return Float64Array.from(from.xy, (here, axis) => (here === null ? NaN : here + share * ((to.xy[axis] ?? here) - here)));
}
