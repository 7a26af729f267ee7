// Offloading, delay and overhead over time. A click on a chart goes to that moment.

import { askLatest } from "./api.js";
import { $, el, failure, fill, hint, svg, swatch, tip } from "./dom.js";
import { SERVED, bytes, count, percent, round, roundMoment, span, sum } from "./format.js";
import { on, seek, set, state } from "./state.js";

const askCharts = askLatest((charts) => set({ charts }), (error) => fill($("charts"), failure(error)));
let charted = null;
export const servedColour = (name) => `var(--${name === "helper" ? "by-helper" : name})`;

export function startCharts() {
  // The map comes first: both keep the server busy for a moment in a large run.
  on(["chunk"], () => {
    if (charted !== state.run) askCharts(state.run && "charts");
    charted = state.run;
  });
  on(["charts"], () => state.run && draw());
  on(["t", "run"], () => state.run && $("charts").style.setProperty("--now", `${(100 * state.t) / state.run.duration}%`));
}

function draw() {
  const { edges, served, delay, overhead } = state.charts;
  const bins = edges.slice(1).map((_, bin) => bin).filter((bin) => edges[bin] < state.run.reached);
  const totals = bins.map((bin) => sum(Object.values(served).map((counts) => counts[bin])));
  const shares = Object.entries(SERVED).map(([name, label]) => ({
    label,
    colour: servedColour(name),
    values: bins.map((bin) => (totals[bin] ? served[name][bin] / totals[bin] : null)),
  }));
  const delays = [["mean", "mean", "accent"], ["p90", "90th percentile", "important_user"]].map(([name, label, colour]) => ({
    label,
    colour: `var(--${colour})`,
    values: bins.map((bin) => delay[name][bin]),
  }));
  const channels = { d2d: ["D2D", "accent"], cellular: ["cellular", "base_station"], backhaul: ["backhaul", "faint"] };
  const rates = Object.entries(overhead).map(([name, sizes]) => ({
    label: channels[name][0],
    colour: `var(--${channels[name][1]})`,
    values: bins.map((bin) => sizes[bin] / (Math.min(edges[bin + 1], state.run.reached) - edges[bin])),
  }));
  const none = state.run.has.requests ? "No requests were made." : "Requests were not recorded.";
  const offloaded = (bin) => `${percent(sum(shares.slice(0, 3).map((part) => part.values[bin])))} of ${count(totals[bin])} requests offloaded`;
  fill($("charts"), [
    chart("Offloading", shares, { stacked: true, top: 1, text: (share) => `${Math.round(100 * share)}%`, none, note: offloaded }),
    chart("Delay", delays, { text: span, none }),
    chart("Overhead", rates, { stacked: true, text: (rate) => `${bytes(rate)}/s`, none: "No messages were recorded." }),
  ]);
}

function chart(title, all, { stacked, top, text, none, note }) {
  const parts = all.filter((part) => part.values.some(stacked ? Boolean : (value) => value !== null));
  const heading = el("h3", title, el("span.legend", parts.map((part) => el("span", swatch(part.colour), part.label))));
  if (!parts.length) return el("figure", heading, hint(none));
  const { edges } = state.charts;
  const { duration, warmUp } = state.run;
  const x = (time) => (100 * time) / duration;
  const heights = parts[0].values.map((_, bin) => (stacked ? sum : (all) => Math.max(...all))(parts.map((part) => part.values[bin] ?? 0)));
  top ??= round(Math.max(...heights) / 4 || 1) * Math.ceil(Math.max(...heights) / round(Math.max(...heights) / 4 || 1) || 1);
  const y = (value) => 100 - (100 * value) / top;
  const floor = heights.map(() => 0);
  const bars = (part) =>
    part.values.map((value, bin) => {
      const [left, width] = [x(edges[bin]), x(edges[bin + 1] - edges[bin])];
      return value ? `M${left + 0.08 * width} ${y(floor[bin])}h${0.84 * width}V${y((floor[bin] += value))}h${-0.84 * width}z` : "";
    });
  const curve = (part) =>
    part.values.map((value, bin) => {
      const point = `${x((edges[bin] + edges[bin + 1]) / 2)} ${y(value)}`;
      const [joined, continued] = [-1, 1].map((side) => part.values[bin + side] != null);
      if (value === null) return "";
      return joined ? `L${point}` : continued ? `M${point}` : `M${x(edges[bin])} ${y(value)}H${x(edges[bin + 1])}`;
    });
  const shapes = parts.map((part) =>
    stacked ? svg("path", { d: bars(part).join(""), fill: part.colour }) : svg("path.curve", { d: curve(part).join(""), stroke: part.colour }),
  );
  const timeAt = ({ clientX, currentTarget }) => {
    const box = currentTarget.getBoundingClientRect();
    return (duration * (clientX - box.left)) / box.width;
  };
  const hover = (event) => {
    const bin = edges.findLastIndex((edge) => edge <= timeAt(event));
    const lines = parts.filter((part) => part.values[bin] != null).map((part) => [swatch(part.colour), `${part.label}: ${text(part.values[bin])}`]);
    if (!lines.length) return tip(event);
    tip(event, el("b", `${roundMoment(edges[bin])} to ${roundMoment(edges[bin + 1])}`), note?.(bin), lines.map((line) => el("span", line)));
  };
  const plot = el(
    "div.plot",
    { onclick: (event) => seek(+timeAt(event).toFixed(3)), onpointermove: hover, onpointerleave: (event) => tip(event) },
    svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, shapes),
    warmUp > 0 && el("i.warm-up", { style: { width: `${x(warmUp)}%` } }),
    el("i.cursor"),
  );
  const axis = (name, ticks) => el(`div.axis.${name}`, ticks.map((tick) => el("span", tick)));
  return el("figure", heading, axis("y", [text(top), text(top / 2), "0"]), plot, axis("x", ["0", roundMoment(duration / 2), roundMoment(duration)]));
}
