// The bar above the map: layers, colouring, and the agent and the file to look at.

import { ask, askLatest, offered } from "./api.js";
import { $, el, refill } from "./dom.js";
import { short } from "./format.js";
import { agentTyped, typedFor } from "./names.js";
import { choose, on, set, showAgent, state } from "./state.js";

const LAYERS = { streets: "Streets", links: "Links", coverage: "Coverage", transfers: "Transfers", air: "Busy air" };
const toggled = (layer) => String(hidden().includes(layer) ? hidden().filter((name) => name !== layer) : [...hidden(), layer]);
const toggle = (layer) => choose({ hide: toggled(layer) || null });
const hidden = () => state.hide?.split(",") ?? [];
const failed = (key) => (error) => set({ [key]: null, lastError: error.message });
const askHolders = askLatest(({ held }) => set({ held }), failed("held"));
const askMarks = askLatest((marks) => set({ marks }), failed("marks"));
let fields = [];

export function startTools() {
  on(["hide", "run"], showLayers);
  on(["file"], () => set({ held: null }));
  on(["file", "run"], () => askHolders(state.run && state.file !== null && "file", { id: state.file }));
  on(["file"], () => ($("pick-file").value = state.file ?? ""));
  on(["agent"], showAgentName);
  on(["run"], () => document.activeElement !== $("pick-agent") && showAgentName());
  on(["charts"], async () => {
    fields = (await ask("fields").catch(() => fields)).filter(([name, field]) => offered("marks", { name, field }));
    showColours();
  });
  on(["colour"], () => set({ marks: null }));
  on(["colour"], showColours);
  $("enlarge").addEventListener("click", () => toggle("panels"));
  $("colour").addEventListener("change", ({ target }) => choose({ colour: target.value || null }));
  $("pick-file").addEventListener("change", ({ target }) => choose({ file: target.value.trim() || null }));
  $("pick-agent").addEventListener("change", ({ target }) => showAgent(agentTyped(target.value.trim()) || null));
}

function showAgentName() {
  $("pick-agent").value = state.run && state.agent !== null ? typedFor(state.agent) : "";
  $("pick-agent").placeholder = Object.keys(state.run?.labels ?? {}).length ? "label, #id" : "id";
}

function showLayers() {
  $("main").classList.toggle("enlarged", hidden().includes("panels"));
  $("enlarge").setAttribute("aria-pressed", hidden().includes("panels"));
  const layers = Object.keys(LAYERS).filter((layer) => ({ streets: state.run?.has.streets, coverage: state.run?.area, air: state.run?.air, links: true, transfers: true })[layer]);
  refill($("layers"), [layers, state.hide], () =>
    layers.map((layer) => el("button", { "aria-pressed": String(!hidden().includes(layer)), onclick: () => toggle(layer) }, LAYERS[layer])),
  );
}

function showColours() {
  const options = [["", "role"], ["group", "group"], ...fields.map((field) => [field.join("."), field.join(" · ")])];
  refill($("colour"), options, () => options.map(([value, text]) => el("option", { value }, short(text, 40))));
  $("colour").value = state.colour ?? "";
  const [name, field] = fields.find((parts) => parts.join(".") === state.colour) ?? [];
  askMarks(name !== undefined && "marks", { name, field });
}
