// The panel "Run": who served the requests, why the others missed, and where to look next.

import { askLatest, exported, offered } from "./api.js";
import { servedColour } from "./charts.js";
import { $, el, failure, fill, hint, refill, section, swatch } from "./dom.js";
import { ROLES, SERVED, bytes, capacity, count, percent, plural, roundMoment, short, sum } from "./format.js";
import { withLabels } from "./names.js";
import { choose, on, showAgent, showRequest, state } from "./state.js";

const FEW_EVENTS = 2_000_000;
const [notes, served, misses, rest] = [el("div", { id: "notes" }), el("div"), el("div", { id: "misses" }), el("div")];
const askMisses = askLatest(showMisses, (error) => fill(misses, section("Why requests missed", failure(error))));

export function startOverview() {
  fill($("run"), notes, served, misses, rest);
  on(["run"], () => state.run && showNotes(state.run));
  on(["charts"], offerMisses);
  on(["charts", "file"], () => state.charts && state.run && show());
}

function showNotes({ terms, totals }) {
  const lines = [...Object.entries(terms).map(([term, meaning]) => `Marked ${term}: ${meaning}.`), ...(totals?.notes ?? [])];
  refill(notes, lines, () => lines.length > 0 && section("Notes", lines.map((line) => el("p", withLabels(line)))));
}

/** Return a title for figures of the summary, which leave out the warm-up. */
const counted = (title) => [title, state.run.warmUp > 0 && el("small", `after the warm-up, from ${roundMoment(state.run.warmUp)}`)];
const example = (request) => request !== undefined && offered("request", { id: request }) && { onclick: () => showRequest(request), title: "Show one such request" };

/** Return a row with a bar behind it. With `onclick` it is a button. */
function bar(label, text, share, colour, attributes) {
  const style = { "--share": `${100 * share}%`, "--colour": colour };
  return el(attributes ? "button.bar" : "div.bar", { style, ...attributes }, el("span", label), el("span.amount", text));
}

function show() {
  const { run, charts } = state;
  const counts = run.totals?.served ?? Object.fromEntries(Object.entries(charts.served).map(([name, bins]) => [name, sum(bins)]));
  const total = sum(Object.values(counts));
  refill(served, [counts, charts.examples], () => {
    const row = (name) => {
      const open = example(charts.examples[name]);
      const label = [swatch(servedColour(name)), SERVED[name]];
      return bar(label, `${count(counts[name])} · ${percent(counts[name] / total)}`, counts[name] / total, servedColour(name), open);
    };
    return total > 0 && section(run.totals ? counted("Who served the requests") : "Who has served so far", Object.keys(SERVED).filter((name) => counts[name]).map(row),
      run.pieces > 1 && hint("A request counts for the farthest source that gave it any bytes."));
  });
  const control = Object.entries(run.totals?.control ?? {}).sort(([, a], [, b]) => b.bytes - a.bytes);
  refill(rest, [charts.popular, state.file, control, run.groups], () => [
    charts.popular.length > 0 && section("Most wanted files", el("div.chips", charts.popular.map(fileButton))),
    section("Agents", run.groups.filter((group) => group.count).map(groupRow)),
    control.length > 0 &&
      section(counted("Messages by kind"), control.map(([kind, sent]) =>
        bar(kind, `${count(sent.messages)} · ${bytes(sent.bytes)}`, sent.bytes / control[0][1].bytes, "var(--accent)"))),
    hint("Click an agent on the map to see inside it. ", !exported && "Shift-click others for the messages among them. ", "Drag and scroll to move the map."),
    run.totals && hint("Digest ", el("code", run.totals.digest)),
  ]);
}

function fileButton({ file, label, requests }) {
  const chosen = String(file) === state.file;
  const title = `File ${file}: ${plural(requests, "request")}. Click to mark its holders.`;
  return el("button.chip.file", { "aria-pressed": String(chosen), title, disabled: !offered("file", { id: file }), onclick: () => choose({ file: chosen ? null : file }) }, short(label ?? String(file), 24));
}

function groupRow(group) {
  const facts = [ROLES[group.role], group.cache !== 0 && `cache ${capacity(group.cache)}`, ...group.protocols].filter(Boolean);
  const name = el("span", el(`i.swatch.${group.role in ROLES ? group.role : "ue"}`), `${count(group.count)} ${group.name}`);
  return el("button.bar", { onclick: () => showAgent(group.first), title: "Show the first of them" }, name, el("span.amount", facts.join(" · ")));
}

function offerMisses() {
  const { run } = state;
  const begin = () => {
    fill(misses, section("Why requests missed", hint("Counting…")));
    askMisses("misses");
  };
  if (!run?.totals?.requests || !run.has.links || !offered("misses", {})) fill(misses);
  else if (exported || run.events < FEW_EVENTS) begin();
  else fill(misses, section("Why requests missed", el("button", { onclick: begin }, "Count them")));
}

function showMisses(rows) {
  const total = sum(rows.map((row) => row.count));
  const row = ({ reason, count: missed, example: request }) =>
    bar(reason, `${count(missed)} · ${percent(missed / total)}`, missed / total, "var(--failed)", example(request));
  fill(misses, section(counted("Why requests missed"), total ? rows.map(row) : hint("None did.")));
}
