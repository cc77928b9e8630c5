// What is drawn over the field: actuators at a limit or safe, and sensors without a reading.

import { AT_HIGH, AT_LOW, SAFE } from "./data.js";
import { surface } from "./text.js";

const FEW = 200;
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

// `chosen` is the number of a gateway whose channels stand out.
export function drawMarks(canvas, scene, view, { y, flags }, chosen) {
  const [context] = surface(canvas),
    { sensors, actuators } = scene,
    ratio = devicePixelRatio;
  const count = Math.max(sensors.owners.length, actuators.owners.length);
  const size = count > 1000 ? 3 : count > FEW ? 4 : 6;
  context.resetTransform();
  const stamp = (kind, [left, top]) => {
    const image = sprite(kind, size),
      half = image.width / 2;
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
