// Naming agents. An agent has an id, and on a trace also a label: the person's own id there, often another number.

import { el } from "./dom.js";
import { ROLES, short } from "./format.js";
import { showAgent, state } from "./state.js";

/** Return an agent's label, unless it has none or that only repeats its id. */
export function labelOf(agent) {
  const label = state.run.labels[agent];
  return typeof label === "string" && label !== String(agent) ? label : null;
}

/** Return an agent's id, and after it any label in quotes. */
export const agentName = (agent) => (labelOf(agent) === null ? String(agent) : `${agent} “${short(labelOf(agent), 24)}”`);

/** Return a sentence of the server's with a label after each agent that it names. */
export const withLabels = (text) =>
  text.replace(/\b(?:(?:agent|peer|station) \d+|agents \d+(?:, \d+)*(?: and \d+\b(?! more))?|(?:cuts off|nothing out of|clock of|are cut at) \d+(?:, \d+)*)\b(?!\.\d)/gi, (named) => named.replace(/\d+/g, agentName));

/** Return the id of the agent that has a label, or undefined. */
export const labelled = (text) => Object.keys(state.run.labels).find((agent) => state.run.labels[agent] === text);

/** Return the id that typed text means. A label comes before an id, and "#122" is always the id. */
export const agentTyped = (text) => (/^#\d+$/.test(text) ? text.slice(1) : (labelled(text) ?? text));

/** Return what to type for an agent. */
export function typedFor(agent) {
  const label = labelOf(agent);
  if (label !== null && !label.includes(",") && agentTyped(label) === String(agent)) return label;
  return agentTyped(String(agent)) === String(agent) ? String(agent) : `#${agent}`;
}

/** Return the ids in a typed list. Commas separate them, and so do spaces outside a label. */
export const agentsTyped = (text) =>
  text.split(",").map((part) => part.trim()).flatMap((part) => (labelled(part) ? [part] : part.split(/\s+/))).filter(Boolean).map(agentTyped);

export const agentChip = (agent) => el("button.chip", { onclick: () => showAgent(agent) }, agentName(agent));
export const roleSwatch = (role) => el(`i.swatch.${role in ROLES ? role : "ue"}`);
