// The colour of each agent, and the legend that explains it: by role, by group, or by a field that it recorded.

import { el, swatch } from "./dom.js";
import { ROLES, number, short, value } from "./format.js";
import { holding, state } from "./state.js";

const known = new Map();

/** Return a colour of the style sheet. A canvas cannot take `var()`. */
export function ink(name) {
  const key = `${document.documentElement.dataset.theme} ${name}`;
  if (!known.has(key)) known.set(key, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim());
  return known.get(key);
}

export const series = (place) => `series-${place % 10}`;
const ramp = (share) => `hsl(${Math.round(24 * share) * -8 + 220} 80% ${state.shade === "light" ? 46 : 62}%)`;
const entry = (colour, text) => el("span", swatch(colour), text);
const rest = (all) => all.length > 10 && el("span", `and ${all.length - 10} more, in the same colours`);

/** Return a colour for each agent, the legend's entries, and a key that changes when those do. */
export function colouring(frame) {
  const { run, marks } = state;
  if (state.colour === "group") {
    return {
      of: run.groups.flatMap((group, place) => Array(group.count).fill(ink(series(place)))),
      key: run.groups.map((group) => group.name),
      legend: () => [run.groups.slice(0, 10).map((group, place) => entry(ink(series(place)), short(group.name, 24))), rest(run.groups)],
    };
  }
  if (marks) return byRecord(frame, marks);
  const shown = Object.keys(ROLES).filter((role) => frame.roles.includes(role));
  return {
    of: frame.roles.map((role) => ink(role in ROLES ? role : "faint")),
    key: shown,
    legend: () => shown.map((role) => el("span", el(`i.swatch.${role}`), ROLES[role])),
  };
}

function byRecord(frame, marks) {
  marks.kinds ??= [...new Set(marks.value)].filter((kind) => kind !== null).sort((a, b) => (a < b ? -1 : 1));
  const { kinds } = marks;
  const graded = kinds.length > 2 && kinds.every((kind) => typeof kind === "number");
  const [low, high] = [kinds[0], kinds.at(-1)];
  const colour = (kind) => (graded ? ramp((kind - low) / (high - low)) : ink(series(kinds.indexOf(kind))));
  const of = frame.roles.map((role) => ink(role === "base_station" ? "faint" : "idle"));
  marks.now = new Map();
  for (const place of holding(marks, frame.t)) {
    if (marks.value[place] === null) continue;
    of[marks.agent[place]] = colour(marks.value[place]);
    marks.now.set(marks.agent[place], marks.value[place]);
  }
  const scale = () => {
    const background = `linear-gradient(90deg, ${[0, 0.25, 0.5, 0.75, 1].map(ramp)})`;
    return el("span", number(low), el("i.ramp", { style: { background } }), number(high));
  };
  const listed = () => kinds.slice(0, 10).map((kind) => entry(colour(kind), short(value(kind), 20)));
  return { of, key: [state.colour, low, high, kinds.length], legend: () => [graded ? scale() : [listed(), rest(kinds)], entry(ink("idle"), "no record")] };
}
