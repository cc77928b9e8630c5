// Two ways to draw a field. Each gives the CSS pixels of channels, and NaN for one out of sight.

import { interpolate } from "./data.js";
import { Raster, camera } from "./raster.js";
import { amount, digits, style, surface } from "./text.js";

const MOST_PIXELS = 600_000;

export class ShapeView {
  #scene;
  #canvas;
  #raster;
  #lines;
  #ratio;
  #project;
  #kept;
  #places = new Map();
  #outlines = new Map();
  #slack;

  // `cut` is the share of a solid that is taken off its top.
  constructor(scene, canvas, turn, cut) {
    const { clientWidth: width, clientHeight: height } = canvas,
      { points, triangles } = scene;
    const solid = scene.dimensions === 3;
    this.#scene = scene;
    this.#canvas = canvas;
    this.#ratio = Math.min(devicePixelRatio, Math.sqrt(MOST_PIXELS / (width * height)));
    canvas.width = Math.ceil(width * this.#ratio);
    canvas.height = Math.ceil(height * this.#ratio);
    const { zoom, project } = camera(points, canvas.width, canvas.height, solid ? turn : null);
    const top = points.reduce((most, value, i) => (i % 3 === 2 ? Math.max(most, value) : most), 0);
    const kept = (places, n) => !solid || !cut || places[3 * n + 2] <= top * (1 - 2 * cut);
    this.#project = project;
    this.#kept = kept;
    this.#slack = solid ? 0.01 * zoom : Infinity;

    const seen = project(points),
      raster = (this.#raster = new Raster(canvas.width, canvas.height));
    const covered = new Set(triangles);
    for (let i = 0; i < triangles.length; i += 3) {
      const corners = triangles.subarray(i, i + 3);
      if (corners.every((node) => kept(points, node))) raster.triangle(seen, ...corners);
    }
    scene.spacing.forEach((spacing, node) => {
      if (covered.has(node) || !kept(points, node) || (scene.skin && !cut)) return;
      const size = solid ? Math.min(0.75 * spacing, 0.12) : Math.min(0.5 * spacing, 0.045);
      raster.ball(seen, node, Math.max(zoom * size, 1.5), solid ? 0.45 : 0);
    });
    if (!solid && scene.edges.length) this.#lines = lines(scene.edges, seen, canvas);
  }

  draw(channels, values, scale) {
    const field = interpolate(channels, values, this.#scene.spacing.length);
    const context = this.#canvas.getContext("2d");
    context.putImageData(this.#raster.paint(field, scale), 0, 0);
    if (this.#lines) {
      context.globalCompositeOperation = "destination-over";
      context.drawImage(this.#lines, 0, 0);
    }
  }

  places(channels) {
    if (!this.#places.has(channels)) {
      const seen = this.#project(channels.points);
      const place = (_, n) =>
        this.#kept(channels.points, n)
          ? [seen[3 * n] / this.#ratio, seen[3 * n + 1] / this.#ratio]
          : [NaN, NaN];
      this.#places.set(channels, channels.owners.map(place));
    }
    return this.#places.get(channels);
  }

  // The pads' edges, as one path for those in sight and one for those behind the body.
  outlines(channels) {
    if (!this.#outlines.has(channels)) {
      const ends = channels.outlines,
        seen = this.#project(ends),
        paths = [new Path2D(), new Path2D()];
      for (let n = 0; n < ends.length / 3; n += 2) {
        if (!this.#kept(ends, n) || !this.#kept(ends, n + 1)) continue;
        const [ax, ay, az, bx, by, bz] = seen.subarray(3 * n, 3 * n + 6);
        const front = this.#raster.depthAt((ax + bx) / 2, (ay + by) / 2);
        const path = paths[+(front > (az + bz) / 2 + this.#slack)];
        path.moveTo(ax / this.#ratio, ay / this.#ratio);
        path.lineTo(bx / this.#ratio, by / this.#ratio);
      }
      this.#outlines.set(channels, paths);
    }
    return this.#outlines.get(channels);
  }
}

function lines(edges, seen, { width, height }) {
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const context = canvas.getContext("2d");
  for (let i = 0; i < edges.length; i += 2) {
    context.moveTo(seen[3 * edges[i]], seen[3 * edges[i] + 1]);
    context.lineTo(seen[3 * edges[i + 1]], seen[3 * edges[i + 1] + 1]);
  }
  context.strokeStyle = "#8889";
  context.stroke();
  return canvas;
}

// A rod or a chain: the value against the position, with the targets dashed.
export class LineView {
  #canvas;
  #drawn;
  #x;
  #y;

  constructor(canvas) {
    this.#canvas = canvas;
  }

  draw(channels, values, { low, high, unit }, targets) {
    const [context, width, height] = surface(this.#canvas),
      left = 72,
      foot = height - 40;
    const x = (this.#x = (each, n) => left + (each.points[3 * n] + 0.5) * (width - left - 16));
    const y = (value) => foot - ((value - low) / (high - low)) * (foot - 16);
    this.#drawn = channels;
    this.#y = (each, n) =>
      each === channels && Number.isFinite(values[n]) ? y(values[n]) : foot + 20;
    Object.assign(context, { textAlign: "right", textBaseline: "middle" });
    for (let i = 0; i <= 4; i++) {
      const value = low + (i / 4) * (high - low);
      context.fillStyle = style("--line");
      context.fillRect(left, y(value), width - left - 16, 1);
      context.fillStyle = style("--faint");
      context.fillText(amount(digits(value, 5), unit), left - 8, y(value));
    }
    const order = [...channels.coloured].sort((a, b) => x(channels, a) - x(channels, b));
    for (const [curve, colour, dash] of [
      [targets, "--faint", [5, 4]],
      [values, "--curve", []],
    ]) {
      if (!curve) continue;
      context.beginPath();
      order.forEach((n, i) => {
        const joined = Number.isFinite(curve[order[i - 1]]);
        context[joined ? "lineTo" : "moveTo"](x(channels, n), y(curve[n]));
      });
      Object.assign(context, { strokeStyle: style(colour), lineWidth: 2 });
      context.setLineDash(dash);
      context.stroke();
    }
    context.fillStyle = style("--curve");
    for (const n of order) context.fillRect(x(channels, n) - 2, y(values[n]) - 2, 4, 4);
  }

  places(channels) {
    const place = (_, n) =>
      this.#drawn ? [this.#x(channels, n), this.#y(channels, n)] : [NaN, NaN];
    return channels.owners.map(place);
  }

  outlines() {
    return [];
  }
}
