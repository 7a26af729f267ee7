// The bar above the map: layers, colouring, and the agent and the file to look at.

import { ask, askLatest } from "./api.js";
import { $, el, refill } from "./dom.js";
import { short } from "./format.js";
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
  on(["agent"], () => ($("pick-agent").value = state.agent ?? ""));
  on(["charts"], async () => {
    fields = await ask("fields").catch(() => fields);
    showColours();
  });
  on(["colour"], () => set({ marks: null }));
  on(["colour"], showColours);
  $("enlarge").addEventListener("click", () => toggle("panels"));
  $("colour").addEventListener("change", ({ target }) => choose({ colour: target.value || null }));
  $("pick-file").addEventListener("change", ({ target }) => choose({ file: target.value.trim() || null }));
  $("pick-agent").addEventListener("change", ({ target }) => {
    const text = target.value.trim();
    const labelled = /^\d+$/.test(text) ? null : Object.entries(state.run.labels).find(([, label]) => label === text);
    showAgent(labelled?.[0] ?? (text || null));
  });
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
