// The parts of a request's story that show which piece came from whom, and when its video stalled.

import { chips, el, section } from "./dom.js";
import { ROLES, bytes, moment, span, sum } from "./format.js";
import { agentName, withLabels } from "./names.js";
import { choose, groupOf, showAgent } from "./state.js";

const MOST_PIECES = 24;

export function piecesSection(request, deliveries) {
  const sources = [...new Set(deliveries.map(({ source }) => source))];
  const row = (source) => {
    const own = deliveries.filter((delivery) => delivery.source === source);
    const pieces = own.flatMap(({ time, pieces }) => pieces.map((piece) => ({ time, piece })));
    const chip = ({ time, piece }) => el("button.chip", { onclick: () => choose({ t: time }), title: `whole at ${moment(time)}` }, piece);
    const name = source === request.agent ? "own cache" : `${ROLES[groupOf(source).role]} ${agentName(source)}`;
    return el("div.giver",
      el("button.chip", { onclick: () => showAgent(source) }, el(`i.swatch.${groupOf(source).role}`), name),
      chips(pieces, chip, MOST_PIECES),
      el("span.amount", bytes(sum(own.map((delivery) => delivery.bytes)))));
  };
  return sources.length > 0 && section("Pieces, by source", sources.map(row));
}

export function viewingSection(request, viewing) {
  if (viewing?.startup == null) return null;
  const { startup, stalls } = viewing;
  // A viewing that ends in a stall never plays its rest.
  const cutShort = stalls.at(-1)?.piece === null;
  const end = cutShort ? stalls.at(-1).end : request.time + startup + viewing.watched_s + sum(stalls.map((stall) => stall.end - stall.start));
  const share = (seconds) => `${(100 * seconds) / (end - request.time)}%`;
  const pause = (kind, from, to) => el(`i.${kind}`, { style: { left: share(from - request.time), width: share(to - from) } });
  const line = ({ start, end, piece, cause }) =>
    el("button.step", { onclick: () => choose({ t: start }) }, el("time", moment(start)), el("span", el("b", `Stalls for ${span(end - start)}${piece === null ? "" : ` before piece ${piece}`}. `), withLabels(cause)));
  return section("Playback",
    el("div.playback", pause("startup", request.time, request.time + startup), stalls.map((stall) => pause("stall", stall.start, stall.end))),
    el("div.axis", el("span", moment(request.time)), el("span", "grey: start-up · green: playing · red: stalled"), el("span", moment(end))),
    stalls.map(line));
}
