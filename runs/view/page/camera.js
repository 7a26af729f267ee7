// From the world's metres to the canvas's pixels, with dragging and zooming. `state.zoom` is "factor,x,y" of the middle.

import { set, state } from "./state.js";

const MARGIN = 28;

export class Camera {
  constructor(canvas, clicked) {
    let drag = null;
    canvas.addEventListener("pointerdown", (event) => {
      drag = this.middle && { x: event.clientX, y: event.clientY, middle: this.middle, far: false };
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!drag) return;
      const moved = [event.clientX - drag.x, event.clientY - drag.y];
      if (!(drag.far ||= Math.hypot(...moved) > 4)) return;
      this.look(this.zoom, drag.middle.map((at, axis) => at - moved[axis] / this.scales[axis]));
    });
    canvas.addEventListener("pointerup", (event) => {
      if (drag && !drag.far) clicked(event);
      drag = null;
    });
    canvas.addEventListener("pointercancel", () => (drag = null));
    canvas.addEventListener("wheel", (event) => this.middle && this.wheel(event), { passive: false });
  }

  wheel(event) {
    event.preventDefault();
    const zoom = Math.min(2000, Math.max(0.25, this.zoom * Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002))));
    const pointer = [event.offsetX - this.width / 2, event.offsetY - this.height / 2];
    this.look(zoom, this.middle.map((at, axis) => at + (pointer[axis] / this.scales[axis]) * (1 - this.zoom / zoom)));
  }

  look(zoom, middle) {
    this.scales = this.scales.map((scale) => (scale * zoom) / this.zoom);
    Object.assign(this, { zoom, middle });
    set({ zoom: String([zoom.toPrecision(4), ...middle.map((at) => at.toFixed(2))].map(Number)) });
  }

  /** Fit a box to the canvas. A map keeps its shape and has north up; a graph layout stretches to fill. */
  frame([left, low, right, high], width, height, isMap) {
    const asked = state.zoom?.split(",").map(Number);
    const valid = asked?.length === 3 && asked.every(Number.isFinite) && asked[0] >= 0.25 && asked[0] <= 2000;
    const [zoom, ...middle] = valid ? asked : [1, (left + right) / 2, (low + high) / 2];
    const fits = [[width, right - left], [height, high - low]].map(([pixels, size]) => Math.max(pixels - 2 * MARGIN, 1) / size);
    Object.assign(this, { width, height, zoom, middle, scale: Math.min(...fits) * zoom });
    this.scales = isMap ? [this.scale, -this.scale] : fits.map((fit) => fit * zoom);
  }

  x(metres) {
    return this.width / 2 + (metres - this.middle[0]) * this.scales[0];
  }

  y(metres) {
    return this.height / 2 + (metres - this.middle[1]) * this.scales[1];
  }
}
