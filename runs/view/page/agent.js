// The panel "Agent": one agent at the moment that the map shows.

import { askLatest, exported, offered, offeredCause } from "./api.js";
import { servedColour } from "./charts.js";
import { $, chips, el, failure, fill, hint, refill, section, swatch } from "./dom.js";
import { ROLES, SERVED, capacity, moment, plural, short, span } from "./format.js";
import { agentChip, agentName, labelOf, labelled, roleSwatch, withLabels } from "./names.js";
import { showRecords } from "./records.js";
import { frameAt } from "./chunks.js";
import { choose, groupOf, holding, on, set, showAgent, showExchange, showRequest, state } from "./state.js";

const MOST_CHIPS = 19;
const parts = Object.fromEntries(["head", "cache", "peers", "records", "requests", "messages"].map((name) => [name, el("div", { id: name })]));
const askAgent = askLatest(receive, (error) => fill($("agent"), failure(error)));
const askTimeline = askLatest(showTimeline, (error) => refill(parts.messages, error.message, () => section("Messages", hint(error.message))));
let details = null;
let askedAt = 0;

export function startAgent() {
  on(["agent"], () => {
    details = null;
    set({ belief: null });
    for (const part of Object.values(parts)) fill(part).shown = null;
    fill($("agent"), hint(state.agent === null ? "Click an agent on the map, or type its id above it." : "Reading…"));
  });
  on(["agent", "run"], load);
  on(["t", "chunk", "file"], show);
  on(["t", "playing", "beacons", "tab"], loadTimeline);
}

function load() {
  const chosen = state.run && state.agent !== null;
  const leftOut = chosen && /^\d+$/.test(state.agent) && +state.agent < state.run.agents && !offered("agent", { id: state.agent });
  askAgent(chosen && !leftOut && "agent", { id: state.agent, time: state.t ?? 0 });
  if (leftOut) fill($("agent"), fill(parts.head, title(+state.agent, groupOf(+state.agent).role)), hint("This report has no details of this agent."));
}

/** Return an agent's name, and the others that its id or its label could be taken for. */
function title(id, role) {
  const label = labelOf(id);
  const byId = /^(0|[1-9]\d*)$/.test(label) && +label < state.run.agents ? +label : id;
  const others = [...new Set([byId, +(labelled(String(id)) ?? id)])].filter((other) => other !== id);
  return [
    el("h2", roleSwatch(role), `Agent ${id}`, label !== null && el("q", { title: "Its label in the trace" }, label)),
    others.length > 0 && el("div.chips.namesakes", el("span.hint", "Not to be confused with agent"), others.map(agentChip)),
  ];
}

function receive(answer, { id }) {
  if (!parts.cache.isConnected) fill($("agent"), Object.values(parts));
  details = { ...answer, id: +id };
  show();
  loadTimeline();
}

function loadTimeline() {
  if (!details || exported || state.tab !== "agent") return askTimeline(null);
  if (state.playing && performance.now() - askedAt < 1000) return;
  askedAt = performance.now();
  askTimeline("timeline", { id: details.id, time: state.t, beacons: state.beacons ? 1 : 0 });
}

function show() {
  if (!details || !state.run) return;
  const { t } = state;
  const { id, state: spans, records } = details;
  const inside = exported || (records.valid[0] <= t && t < records.valid[1]);
  if (!inside) load();
  const now = (name, column = "subject") => (spans ? holding(spans[name], t).map((place) => spans[name][column][place]) : []);
  const frame = frameAt(t);
  const group = groupOf(id);
  const role = frame?.roles[id] ?? group.role;
  const [station, away] = [now("station", "detail")[0], frame && !frame.present[id]];
  refill(parts.head, [id, role, station, away], () => [
    title(id, role),
    hint([ROLES[role], `group ${group.name}`, ...group.protocols, station && `cell of station ${agentName(station)}`, away && "away"].filter(Boolean).join(" · ")),
  ]);
  if (spans) {
    showCache(holding(spans.cache, t), group.cache);
    if (role !== "base_station") showPeers(now("peers"), now("near"));
  }
  showRecords(parts.records, records.series, id, inside);
  showRequests();
}

const fileName = (file) => short(details.labels[file] ?? String(file), 24);

function showCache(places, size) {
  const { subject, detail, event, time, partial } = details.state.cache;
  const chip = (place) => {
    const cause = offeredCause(`input:${details.id}:${event[place]}`);
    const title = `${partial[place] ? "Part of file" : "File"} ${subject[place]}, ${partial[place] ? "last changed" : "stored"} at ${moment(time[place])}: ${detail[place]}.${cause ? " Click to see why." : ""}`;
    const onclick = () => choose({ file: subject[place], cause });
    return el(partial[place] ? "button.chip.file.partial" : "button.chip.file", { title, onclick, disabled: !offered("file", { id: subject[place] }), "aria-pressed": String(String(subject[place]) === state.file) }, fileName(subject[place]));
  };
  const inPart = places.filter((place) => partial[place]).length;
  const filled = typeof size === "number" && !inPart
    ? `${places.length} of ${size}`
    : `${plural(places.length, "file")}${inPart ? `, ${inPart} in part (dashed)` : ""} · room for ${capacity(size)}`;
  refill(parts.cache, [places.map((place) => time[place]), places, state.file], () =>
    size !== 0 && section(["Cache", el("small", filled)], places.length ? chips(places, chip, MOST_CHIPS) : hint("Empty.")));
}

function showPeers(believed, near) {
  const [thought, real] = [new Set(believed), new Set(near.sort((a, b) => a - b))];
  const belief = {
    known: believed.filter((peer) => real.has(peer)),
    stale: believed.filter((peer) => !real.has(peer)),
    unknown: near.filter((peer) => !thought.has(peer)),
  };
  const column = (title, list, odd, why) => {
    const chip = (peer) => el(belief[odd].includes(peer) ? `button.chip.${odd}` : "button.chip", { onclick: () => showAgent(peer) }, agentName(peer));
    const sorted = [...belief[odd], ...belief.known];
    const note = belief[odd].length > 0 && el(`p.note.${odd}`, `${belief[odd].length} ${why}`);
    return section([title, el("small", list.length)], list.length ? chips(sorted, chip, MOST_CHIPS) : hint("Nobody."), note);
  };
  refill(parts.peers, belief, () => {
    set({ belief });
    return [column("Believed peers", believed, "stale", "out of range by now"), column("Really in range", near, "unknown", "not yet discovered")];
  });
}

function showRequests() {
  const { id, time, file, served, delay } = details.requests;
  const made = time.findLastIndex((at) => at <= state.t) + 1;
  const places = [1, 2, 3].map((back) => made - back).filter((place) => place >= 0);
  const waiting = (place) => (served[place] === "open" ? state.t < state.run.reached : delay[place] !== null && time[place] + delay[place] > state.t);
  const row = (place) =>
    el("button.bar", offered("request", { id: id[place] }) ? { onclick: () => showRequest(id[place]), title: "Tell its story" } : { disabled: true },
      el("span", el("time", moment(time[place])), `file ${fileName(file[place])}`),
      el("span.amount", waiting(place) ? "under way" : [swatch(servedColour(served[place])), SERVED[served[place]], delay[place] > 0 && ` · ${span(delay[place])}`]));
  refill(parts.requests, places.map((place) => [id[place], waiting(place)]), () => made > 0 && section("Latest requests", places.map(row)));
}

function showTimeline({ since, lines }) {
  const { id } = details;
  const line = ({ time, event, text, effects }) =>
    el("button.step", { onclick: () => choose({ cause: `input:${id}:${event}` }), title: "Walk to its cause" },
      el("time", moment(time)), el("span", withLabels(text), effects.map((effect) => el("small", withLabels(effect)))));
  refill(parts.messages, [id, lines.map((entry) => entry.event), state.beacons], () =>
    section(
      ["Messages and inputs", el("span.actions", beaconsButton(), el("button", { onclick: () => showExchange([id]) }, "Diagram"))],
      lines.length ? lines.toReversed().map(line) : hint(since ? `Only beacons since ${moment(since)}.` : "Nothing yet."),
    ));
}

export const beaconsButton = () =>
  el("button", { "aria-pressed": String(Boolean(state.beacons)), onclick: () => choose({ beacons: state.beacons ? null : 1 }) }, "Beacons");
