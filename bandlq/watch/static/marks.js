// What is drawn over the field: actuators at a limit or safe, and sensors without a reading.

import { AT_HIGH, AT_LOW, SAFE } from "./data.js";
import { surface } from "./text.js";

const FEW = 200;
const SHAPES = {
  [AT_HIGH]: ["#fff", [[0, -1.1], [1, 0.8], [-1, 0.8]]],
  [AT_LOW]: ["#fff", [[0, 1.1], [1, -0.8], [-1, -0.8]]],
  [SAFE]: ["#ff4d4d", [[-0.8, -0.8], [0.8, -0.8], [0.8, 0.8], [-0.8, 0.8]]],
  missing: ["#000", [[-1, -0.6], [-0.6, -1], [0, -0.4], [0.6, -1], [1, -0.6], [0.4, 0], [1, 0.6], [0.6, 1], [0, 0.4], [-0.6, 1], [-1, 0.6], [-0.4, 0]]],
  sensor: ["#fff", [[0, -0.5], [0.5, 0], [0, 0.5], [-0.5, 0]]],
  chosen: ["#3de0ff", [[0, -0.9], [0.9, 0], [0, 0.9], [-0.9, 0]]],
};
const sprites = new Map();

// Stamping a small picture thousands of times is far quicker than filling as many outlines.
function sprite(kind, size) {
  const ratio = devicePixelRatio, key = `${kind} ${size} ${ratio}`;
  if (!sprites.has(key)) {
    const [colour, corners] = SHAPES[kind], side = 2 * Math.ceil((1.1 * size + 1) * ratio);
    const canvas = Object.assign(document.createElement("canvas"), { width: side, height: side });
    const context = canvas.getContext("2d");
    for (const [x, y] of corners) context.lineTo(side / 2 + x * size * ratio, side / 2 + y * size * ratio);
    context.closePath();
    Object.assign(context, { fillStyle: colour, strokeStyle: colour === "#000" ? "#fff" : "#000", lineWidth: 0.8 * ratio });
    context.fill();
    context.stroke();
    sprites.set(key, canvas);
  }
  return sprites.get(key);
}

// `chosen` is the number of a gateway whose channels stand out.
export function drawMarks(canvas, scene, view, { y, flags }, chosen) {
  const [context] = surface(canvas), { sensors, actuators } = scene, ratio = devicePixelRatio;
  const count = Math.max(sensors.owners.length, actuators.owners.length);
  const size = count > 1000 ? 3 : count > FEW ? 4 : 6;
  context.resetTransform();
  const stamp = (kind, [left, top]) => {
    const image = sprite(kind, size), half = image.width / 2;
    context.drawImage(image, Math.round(left * ratio) - half, Math.round(top * ratio) - half);
  };
  view.places(sensors).forEach((place, n) => {
    if (sensors.owners[n] < 0) return;
    if (sensors.owners[n] === chosen) stamp("chosen", place);
    else if (!Number.isFinite(y[n])) stamp("missing", place);
    else if (count <= FEW && scene.dimensions === 2) stamp("sensor", place);
  });
  view.places(actuators).forEach((place, n) => {
    if (flags[n]) stamp(flags[n], place);
    else if (actuators.owners[n] === chosen) stamp("chosen", place);
  });
}
