// The street map under the agents. Its credit is painted too, so that a saved picture of the canvas carries it.

import { askLatest } from "./api.js";
import { ink } from "./colours.js";
import { short } from "./format.js";
import { on, set, state } from "./state.js";

const SEGMENTS_A_PATH = 500; // One path of many crossing lines is far slower to draw than many short paths.
const askStreets = askLatest(
  (streets) => set({ streets }),
  (error) => set({ streets: null, lastError: error.message }),
);
let askedFor = null;

export function startStreets() {
  on(["run"], () => {
    // A live run is new at every look, but its map is not.
    const wanted = state.run?.has.streets ? (state.run.status === "live" ? "live" : state.run.version) : null;
    if (wanted === askedFor) return;
    askedFor = wanted;
    askStreets(wanted !== null && "streets");
    if (wanted === null) set({ streets: null });
  });
}

export function paintStreets({ pen, camera }) {
  const ends = (state.run.area && state.streets?.segments) || [];
  Object.assign(pen, { strokeStyle: ink("dim"), globalAlpha: 0.4, lineWidth: Math.max(1, Math.min(6, 4 * camera.scale)) });
  pen.setLineDash([]);
  for (let first = 0; first < ends.length; first += 4 * SEGMENTS_A_PATH) {
    pen.beginPath();
    for (let at = first; at < Math.min(ends.length, first + 4 * SEGMENTS_A_PATH); at += 4) {
      pen.moveTo(camera.x(ends[at]), camera.y(ends[at + 1]));
      pen.lineTo(camera.x(ends[at + 2]), camera.y(ends[at + 3]));
    }
    pen.stroke();
  }
}

export function paintCredit({ pen, camera }) {
  const credit = short((state.run.area && state.streets?.credit) || "", 120);
  pen.canvas.dataset.credit = credit;
  if (!credit) return;
  const width = pen.measureText(credit).width + 16;
  Object.assign(pen, { fillStyle: ink("map"), globalAlpha: 0.85 });
  pen.fillRect(camera.width - width, camera.height - 20, width, 20);
  Object.assign(pen, { fillStyle: ink("dim"), globalAlpha: 1, textAlign: "right", textBaseline: "alphabetic" });
  pen.fillText(credit, camera.width - 8, camera.height - 6);
}
