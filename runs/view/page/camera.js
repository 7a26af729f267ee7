// From the world's metres to the canvas's pixels, with dragging and zooming.

const MARGIN = 22;

export class Camera {
  zoom = 1;
  shift = [0, 0];

  constructor(canvas, moved, clicked) {
    let drag = null;
    canvas.addEventListener("pointerdown", (event) => {
      drag = { x: event.clientX, y: event.clientY, shift: this.shift, far: false };
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!drag) return;
      const [dx, dy] = [event.clientX - drag.x, event.clientY - drag.y];
      if (!(drag.far ||= Math.hypot(dx, dy) > 4)) return;
      this.shift = [drag.shift[0] + dx, drag.shift[1] + dy];
      moved();
    });
    canvas.addEventListener("pointerup", (event) => {
      if (drag && !drag.far) clicked(event);
      drag = null;
    });
    canvas.addEventListener("pointercancel", () => (drag = null));
    const wheel = (event) => {
      event.preventDefault();
      const zoom = Math.min(2000, Math.max(0.25, this.zoom * Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002))));
      const pointer = [event.offsetX - this.width / 2, event.offsetY - this.height / 2];
      this.shift = pointer.map((at, axis) => at - ((at - this.shift[axis]) * zoom) / this.zoom);
      this.zoom = zoom;
      moved();
    };
    canvas.addEventListener("wheel", wheel, { passive: false });
  }

  get home() {
    return this.zoom === 1 && !this.shift[0] && !this.shift[1];
  }

  reset() {
    [this.zoom, this.shift] = [1, [0, 0]];
  }

  /** Fit a box to the canvas. A map keeps its shape and has north up; a graph layout stretches to fill. */
  frame([left, low, right, high], width, height, isMap) {
    const fits = [(width - 2 * MARGIN) / (right - left), (height - 2 * MARGIN) / (high - low)];
    Object.assign(this, { width, height, scale: Math.min(...fits) * this.zoom });
    this.scales = isMap ? [this.scale, -this.scale] : fits.map((fit) => fit * this.zoom);
    this.middle = [(left + right) / 2, (low + high) / 2];
  }

  x(metres) {
    return this.width / 2 + this.shift[0] + (metres - this.middle[0]) * this.scales[0];
  }

  y(metres) {
    return this.height / 2 + this.shift[1] + (metres - this.middle[1]) * this.scales[1];
  }
}
