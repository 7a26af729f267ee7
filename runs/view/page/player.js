// Play, pause, speed and the scrubber. A live run is followed a little behind its newest data, so that it moves evenly.

import { $, el, fill, refill } from "./dom.js";
import { count, moment, roundMoment, span } from "./format.js";
import { chunkAt } from "./chunks.js";
import { on, seek, set, state } from "./state.js";
import { failureTime } from "./violation.js";

const SPEEDS = [0.001, 0.01, 0.1, 0.5, 1, 2, 5, 10, 30, 100, 300, 1000, 3000, 10000];
let last = null;
/** The step that waits for its chunk. The clock never runs ahead of the map. */
let step = null;
let pace = 0;
let heard = 0;

export function startPlayer() {
  fill($("speed"), SPEEDS.map((speed) => el("option", { value: speed }, `${count(speed)}×`)));
  $("speed").addEventListener("change", ({ target }) => set({ speed: +target.value, following: false }));
  $("play").addEventListener("click", toggle);
  $("follow").addEventListener("click", () => set({ following: true, playing: true, t: state.run.reached }));
  $("scrub").addEventListener("input", ({ target }) => seek(+(+target.value).toFixed(state.run.duration > 60 ? 2 : 4)));
  addEventListener("keydown", key);
  // Firefox presses the focused button when Space is let go.
  addEventListener("keyup", (event) => event.key === " " && !isTyping(event) && event.preventDefault());
  on(["run"], () => state.run && receive(state.run));
  on(["t", "run", "playing", "following", "speed"], show);
  on(["playing"], () => state.playing && last === null && requestAnimationFrame(advance));
}

function receive(run) {
  const live = run.status === "live";
  const speed = state.speed ?? SPEEDS.findLast((speed) => speed <= Math.max(run.duration / 60, SPEEDS[0]));
  // Caches are empty at the start, so a run opens at its middle.
  if (state.t === null) set(live ? { t: run.reached, following: true, playing: true } : { t: run.violation ? failureTime(run) : run.reached / 2 });
  else if (state.t > (live ? run.duration : run.reached)) set({ t: run.reached });
  const waited = Math.min((performance.now() - heard) / 1000, live ? 30 : 1);
  [pace, heard] = [(run.reached - state.t) / Math.max(waited, 0.5), performance.now()];
  set({ speed });
  const share = (time) => `${(100 * Math.min(time, run.duration)) / run.duration}%`;
  // A clock that grew by a digit would move the scrubber under the pointer.
  $("clock").style.setProperty("--digits", `${moment(run.duration).length - 1}ch`);
  $("scrub").max = run.duration;
  $("track").style.setProperty("--reached", share(run.reached));
  refill($("faults"), run.faults, () =>
    run.faults.map(({ kind, start, end }) => {
      const style = { left: share(start ?? 0), width: share((end ?? run.duration) - (start ?? 0)) };
      return el("i", { style, title: `${kind} from ${moment(start ?? 0)}` });
    }),
  );
}

function toggle() {
  if (!state.playing && state.t >= state.run.reached && state.run.status !== "live") seek(0);
  set({ playing: !state.playing, following: false });
}

const isTyping = (event) => event.target.closest("input:not(#scrub)");

function key(event) {
  if (!state.run || isTyping(event) || event.ctrlKey || event.metaKey || event.altKey) return;
  const way = !event.target.closest("select") && { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (way) seek(state.t + way * (event.shiftKey ? state.run.latency : state.speed / 5));
  else if (event.key === " ") event.repeat || toggle();
  else return;
  event.preventDefault();
}

function advance(now) {
  const { run } = state;
  if (!(state.playing && run)) return void (last = step = null);
  if (step?.from !== state.t || step.to > Math.max(run.reached, state.t)) {
    const elapsed = Math.min(state.following ? Infinity : 0.25, (now - (last ?? now)) / 1000);
    const to = +(state.t + elapsed * (state.following ? Math.max(pace, 0) : state.speed)).toFixed(6);
    [step, last] = [{ from: state.t, to: Math.max(state.t, Math.min(run.reached, to)) }, now];
  }
  if (chunkAt(step.to)) {
    set({ t: step.to });
    step = null;
  }
  if (state.t >= run.reached && run.status !== "live") set({ playing: false, following: false });
  requestAnimationFrame(advance);
}

function show() {
  const { run, t, playing, following } = state;
  if (!run || t === null) return;
  $("scrub").value = t;
  $("track").style.setProperty("--now", `${(100 * t) / run.duration}%`);
  fill($("clock"), el("b", moment(t)), ` / ${roundMoment(run.duration)}`).title = `${span(t)} of ${span(run.duration)}`;
  $("play").setAttribute("aria-label", playing ? "Pause" : "Play");
  $("speed").value = state.speed;
  $("follow").hidden = run.status !== "live";
  $("follow").setAttribute("aria-pressed", Boolean(following));
}
