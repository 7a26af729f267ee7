// Numbers and names as people read them.

import { state } from "./state.js";

export const ROLES = { ue: "phone", important_user: "important user", helper: "helper", base_station: "base station" };
export const SERVED = {
  self: "own cache",
  peer: "peer",
  helper: "helper",
  edge: "station's cache",
  backhaul: "backhaul",
  failed: "failed",
  open: "open at the end",
};

export const count = (number) => number.toLocaleString("en-US");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const percent = (share) => (share == null ? "–" : `${(100 * share).toFixed(1)}%`);
export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
export const short = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

export function number(value) {
  if (Number.isInteger(value)) return String(value);
  return Math.abs(value) < 1e-4 ? value.toExponential(1) : String(+value.toPrecision(Math.abs(value) < 1000 ? 3 : 6));
}

export const isDict = (given) => typeof given === "object" && given !== null && !Array.isArray(given);

/** Return any recorded value as a short text. */
export function value(given) {
  if (typeof given === "number") return number(given);
  if (Array.isArray(given)) return `[${given.slice(0, 12).map(value).join(", ")}${given.length > 12 ? ", …" : ""}]`;
  if (isDict(given)) return short(JSON.stringify(given), 120);
  return given == null ? "–" : String(given);
}

function scaled(amount, units) {
  const [unit, size] = units.find(([, size]) => amount >= size) ?? units.at(-1);
  return `${+(amount / size).toPrecision(3)} ${unit}`;
}

export const bytes = (size) => scaled(size, [["GB", 1e9], ["MB", 1e6], ["kB", 1e3], ["B", 1]]);
/** Return the size of a group's cache. A scenario gives a number of files, or text such as "200B". */
export const capacity = (size) => (typeof size === "string" ? bytes(Number.parseInt(size)) : String(size));
export const metres = (length) => scaled(length, [["km", 1e3], ["m", 1]]);

export function span(seconds) {
  if (seconds == null) return "–";
  if (seconds >= 36000 || (seconds >= 3600 && seconds % 1800 === 0)) return scaled(seconds, [["h", 3600]]);
  if (seconds >= 1000 || (seconds >= 60 && seconds % 30 === 0)) return scaled(seconds, [["min", 60]]);
  return seconds ? scaled(seconds, [["s", 1], ["ms", 1e-3], ["µs", 1e-6]]) : "0";
}

/** Return a moment in seconds, with enough digits to tell a message from its reply. */
export const moment = (seconds) => `${seconds.toFixed(Math.max(3, Math.ceil(-Math.log10(state.run.latency) - 1e-9)))} s`;

/** Return a moment in seconds too, but without trailing zeros, as for an axis. */
export const roundMoment = (seconds) => `${+seconds.toFixed(6)} s`;

/** Return the least of 1, 2, 5, 10 and so on that is no less than a number. */
export function round(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].find((digit) => digit * power >= least * (1 - 1e-9)) * power;
}
