// The panel "Sequence": the story of one request, or the messages among a few agents.

import { beaconsButton } from "./agent.js";
import { askLatest, exported, offered, offeredCause } from "./api.js";
import { diagram } from "./diagram.js";
import { $, el, failure, fill, hint, section } from "./dom.js";
import { moment } from "./format.js";
import { agentsTyped, typedFor, withLabels } from "./names.js";
import { piecesSection, viewingSection } from "./pieces.js";
import { choose, on, seek, set, showExchange, showRequest, state } from "./state.js";

const body = el("div");
const field = (label, placeholder, act) => {
  const input = el("input", { placeholder, onchange: ({ target }) => target.value.trim() && act(target.value.trim()) });
  return [input, el("label", label, input)];
};
const [requestInput, requestField] = field("Request", "id", showRequest);
const [amongInput, amongField] = field("Agents", "3, 7, 12", (text) => showExchange(agentsTyped(text)));
const askArrows = askLatest((answer) => (answer.request ? story : exchange)(answer), (error) => fill(body, failure(error)));
let shown = null;

export function startSequence() {
  fill($("sequence"), !exported && el("div.pickers", requestField, amongField), body);
  on(["request", "among", "around", "beacons", "run"], load);
  on(["arriving"], () => state.arriving && load());
  on(["cause"], mark);
}

function load() {
  const { run, request, among } = state;
  if (document.activeElement !== requestInput) requestInput.value = request ?? "";
  if (document.activeElement !== amongInput) amongInput.value = (run && among?.split(",").map(typedFor).join(", ")) ?? "";
  if (run && request !== null) return askArrows("request", { id: request });
  if (run && among !== null) return askArrows("exchange", { agents: among, time: state.around ?? state.t ?? 0, beacons: state.beacons ? 1 : 0 });
  askArrows(null);
  fill(body, hint(exported ? "Choose a request in the Run panel." : "Choose a request in the Run or Agent panel, shift-click agents on the map, or type ids here."));
}

function story({ request, summary, miss, lines, arrows, pieces, viewing }) {
  const line = ({ time, agent, event, text, message }) =>
    el("button.step", { onclick: () => choose({ t: time, cause: offeredCause(message ? `message:${message}` : `input:${agent}:${event}`) }) },
      el("time", moment(time)), el("span", withLabels(text)));
  fill(body,
    el("p.summary", withLabels(summary)),
    miss && el("p.verdict", el("b", `Miss: ${miss.reason}. `), withLabels(miss.evidence)),
    piecesSection(request, pieces),
    viewingSection(request, viewing),
    arrows.length > 0 && [diagram(arrows, [request.agent]), hint("Click a message to walk to its cause.")],
    section("Step by step", lines.map(line)));
  // A shared address keeps its own time. A request that was just chosen brings the map to it.
  if (state.arriving === state.request) {
    set({ arriving: null, playing: false, agent: String(request.agent), file: offered("file", { id: request.file }) ? String(request.file) : null });
    seek(+(request.time + (request.delay ?? 0) / 2).toFixed(6));
  }
  shown = request.id;
  mark();
}

function exchange({ arrows, earlier, later }) {
  const agents = [...new Set(state.among.split(",").map(Number))];
  const around = +(state.around ?? state.t);
  const move = (label, time) => el("button", { onclick: () => choose({ around: +time().toFixed(6) }) }, label);
  const actions = [move("Earlier", () => earlier), move("Now", () => state.t), move("Later", () => later)];
  fill(body,
    el("h3", `Around ${moment(around)}`, el("span.actions", beaconsButton(), actions)),
    arrows.length ? diagram(arrows, agents) : hint("No messages near this moment."));
  const key = [state.among, around].join();
  if (shown !== key) [...body.querySelectorAll(".arrow")].find((arrow) => +arrow.dataset.time >= around)?.scrollIntoView({ block: "center" });
  shown = key;
  mark();
}

function mark() {
  for (const arrow of document.querySelectorAll(".arrow")) arrow.classList.toggle("chosen", arrow.dataset.cause === state.cause);
}
