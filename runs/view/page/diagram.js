// A sequence diagram: a lane for each agent, and a row for each arrow, in order of time. A `local` row is a mark on one lane.

import { offeredCause } from "./api.js";
import { el, svg, tip } from "./dom.js";
import { ROLES, moment, short } from "./format.js";
import { frameAt } from "./chunks.js";
import { agentName, labelOf, roleSwatch, withLabels } from "./names.js";
import { choose, groupOf, showAgent, state } from "./state.js";

const [WIDTH, GUTTER, ROW, MOST_LANES] = [420, 70, 30, 8];
const FATES = { delivered: "", broadcast: "", in_flight: "in flight", no_link: "no link", not_running: "away" };

export function diagram(arrows, first) {
  const roles = frameAt(state.t)?.roles;
  const busy = new Map();
  for (const arrow of arrows) for (const end of [arrow.sender, arrow.receiver]) if (end !== null) busy.set(end, (busy.get(end) ?? 0) + 1);
  const all = [...new Set([...first, ...[...busy].sort((a, b) => b[1] - a[1]).map(([agent]) => agent)])];
  const lanes = all.length > MOST_LANES ? [...all.slice(0, MOST_LANES - 1), null] : all;
  const x = (agent) => GUTTER + ((lanes.includes(agent) ? lanes.indexOf(agent) : lanes.length - 1) + 0.5) * ((WIDTH - GUTTER) / lanes.length);
  const height = ROW * arrows.length + 8;
  const head = (agent) => {
    if (agent === null) return el("span", "others");
    const role = roles?.[agent] ?? groupOf(agent).role;
    const label = labelOf(agent) !== null && el("q", labelOf(agent));
    return el("button.chip", { onclick: () => showAgent(agent), title: `${ROLES[role]} ${agentName(agent)}` }, lanes.length < 7 && roleSwatch(role), agent, label);
  };
  return el("div.diagram",
    el("div.lanes", { style: { "padding-left": `${(100 * GUTTER) / WIDTH}%` } }, lanes.map((agent) => el("div", head(agent)))),
    svg("svg", { viewBox: `0 0 ${WIDTH} ${height}` },
      lanes.map((agent) => svg("path.lane", { d: `M${x(agent)} 0V${height}` })),
      arrows.map((arrow, place) => row(arrow, place * ROW, x, arrow.time === arrows[place - 1]?.time))));
}

function row(arrow, top, x, sameTime) {
  const { kind, id, time, sender, receiver, name, text, fate, local, struck, gap, cause = `${kind}:${id}` } = arrow;
  const [from, y] = [x(sender), top + ROW - 8];
  const failed = !["delivered", "broadcast", "in_flight", "stopped"].includes(fate);
  const way = receiver === null ? 1 : Math.sign(x(receiver) - from) || 1;
  const to = receiver === null ? from : failed ? from + 0.75 * (x(receiver) - from) : x(receiver);
  const waves = [7, 12].flatMap((r) => [-1, 1].map((side) => `M${from + side * 0.75 * r} ${y - 0.6 * r}a${r} ${r} 0 0 ${+(side > 0)} 0 ${1.2 * r}`));
  const note = arrow.note ?? (Object.hasOwn(FATES, fate) ? FATES[fate] : fate);
  const open = arrow.open ?? (() => choose({ cause: offeredCause(cause), t: time }));
  const lines = arrow.lines ?? [text, withLabels(`agent ${sender} to ${receiver === null ? "all in reach" : `agent ${receiver}`}: ${fate.replaceAll("_", " ")}`)];
  const attributes = {
    "data-cause": cause,
    "data-time": time,
    tabindex: 0,
    role: "button",
    onclick: open,
    onkeydown: (event) => event.key === "Enter" && open(),
    onpointermove: (event) => tip(event, lines),
    onpointerleave: (event) => tip(event),
  };
  const beside = from > 0.75 * WIDTH ? { x: from - (local ? 9 : 18), "text-anchor": "end" } : { x: from + (local ? 9 : 18) };
  const label = receiver === null ? { ...beside, y: y + 3 } : { x: (from + x(receiver)) / 2, y: y - 6, "text-anchor": "middle" };
  return svg(`g.arrow.${kind}${failed ? ".failed" : ""}${struck ? ".struck" : ""}`, attributes,
    svg("rect", { x: 0, y: top + 2, width: WIDTH, height: ROW, rx: 5 }),
    !sameTime && svg("text.time", { x: 4, y: y + 1 }, moment(time)),
    gap && svg("path.gap", { d: `M4 ${top + 2}H${WIDTH}` }),
    svg("circle", { cx: from, cy: y, r: local ? 4 : 2.6 }),
    !local && svg("path.shaft", { d: receiver === null ? waves.join("") : `M${from} ${y}H${to - 6 * way}` }),
    receiver !== null && (failed ? svg("path.cross", { d: `M${to - 4} ${y - 4}l8 8m0 -8l-8 8` }) : svg("path.head", { d: `M${to} ${y}l${-9 * way} -4.5v9z` })),
    svg("text", label, short(name, 28), note && ` · ${note}`));
}
