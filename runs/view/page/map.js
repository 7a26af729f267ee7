// The map: drawing a frame whenever something changes, and finding the agent under the pointer.

import { exported } from "./api.js";
import { Camera } from "./camera.js";
import { colouring } from "./colours.js";
import { $, chips, el, refill, tip } from "./dom.js";
import { ROLES, percent, plural, short, value } from "./format.js";
import { agentName, labelOf } from "./names.js";
import * as paint from "./paint.js";
import { frameAt } from "./chunks.js";
import { choose, groupOf, holding, on, showAgent, showExchange, state } from "./state.js";
import { paintCredit, paintStreets, startStreets } from "./streets.js";

const canvas = $("map");
const camera = new Camera(canvas, click);
const BUSY_RAMP = `linear-gradient(90deg, var(--map), color-mix(in srgb, var(--failed) ${100 * paint.BUSIEST}%, var(--map)))`;
const MOST_HOLDERS = 12;
let drawing = null;
let due = false;

export function startMap() {
  startStreets();
  on(["t", "run", "streets", "chunk", "agent", "held", "marks", "colour", "hide", "causePath", "belief", "shade", "playing", "zoom"], redraw);
  new ResizeObserver(redraw).observe(canvas);
  canvas.addEventListener("pointermove", hover);
  canvas.addEventListener("pointerleave", (event) => tip(event));
  $("fit").addEventListener("click", () => choose({ zoom: null }));
}

function redraw() {
  if (!due) requestAnimationFrame(draw);
  due = true;
}

function draw() {
  due = false;
  const { run } = state;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const frame = run && width && frameAt(state.t);
  canvas.classList.toggle("loading", !frame);
  if (!frame) return void ($("counts").textContent = run && state.t > run.reached ? "The run has not come this far." : "Reading the map…");
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio]; // It also clears the canvas.
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `600 11px ${getComputedStyle(canvas).fontFamily}`;
  camera.frame(run.bounds, width, height, Boolean(run.area));
  const x = frame.roles.map((_, agent) => camera.x(frame.xy[2 * agent]));
  const y = frame.roles.map((_, agent) => camera.y(frame.xy[2 * agent + 1]));
  const seen = x.map((at, agent) => at > -20 && at < width + 20 && y[agent] > -20 && y[agent] < height + 20);
  const room = run.range ? Math.max(2.5, (run.range * camera.scale) / 8) : Infinity;
  const size = Math.max(1, Math.min(6, room, 64 * Math.sqrt(camera.zoom / run.agents)));
  drawing = { pen, camera, frame, x, y, seen, size };

  const shows = (layer) => !state.hide?.split(",").includes(layer);
  const held = state.held && holding(state.held, frame.t);
  const holders = held?.map((place) => state.held.agent[place]);
  const chosen = state.agent !== null && frame.roles[+state.agent] ? [+state.agent] : [];
  const colours = colouring(frame);
  drawing.busy = run.air && shows("air") ? paint.busyAir(drawing) : null;
  paint.background(drawing);
  if (shows("streets")) paintStreets(drawing);
  if (shows("coverage")) paint.coverage(drawing);
  const zoomHint = shows("links") && !paint.links(drawing) ? " (zoom in to see them)" : "";
  for (const agent of chosen) paint.selection(drawing, agent);
  const flying = paint.transfers(drawing, shows("transfers"));
  paint.causePath(drawing, state.causePath ?? []);
  paint.agents(drawing, colours.of, holders);
  paint.faults(drawing);
  const involved = [...new Set([run.violation, ...(run.violation?.steps ?? [])].flatMap((part) => part?.agents ?? []))];
  paint.names(drawing, new Set([...chosen, ...involved.slice(0, 20), ...(state.causePath ?? []).flat()]));
  paintCredit(drawing);

  const anyAway = frame.present.includes(0);
  refill($("legend"), [colours.key, state.shade, Boolean(holders), Boolean(drawing.busy), anyAway, run.faults.length, Boolean(state.causePath?.length)], () => [
    colours.legend(),
    anyAway && el("span", el("i.swatch.away"), "away"),
    run.faults.length > 0 && el("span", { title: "Red marks above the scrubber show when" }, el("i.swatch.fault"), "under a fault"),
    state.causePath?.length > 0 && el("span", el("i.stroke.cause"), "chain of causes"),
    el("span", el("i.stroke"), "D2D transfer"),
    el("span", el("i.stroke.cellular"), "cellular transfer"),
    drawing.busy && el("span", "air: idle", el("i.ramp", { style: { background: BUSY_RAMP } }), "busy"),
    holders && el("span", el("i.swatch.holder"), "holder"),
  ]);
  // Without the agents' inputs, an unfinished run tells only of the transfers that have ended.
  const transfers = run.totals || run.has.messages ? plural(flying, "transfer") : flying > 0 && `at least ${plural(flying, "transfer")}`;
  const counts = [run.has.links && plural(frame.links.length, "link") + zoomHint, run.has.requests && transfers];
  $("counts").textContent = [...counts, showHolders(holders, held, frame)].filter(Boolean).join(" · ");
  $("fit").hidden = state.zoom === null;
  canvas.dataset.time = frame.t;
}

/** List the holders of the chosen file, those who are away last, and return their count as text. */
function showHolders(holders, places, frame) {
  $("holders").hidden = !holders;
  if (!holders) return null;
  const [here, away] = [1, 0].map((present) => holders.filter((agent) => frame.present[agent] === present));
  const partial = new Set(holders.filter((_, index) => state.held.partial[places[index]]));
  const chip = (agent) =>
    el(frame.present[agent] ? "button.chip" : "button.chip.away", { onclick: () => showAgent(agent) }, agentName(agent), partial.has(agent) && " part", !frame.present[agent] && " away");
  refill($("holders"), [state.file, here, away, [...partial]], () => [el("span", `File ${state.file} is held by`, !holders.length && " nobody"), chips([...here, ...away], chip, MOST_HOLDERS)]);
  const inPart = here.filter((agent) => partial.has(agent)).length;
  return plural(here.length, "holder") + (inPart ? ` (${inPart} in part)` : "") + (away.length ? `, and ${away.length} away` : "");
}

function agentAt({ offsetX, offsetY }) {
  let [found, least] = [null, 14];
  drawing?.x.forEach((x, agent) => {
    // The chosen agent gives way a little, so that a second click reaches one that stands on the same spot.
    const distance = Math.hypot(x - offsetX, drawing.y[agent] - offsetY) + (String(agent) === state.agent ? 0.5 : 0);
    if (distance < least) [found, least] = [agent, distance];
  });
  return found;
}

function hover(event) {
  const agent = event.buttons ? null : agentAt(event);
  canvas.classList.toggle("over", agent !== null);
  if (agent === null) return tip(event);
  const { frame } = drawing;
  const label = labelOf(agent);
  const mark = state.marks?.now?.get(agent);
  tip(event, [
    el("b", `Agent ${agent}`, label && ` “${short(label, 60)}”`),
    `${ROLES[frame.roles[agent]]} of ${groupOf(agent).name}${frame.present[agent] ? "" : ", away"}`,
    drawing.busy?.has(agent) && `senses the air busy ${percent(drawing.busy.get(agent))} of the time`,
    mark !== undefined && `${state.colour} = ${value(mark)}`,
  ]);
}

function click(event) {
  const agent = agentAt(event);
  if (agent === null) return state.agent !== null && choose({ agent: null, tab: state.tab === "agent" ? "run" : state.tab });
  if (!event.shiftKey || exported) return showAgent(agent);
  const others = (state.tab === "sequence" && state.among ? state.among : state.agent)?.split(",") ?? [];
  showExchange([...new Set([...others, String(agent)])]);
}
