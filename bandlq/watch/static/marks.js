// What is drawn over the field: pads, names, actuators at a limit or safe, and lost sensors.

import { AT_HIGH, AT_LOW, SAFE, extent, largest } from "./data.js";
import { amount, fixed, surface } from "./text.js";

const FEW = 200,
  LABELLED = 64,
  LETTERS = 11,
  ROOM = [64, 46]; // that a channel's labels take, across and down
// The colour, and the outline as an SVG path within about one unit of the origin.
const SHAPES = {
  [AT_HIGH]: ["#fff", "M0-1.1 1 .8H-1z"],
  [AT_LOW]: ["#fff", "M0 1.1 1-.8H-1z"],
  [SAFE]: ["#ff4d4d", "M-.8-.8H.8V.8H-.8z"],
  missing: ["#000", "M-1-.6-.6-1 0-.4.6-1 1-.6.4 0 1 .6.6 1 0 .4-.6 1-1 .6-.4 0z"],
  sensor: ["#fff", "M0-.5.5 0 0 .5-.5 0z"],
  chosen: ["#3de0ff", "M0-.9.9 0 0 .9-.9 0z"],
};
const sprites = new Map();

// Stamping a small picture thousands of times is far quicker than filling as many outlines.
function sprite(kind, size) {
  const ratio = devicePixelRatio,
    key = `${kind} ${size} ${ratio}`;
  if (!sprites.has(key)) {
    const [colour, outline] = SHAPES[kind],
      side = 2 * Math.ceil((1.1 * size + 1) * ratio);
    const canvas = Object.assign(document.createElement("canvas"), { width: side, height: side });
    const context = canvas.getContext("2d");
    context.setTransform(size * ratio, 0, 0, size * ratio, side / 2, side / 2);
    context.fillStyle = colour;
    context.strokeStyle = colour === "#000" ? "#fff" : "#000";
    context.lineWidth = 0.8 / size;
    context.fill(new Path2D(outline));
    context.stroke(new Path2D(outline));
    sprites.set(key, canvas);
  }
  return sprites.get(key);
}

// A light line on a dark one shows on every colour. A pad behind the body is faint.
function drawPads(context, view, channels, width) {
  view.outlines(channels).forEach((path, hidden) => {
    for (const [strokeStyle, wider] of [
      ["#0007", 1.2],
      ["#fff", 0],
    ]) {
      const globalAlpha = hidden ? 0.3 : 0.9;
      Object.assign(context, { strokeStyle, globalAlpha, lineWidth: width + wider });
      context.stroke(path);
    }
  });
  context.globalAlpha = 1;
}

// Each channel's name above it and its value below, if none would run into another.
function drawLabels(context, view, channels, arrays, layer) {
  const numbers = [...channels.coloured],
    places = view.places(channels),
    values = arrays[layer];
  const crowded = (a, b) => a < b && places[a].every((at, i) => Math.abs(at - places[b][i]) < ROOM[i]);
  if (numbers.length > LABELLED || numbers.some((a) => numbers.some((b) => crowded(a, b)))) return;
  const scale = largest(extent(numbers, ...(layer === "u" ? [values] : [arrays.y, arrays.target])));
  const unit = layer === "error" ? channels.differences[channels.unit] : channels.unit;
  Object.assign(context, { textAlign: "center", textBaseline: "middle" });
  for (const n of numbers) {
    const [x, y] = places[n],
      name = [...channels.label(n)];
    const above = name.length > LETTERS ? `${name.slice(0, LETTERS - 1).join("")}…` : name.join("");
    for (const [text, down] of [
      [above, -16],
      [amount(fixed(values[n], scale), unit), 16],
    ]) {
      const width = Math.min(context.measureText(text).width + 6, ROOM[0]);
      context.fillStyle = "#0009";
      context.fillRect(Math.round(x - width / 2), Math.round(y + down) - 7, Math.round(width), 14);
      context.fillStyle = "#fff";
      context.fillText(text, x, Math.round(y + down) + 1, ROOM[0] - 4);
    }
  }
}

// `chosen` says whether a channel stands out. `channels` are those that `layer` colours by.
export function drawMarks(canvas, scene, view, arrays, { chosen, channels, layer }) {
  const [context] = surface(canvas),
    { sensors, actuators } = scene,
    { y, flags } = arrays,
    ratio = devicePixelRatio;
  const count = Math.max(sensors.owners.length, actuators.owners.length);
  const size = count > 1000 ? 3 : count > FEW ? 4 : 6;
  context.lineCap = "round";
  drawPads(context, view, actuators, count > FEW ? 0.4 : 1.2);
  drawPads(context, view, sensors, count > FEW ? 0.3 : 0.6);
  if (scene.dimensions === 2) drawLabels(context, view, channels, arrays, layer);
  context.resetTransform();
  const stamp = (kind, those, wanted) => {
    const image = sprite(kind, size),
      half = image.width / 2;
    view.places(those).forEach(([left, top], n) => {
      if (those.owners[n] < 0 || !wanted(n)) return;
      context.drawImage(image, Math.round(left * ratio) - half, Math.round(top * ratio) - half);
    });
  };
  // A sensor often sits on its heater, so the graver mark comes later.
  if (count <= FEW && (scene.dimensions === 2 || scene.skin)) stamp("sensor", sensors, () => true);
  for (const flag of [AT_HIGH, AT_LOW, SAFE]) stamp(flag, actuators, (n) => flags[n] === flag);
  stamp("missing", sensors, (n) => !Number.isFinite(y[n]));
  if (!chosen) return;
  stamp("chosen", sensors, (n) => chosen(sensors, n));
  stamp("chosen", actuators, (n) => chosen(actuators, n));
}
