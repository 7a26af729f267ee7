// Starting the parts of the page, and asking for news of a run that may still change.

import { startAgent } from "./agent.js";
import { ask, exported } from "./api.js";
import { startCauses } from "./causes.js";
import { startCharts } from "./charts.js";
import { $, el, fill, refill } from "./dom.js";
import { bytes, count, percent, plural, roundMoment, span, sum } from "./format.js";
import { startMap } from "./map.js";
import { startOverview } from "./overview.js";
import { startPlayer } from "./player.js";
import { startSequence } from "./sequence.js";
import { choose, on, readAddress, set, state } from "./state.js";
import { startTools } from "./tools.js";
import { startViolation } from "./violation.js";

const TABS = ["failure", "run", "agent", "sequence"];
const lightSystem = matchMedia("(prefers-color-scheme: light)");

for (const start of [startPlayer, startMap, startTools, startCharts, startOverview, startAgent, startSequence, startCauses, startViolation]) start();
on(["tab", "run"], showTab);
on(["theme"], showTheme);
lightSystem.addEventListener("change", showTheme);
// On a narrow page the panel is below the map, where a selection would go unseen.
on(["selected"], () => $("tabs").parentNode.scrollIntoView({ block: "nearest" }));
on(["run", "charts"], showHeader);
on(["news", "lastError"], showNotice);
on(["file", "colour", "run"], () => set({ lastError: null }));
$("tabs").addEventListener("click", ({ target }) => target.dataset.tab && choose({ tab: target.dataset.tab }));
$("theme").addEventListener("click", () => choose({ theme: state.shade === "light" ? "dark" : "light" }));
addEventListener("hashchange", readAddress);
readAddress();
poll();

async function poll() {
  const news = await ask("run", { known: state.run?.version ?? "" }).catch((error) => ({ ...state.news, problem: error.message, stopped: true }));
  const lost = ["waiting", "broken"].includes(news.status);
  $("main").hidden = lost || !news.status;
  if (!news.stopped && (news.groups || lost)) set({ run: lost ? null : news });
  set({ news });
  // Even a complete run may be replaced by another.
  const settled = news.stopped || (!lost && news.status !== "live" && news.repeating === null);
  if (!exported) setTimeout(poll, settled ? 4000 : 700);
}

function showTheme() {
  const shade = ["light", "dark"].includes(state.theme) ? state.theme : lightSystem.matches ? "light" : "dark";
  document.documentElement.dataset.theme = shade;
  set({ shade });
}

function showTab() {
  const tabs = TABS.slice(state.run?.violation ? 0 : 1);
  const shown = tabs.includes(state.tab) ? state.tab : tabs[0];
  for (const tab of TABS) $(tab).hidden = tab !== shown;
  for (const button of $("tabs").children) button.setAttribute("aria-pressed", button.dataset.tab === shown);
}

function showHeader() {
  const { run, charts } = state;
  if (!run) return;
  document.title = `${run.name} · d2demu`;
  $("name").textContent = run.name;
  $("facts").textContent = [plural(run.agents, "agent"), span(run.duration), `seed ${run.seed}`].join(" · ");
  fill($("terms"), Object.entries(run.terms).map(([term, meaning]) => el("b", { title: `In this run, ${meaning}.` }, term)));
  const figure = (label, text) => el("div", el("b", text), el("span", label));
  const { totals } = run;
  const made = totals?.requests ?? sum(Object.values(charts?.served ?? {}).flat());
  fill($("figures"), [
    totals?.requests > 0 && [
      figure(run.pieces > 1 ? "wholly offloaded" : "offloaded", percent(totals.offloading)),
      run.pieces > 1 && figure("bytes offloaded", percent(totals.byte_offloading)),
      totals.streaming
        ? [figure("mean start-up", span(totals.streaming.startup_s.mean)), figure("mean stall", span(totals.streaming.stall_s.mean))]
        : figure("mean delay", span(totals.delay_s.mean)),
    ],
    made > 0 && figure(totals ? "requests" : "requests so far", count(made)),
    totals && [figure("deliveries", count(totals.messages.delivered)), figure("overhead", bytes(sum(Object.values(totals.control_bytes))))],
  ]);
}

function showNotice() {
  const { news, run, lastError } = state;
  const status = news?.killed ? "incomplete" : news?.status;
  $("status").textContent = $("status").className = status === "complete" || status === undefined ? "" : status;
  const lines = [
    lastError,
    news?.problem,
    news?.repeating != null && `Repeating the run to record its map and messages: ${Math.floor(100 * news.repeating)}%.`,
    status === "incomplete" && !run.violation?.detail && `This run is incomplete, and is shown up to ${roundMoment(run.reached)}: ${news.killed ? `it has written nothing for ${span(news.silent)}, so it was probably killed.` : run.error}`,
    status === "live" && !run.has.links && "This run does not record all links, so its map is bare until it ends. --record all gives a live map.",
  ].filter(Boolean);
  refill($("notice"), lines, () => lines.map((line) => el("p", line)));
  $("notice").hidden = !lines.length;
}
