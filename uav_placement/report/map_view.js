"use strict";
// The part of a map that a canvas shows: drag to move, scroll or pinch to zoom. Points are [east, north] in metres.
class MapView {
  static TAP_SLACK = 8; // pixels that a finger may slip without dragging

  onChange = () => {};
  onPoint = (point) => {};
  onTap = (point) => {}; // a tool that draws on the map takes this over
  #pointers = new Map();
  #travel = 0;

  constructor(canvas, bounds) {
    Object.assign(this, { canvas, bounds });
    this.#frame(bounds);
    this.measure();
    canvas.onpointerdown = (event) => this.#press(event);
    canvas.onpointermove = (event) => this.#move(event);
    canvas.onpointerup = canvas.onpointercancel = (event) => this.#release(event);
    canvas.onwheel = (event) => {
      event.preventDefault();
      const pixels = event.deltaMode ? 30 * event.deltaY : event.deltaY;
      this.zoomBy(Math.exp(-clamp(pixels, -100, 100) / 450), [event.offsetX, event.offsetY]);
    };
  }

  // Before each drawing, since asking the canvas for its size is slow.
  measure() {
    const [low, high] = this.bounds;
    [this.width, this.height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    this.scale = this.zoom * Math.min(this.width / (high[0] - low[0]), this.height / (high[1] - low[1]));
  }

  toPixel = ([x, y]) => [this.width / 2 + (x - this.x) * this.scale, this.height / 2 - (y - this.y) * this.scale];
  toMetres = ([left, top]) => [this.x + (left - this.width / 2) / this.scale, this.y - (top - this.height / 2) / this.scale];
  toPixels = (lines) => lines.map((line) => line.map(this.toPixel));
  shows = ([left, top]) => left >= 0 && top >= 0 && left <= this.width && top <= this.height;
  pixelsBetween = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]) * this.scale;

  showAll() {
    this.#frame(this.bounds);
    this.#changed();
  }

  centreOn([x, y]) {
    Object.assign(this, { x, y });
    this.#changed();
  }

  zoomBy(factor, pixel = [this.width / 2, this.height / 2]) {
    const held = this.toMetres(pixel);
    this.zoom = clamp(this.zoom * factor, 0.25, 200);
    this.#hold(held, pixel);
  }

  #frame([low, high]) {
    Object.assign(this, { x: (low[0] + high[0]) / 2, y: (low[1] + high[1]) / 2, zoom: 1 });
  }

  #changed() {
    this.measure();
    this.onChange();
  }

  // Puts a point of the map under a pixel.
  #hold(point, pixel) {
    this.measure();
    const [x, y] = this.toMetres(pixel);
    this.centreOn([this.x + point[0] - x, this.y + point[1] - y]);
  }

  // The middle of the fingers, and how far apart the first two are.
  #grip() {
    const [first, second = first] = this.#pointers.values();
    return [[(first[0] + second[0]) / 2, (first[1] + second[1]) / 2], Math.hypot(first[0] - second[0], first[1] - second[1])];
  }

  #press(event) {
    if (event.button) return;
    this.canvas.setPointerCapture(event.pointerId);
    this.#travel = this.#pointers.size ? Infinity : 0;
    this.#pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    this.onPoint(this.toMetres([event.offsetX, event.offsetY]));
  }

  #move(event) {
    const pixel = [event.offsetX, event.offsetY];
    if (!this.#pointers.has(event.pointerId)) return this.onPoint(this.toMetres(pixel));
    const [from, spreadBefore] = this.#grip();
    const held = this.toMetres(from);
    this.#pointers.set(event.pointerId, pixel);
    const [to, spread] = this.#grip();
    this.#travel += Math.hypot(to[0] - from[0], to[1] - from[1]);
    if (spread && spreadBefore) this.zoomBy(spread / spreadBefore);
    this.#hold(held, to);
  }

  #release(event) {
    const wasDown = this.#pointers.delete(event.pointerId);
    if (wasDown && event.type === "pointerup" && this.#travel < MapView.TAP_SLACK) {
      this.onTap(this.toMetres([event.offsetX, event.offsetY]));
    }
  }
}
