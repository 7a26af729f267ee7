// What the page shows. The keys of ADDRESS are kept in the address after "#", so that a view can be shared.

const ADDRESS = ["t", "tab", "agent", "file", "request", "among", "around", "cause", "colour", "hide", "beacons", "theme", "zoom"];

/** `t` is a number, and the other keys of the address are text or null. The rest comes from the server or the player. */
export const state = { run: null, charts: null, held: null, marks: null, causePath: null, belief: null, playing: false };

const listeners = [];
let timer = null;

/** Call a function after each change to any of some keys. */
export function on(keys, listener) {
  listeners.push([keys, listener]);
}

export function set(changes) {
  const changed = Object.keys(changes).filter((key) => state[key] !== changes[key]);
  Object.assign(state, changes);
  // Browsers limit how often a page may rewrite its address.
  if (changed.includes("t") || changed.includes("zoom")) timer ??= setTimeout(() => write("replaceState"), state.playing ? 1000 : 150);
  for (const [keys, listener] of listeners) if (keys.some((key) => changed.includes(key))) listener();
}

/** Make a selection, which the browser's Back button undoes. */
export function choose(changes) {
  write("replaceState");
  const texts = Object.entries(changes).map(([key, value]) => [key, key === "t" || value == null ? value : String(value)]);
  set({ ...("t" in changes && { playing: false, following: false }), ...Object.fromEntries(texts) });
  write("pushState");
  if (["agent", "request", "among", "cause"].some((key) => changes[key] != null)) set({ selected: {} });
}

export const seek = (t) => set({ t: Math.max(0, Math.min(t, state.run.reached)), following: false });
export const showAgent = (agent) => choose({ agent, tab: "agent" });
export const showRequest = (request) =>
  choose({ request, arriving: request, among: null, around: null, cause: null, tab: "sequence" });
export const showExchange = (agents) =>
  choose({ among: agents, around: +state.t.toFixed(6), request: null, cause: null, tab: "sequence" });

export function readAddress() {
  const query = new URLSearchParams(location.hash.slice(1));
  const found = Object.fromEntries(ADDRESS.map((key) => [key, query.get(key) || null]));
  const t = Number.parseFloat(found.t);
  found.tab ??= found.request || found.among ? "sequence" : found.agent && "agent";
  set({ ...found, t: Number.isFinite(t) ? Math.max(0, Math.min(t, state.run?.duration ?? t)) : (state.t ?? null) });
}

function write(method) {
  clearTimeout(timer);
  timer = null;
  const keys = ADDRESS.filter((key) => state[key] != null && !(key === "t" && state.following));
  const query = new URLSearchParams(keys.map((key) => [key, key === "t" ? +state.t.toFixed(6) : state[key]]));
  const hash = `#${String(query).replaceAll("%2C", ",").replaceAll("%3A", ":")}`;
  if (hash !== (location.hash || "#")) history[method](null, "", new URL(hash, location.href));
}

export const groupOf = (agent) => state.run.groups.find((group) => agent < group.first + group.count);

/** Return the places of the spans that hold at a moment. */
export function holding(spans, t) {
  const places = [];
  for (let place = 0; place < spans.time.length; place++) {
    if (spans.time[place] <= t && t < spans.until[place]) places.push(place);
  }
  return places;
}
