// The pane "Why": from a message, a transfer or an input back to the start or the world event behind it.

import { ask, askLatest, causeQuestion, offered } from "./api.js";
import { $, el, failure, fill, hint } from "./dom.js";
import { bytes, moment, plural, short, value } from "./format.js";
import { agentName, withLabels } from "./names.js";
import { choose, on, set, state } from "./state.js";

const heading = () => el("h3", "Why", el("small", "the latest first"), el("span.actions", el("button", { onclick: () => choose({ cause: null }) }, "Close")));
const askCauses = askLatest(show, (error) => fill($("cause"), heading(), failure(error)));

export function startCauses() {
  on(["cause"], () => {
    $("cause").hidden = state.cause === null;
    fill($("cause"), heading(), hint("Reading…"));
    set({ causePath: null });
  });
  on(["cause", "run"], () => (state.run && state.cause ? askCauses(...causeQuestion(state.cause)) : askCauses(null)));
}

function show({ message, hops, further }) {
  const chain = el("div.chain");
  fill($("cause"), heading(), message && about(message), chain);
  const own = message && message.to !== null ? [[message.sender, message.to]] : [];
  set({ causePath: own });
  extend(chain, { hops, further });
}

function extend(chain, { hops, further }) {
  chain.append(...hops.map(hop));
  const pairs = hops.filter((given) => given.kind !== "world" && given.other !== null).map((given) => [given.other, given.agent]);
  set({ causePath: [...state.causePath, ...pairs] });
  if (!further) return;
  const more = (route) => async () => {
    for (const button of buttons.children) button.disabled = true;
    const [answer, error] = await ask(route, further).then((found) => [found], (why) => [null, why]);
    if (!chain.isConnected) return;
    buttons.replaceWith(error ? failure(error) : answer.skipped ? hint(`… ${plural(answer.skipped, "input")} …`) : "");
    if (answer) extend(chain, answer);
  };
  const button = (route, label) => offered(route, further) && el("button", { onclick: more(route) }, label);
  const buttons = el("div.actions", button("input", "Further back"), button("root", "To its end"));
  chain.append(buttons.firstChild ? buttons : hint("The chain goes on, but this report leaves out the rest."));
}

function about({ name, time, sender, to, bytes: size, channel: way, fields, fates }) {
  const tally = new Map();
  for (const { fate } of fates) tally.set(fate, (tally.get(fate) ?? 0) + 1);
  const ends = [...tally].map(([fate, copies]) => `${to === null ? `${copies} ` : ""}${fate.replaceAll("_", " ")}`);
  const route = `agent ${agentName(sender)} to ${to === null ? plural(fates.length, "receiver") : `agent ${agentName(to)}`}`;
  return el("div.about",
    el("p", el("code", name), ` ${[route, moment(time), way, bytes(size), ...ends].join(" · ")}`),
    el("p.fields", Object.entries(fields).map(([key, given]) => el("span", `${key} `, el("b", short(value(given), 200))))));
}

function hop({ time, agent, kind, text, effects }) {
  const root = kind === "world" && el("small.root", "The chain ends here: the world did this.");
  return el(`button.step.hop.${kind}`, { onclick: () => choose({ t: time, agent }), title: "Go there" },
    el("time", moment(time)), el("span", el("b", `Agent ${agentName(agent)}: `), withLabels(text), effects.map((effect) => el("small", withLabels(effect))), root));
}
