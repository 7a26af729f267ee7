// The panel "Failure": the property that `check` broke, its faults and agents, and its story.

import { offeredCause } from "./api.js";
import { diagram } from "./diagram.js";
import { $, chips, el, failure, hint, refill, section } from "./dom.js";
import { count, moment } from "./format.js";
import { agentChip, withLabels } from "./names.js";
import { choose, on, state } from "./state.js";

const MODES = {
  always: "It must always hold.",
  eventually: "It must hold by the end.",
  sometimes: "It must hold at some moment of some trial.",
  history: "It must hold of the agents' records.",
};

export function startViolation() {
  on(["run"], () => {
    const found = state.run?.violation;
    $("tabs").querySelector('[data-tab="failure"]').hidden = $("violated").hidden = !found;
    if (!found) return;
    $("violated").textContent = `violated: ${found.name ?? "a property"}`;
    refill($("failure"), found, () => (found.problem ? failure({ message: found.problem }) : panel(found)));
  });
  $("violated").addEventListener("click", () => {
    choose({ tab: "failure", t: failureTime(state.run) });
    $("tabs").parentNode.scrollIntoView({ block: "nearest" });
  });
}

/** Return the moment of the failure. A history is judged at the end, but its story stops where it went wrong. */
export function failureTime({ violation: { mode, time, steps }, reached }) {
  return Math.min((mode === "history" ? steps.at(-1)?.time : time) ?? reached, reached);
}

function panel({ name, time, mode, detail, trial, faults, agents, steps, ending }) {
  const { run } = state;
  const when = [time !== null && mode !== "history" && ` at ${moment(time)}`, trial !== null && mode !== "sometimes" && `, in trial ${count(trial)}`];
  const fault = ({ kind, start, agents: hit, link }, place) =>
    el("button.step", { onclick: () => choose({ t: Math.min(start ?? 0, run.reached) }), title: "Go to its start" },
      el("time", moment(start ?? 0)), el("span", withLabels(faults[place] ?? [kind, ...(hit ?? link ?? []).map((agent) => `agent ${agent}`)].join(" · "))));
  const line = (step) =>
    el(step.struck ? "button.step.struck" : "button.step", { onclick: () => go(step) },
      el("time", moment(step.time)), el("span", withLabels(step.text), step.state && el("small", `now ${step.state}`)));
  const gap = (step) => step.after_gap && el("p.gap", { title: "Steps are left out here" }, "⋮");
  const lanes = [...new Set(steps.flatMap((step) => step.agents))];
  return [
    el("p.verdict", el("code", name), " is violated", when, ". ", Object.hasOwn(MODES, mode) && MODES[mode]),
    detail && el("pre.detail", detail),
    section("Faults", run.faults.length ? run.faults.map(fault) : hint("It needs no fault.")),
    agents.length > 0 && section("Agents", chips(agents, agentChip, 19), ending.map((text) => el("p.ending", withLabels(text)))),
    steps.length > 0 && [
      section("Story", diagram(steps.map(arrow), lanes.length > 8 ? agents : lanes.sort((a, b) => a - b))),
      section("Step by step", steps.map((step) => [gap(step), line(step)])),
    ],
    mode === null && hint("This folder does not hold the story. Run d2demu check again to write it."),
  ];
}

const go = (step) => choose({ t: Math.min(step.time, state.run.reached), agent: step.agents.at(-1), cause: offeredCause(step.cause), tab: "failure" });

function arrow(step) {
  const { time, kind, agents, label, text, struck, cause, after_gap: gap } = step;
  const local = agents.length === 1;
  const flying = kind === "lost" && label.endsWith(" in flight");
  return {
    ...{ time, struck, cause, gap, local, name: label, note: "", open: () => go(step) },
    kind: local ? "local" : "message",
    sender: agents[0],
    receiver: local ? null : agents[1],
    fate: flying ? "in_flight" : kind === "lost" ? "lost" : "delivered",
    lines: [withLabels(text), step.state && `now ${step.state}`],
  };
}
