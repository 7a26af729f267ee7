// A protocol's records as charts. Nothing here knows a protocol: the shape and the name of a field choose its chart.

import { exported, offeredCause } from "./api.js";
import { series as seriesColour } from "./colours.js";
import { chips, el, fill, hint, refill, svg, swatch } from "./dom.js";
import { isDict, moment, number, short, sum, value } from "./format.js";
import { agentName } from "./names.js";
import { choose, state } from "./state.js";

/** Whole numbers under these names identify something, so their size means nothing. */
const IDS = /(^|_)(ids?|files?|agents?|peers?|devices?|neighbou?rs?|members|holders?|stations?|source|target|leader|planner|seed|community|epoch|slot|step|round|since)$/;
const AGENTS = /(^|_)(agents?|peers?|devices?|neighbou?rs?|holders?|stations?|source|target|leader|planner)$/;
const [MOST_BARS, MOST_LINES, ROWS] = [200, 12, 6];
const isNumber = (given) => typeof given === "number";
const isNumbers = (given) => Array.isArray(given) && given.length > 0 && given.every(isNumber);
const isMap = (given) => isDict(given) && isNumbers(Object.values(given));
const colour = (place) => `var(--${seriesColour(place)})`;

/** Return a field's value as text, with the label of any agent that it names. */
const shown = (key, given) => (AGENTS.test(key) && Number.isInteger(given) ? agentName(given) : value(given));

/** Several records may share an instant, so the one stepped to is kept until the time moves on. */
let picked = {};

export function showRecords(node, all, agent, fresh) {
  if (!fresh) return refill(node, "reading", () => hint("The records of this moment are not loaded."));
  if (picked.t !== state.t || picked.agent !== agent) picked = {};
  const places = all.map((series) => (picked.name === series.name ? picked.place - series.first : series.time.findLastIndex((time) => time <= state.t)));
  const go = (series, place) => {
    picked = { t: series.time[place], agent, name: series.name, place: series.first + place };
    choose({ t: picked.t });
    showRecords(node, all, agent, true);
  };
  if (node.children.length !== all.length || node.shown) fill(node, all.map(() => el("section.record"))).shown = null;
  all.forEach((series, index) =>
    refill(node.children[index], [agent, series.name, series.first, series.count, places[index]], () => card(all, series, places[index], agent, (place) => go(series, place))));
}

function card(all, series, place, agent, go) {
  const step = (label, title, to) => el("button", { title, "aria-label": title, disabled: !(to in series.time), onclick: () => go(to) }, label);
  const cause = place >= 0 && offeredCause(`input:${agent}:${series.event[place]}`);
  const why = cause && el("button", { onclick: () => choose({ cause }) }, "Why");
  const heading = el("h3", el("code", series.name), el("small", `${series.first + place + 1} of ${series.count}`),
    el("span.actions", why, step("‹", "The record before", place - 1), step("›", "The next record", place + 1)));
  if (place < 0) return [heading, hint(`The first comes at ${moment(series.time[0])}.`)];

  const fields = series.fields[place];
  const groups = partitions(fields);
  const grouped = new Set(groups.flatMap(([, keys]) => keys));
  const singles = Object.keys(fields).filter((key) => !grouped.has(key) && (fields[key] === null || typeof fields[key] !== "object"));
  const measures = singles.filter((key) => isNumber(fields[key]) && !IDS.test(key) && new Set(series.fields.map((row) => row[key])).size > 2);
  const lists = Object.keys(fields).filter((key) => fields[key] !== null && typeof fields[key] === "object");
  const tabled = series.time.length > 1 && !lists.length && !groups.length && singles.length > 0 && singles.length <= 6;
  return [
    heading,
    exported && series.count > series.time.length && el("p.note.unknown", `This report keeps the first ${series.time.length} of these records, up to ${moment(series.time.at(-1))}.`),
    tabled ? table(series, place, singles, go) : el("p.fields", el("time", moment(series.time[place])), singles.map((key) => el("span", `${key} `, el("b", short(shown(key, fields[key]), 200))))),
    groups.map(([prefix, keys]) => stack(prefix, keys.map((key) => key.slice(prefix.length + 1)), keys.map((key) => fields[key]))),
    lists.map((key) => listChart(all, series, place, key, go)),
    series.time.length > ROWS && el("div.trends", measures.slice(0, 6).map((key) => figure(key, history([series.fields.map((row) => row[key])], place, go)))),
  ];
}

/** Return the fields that look like parts of a whole: three or more, none negative, named as in slots_a, slots_b. */
function partitions(fields) {
  const found = new Map();
  for (const [key, amount] of Object.entries(fields)) {
    const prefix = key.slice(0, Math.max(0, key.lastIndexOf("_")));
    if (prefix && isNumber(amount) && amount >= 0) found.set(prefix, [...(found.get(prefix) ?? []), key]);
  }
  const withoutTotal = (keys) => {
    const total = keys.find((key) => /_(ratio|total|sum|all)$/.test(key) && Math.abs(2 * fields[key] - sum(keys.map((own) => fields[own]))) < 1e-9);
    return keys.filter((key) => key !== total);
  };
  return [...found].map(([prefix, keys]) => [prefix, withoutTotal(keys)]).filter(([, keys]) => keys.length >= 3);
}

const figure = (title, ...content) => el("figure", el("figcaption", title), content);

function stack(title, labels, amounts) {
  const parts = amounts.map((amount, place) => el("i", { style: { "flex-grow": amount / (sum(amounts) || 1), background: colour(place) } }));
  const legend = labels.map((label, place) => el("span", swatch(colour(place)), `${label} `, el("b", number(amounts[place]))));
  return figure(title, el("div.stack", parts), el("div.legend", legend));
}

function listChart(all, series, place, key, go) {
  const fields = series.fields[place];
  const given = fields[key];
  if (Array.isArray(given) && given.length && given.every((row) => row !== null && typeof row === "object")) {
    const head = !Array.isArray(given[0]) && el("tr", Object.keys(given[0]).map((name) => el("th", name)));
    const rows = given.slice(0, 12).map((row) => el("tr", Object.values(row).slice(0, 8).map((cell) => el("td", value(cell)))));
    return figure(`${key}, ${given.length} rows`, el("table", head, rows));
  }
  const amounts = isMap(given) ? Object.values(given) : given;
  if (!isNumbers(amounts) || (!isMap(given) && IDS.test(key) && amounts.every(Number.isInteger))) {
    const entries = Array.isArray(given) ? given.map((entry) => shown(key, entry)) : Object.entries(given).map(([name, entry]) => `${name} ${value(entry)}`);
    return figure(key, entries.length ? chips(entries, (text) => el("span.chip", short(text, 60)), 12) : hint("Empty."));
  }
  const { names, ids } = isMap(given) ? { ids: Object.keys(given) } : idsOf(all, series, place, key);
  const labels = ids?.map((id) => shown(names, id)) ?? amounts.map((_, index) => `[${index}]`);
  const few = amounts.length <= MOST_LINES;
  // A curve follows one id, which may stand at another place in each record.
  const at = (row, index) => (isMap(given) ? ids[index] : ids ? idsOf(all, series, row, key).ids?.indexOf(ids[index]) : index);
  const lines = few && series.time.length > ROWS && amounts.map((_, index) => series.fields.map((fields, row) => fields[key]?.[at(row, index)]));
  return figure(isMap(given) ? key : `${key}, by ${names ?? "place in the list"}`, bars(amounts, labels, few), lines && history(lines, place, go));
}

const labellings = new WeakMap();

/**
 * Return the list of ids that labels a record's list of numbers, and its name. A record without one borrows it from the
 * next record of another name that has the same list, and agrees on the ids that both have, such as `epoch` and `slot`.
 */
function idsOf(all, series, place, key) {
  const fields = series.fields[place];
  if (!labellings.has(fields)) labellings.set(fields, new Map());
  const known = labellings.get(fields);
  const fits = (list) => Array.isArray(list) && list.length === fields[key]?.length;
  const own = (record) => {
    const names = Object.keys(record).find((other) => IDS.test(other) && other !== key && fits(record[other]));
    return names && { names, ids: record[names] };
  };
  const lent = (record) => {
    const found = fits(record[key]) && own(record);
    // `file` beside `files` is one choice among them, and does not say which list this is.
    const shared = found ? Object.keys(fields).filter((name) => IDS.test(name) && name in record && `${name}s` !== found.names) : [];
    return shared.length > 0 && shared.every((name) => record[name] === fields[name]) && found;
  };
  const borrowed = () => {
    for (const other of all.filter((other) => other !== series && key in other.fields[0])) {
      const record = other.fields.find((record, row) => other.event[row] >= series.event[place] && lent(record));
      if (record) return lent(record);
    }
  };
  if (!known.has(key)) known.set(key, own(fields) ?? borrowed() ?? {});
  return known.get(key);
}

function bars(all, labels, few) {
  const amounts = all.slice(0, MOST_BARS);
  const top = Math.max(...amounts.map(Math.abs)) || 1;
  const bar = (amount, place) => {
    const background = amount < 0 ? "var(--failed)" : few ? colour(place) : "var(--accent)";
    const text = Math.abs(amount) < 1 && amount ? amount.toFixed(2) : number(amount);
    const column = el("i", { style: { height: `${(44 * Math.abs(amount)) / top}px`, background } });
    return el("div", { title: `${labels[place]}: ${amount}` }, few && el("b", text), column, few && el("span", labels[place]));
  };
  return [el(few ? "div.bars.few" : "div.bars", amounts.map(bar)), all.length > MOST_BARS && hint(`The first ${MOST_BARS} of ${all.length}.`)];
}

/** Return curves over the records' order, not their times: a learner may take all its steps within milliseconds. */
function history(lines, place, go) {
  const known = lines.flat().filter(isNumber);
  const [low, high] = [Math.min(0, ...known), Math.max(...known)];
  const x = (index) => (100 * index) / (lines[0].length - 1);
  const trace = (values) =>
    values.map((given, index) => (isNumber(given) ? `${isNumber(values[index - 1]) ? "L" : "M"}${x(index)} ${100 - (100 * (given - low)) / (high - low || 1)}` : ""));
  const curves = lines.map((values, index) => svg("path.curve", { d: trace(values).join(""), stroke: lines.length > 1 ? colour(index) : "var(--accent)" }));
  const onclick = ({ clientX, currentTarget }) => {
    const box = currentTarget.getBoundingClientRect();
    go(Math.round(Math.min(1, Math.max(0, (clientX - box.left) / box.width)) * (lines[0].length - 1)));
  };
  return el(lines.length > 1 ? "div.plot.tall" : "div.plot", { onclick, style: { "--now": `${x(place)}%` }, title: "Record by record. Click to go to one." },
    svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, curves), el("i.cursor"), el("small", number(high)));
}

function table(series, place, keys, go) {
  const places = Array.from({ length: Math.min(ROWS, place + 1) }, (_, back) => place - back).reverse();
  const tops = keys.map((key) => Math.max(...series.fields.map((row) => (isNumber(row[key]) && !IDS.test(key) ? row[key] : 0))));
  const cell = (given, column) => {
    const share = isNumber(given) && tops[column] > 0 ? Math.max(0, given / tops[column]) : 0;
    return el("td", { style: { "--share": `${100 * share}%` } }, short(shown(keys[column], given), 60));
  };
  const row = (index) => el("tr", { onclick: () => go(index) }, el("td", el("time", moment(series.time[index]))), keys.map((key, column) => cell(series.fields[index][key], column)));
  return el("table", el("tr", el("th"), keys.map((key) => el("th", key))), places.map(row));
}
