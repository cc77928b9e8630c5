// The field's panel, and what the pointer does on it.

import { scaleFor } from "./colours.js";
import { AT_HIGH, AT_LOW, FREE, SAFE } from "./data.js";
import { drawMarks } from "./marks.js";
import { amount, byId, choice, digits, element, fill, name, say, surface } from "./text.js";
import { LineView, ShapeView } from "./views.js";

const REACH = 14;
const DOING = {
  [FREE]: "",
  [AT_LOW]: ", its lower limit",
  [AT_HIGH]: ", its upper limit",
  [SAFE]: ", its safe output",
};
const stage = byId("stage");
let scene,
  arrays,
  view,
  pointer,
  chosen,
  layer = "y",
  turn = [0.6, 0.5],
  queued = false;

export function showField(newScene, newArrays) {
  if (newScene !== scene) {
    view = null;
    stage.classList.toggle("solid", newScene?.dimensions === 3);
    byId("cut-control").hidden = newScene?.dimensions !== 3;
    byId("cut").value = newScene?.triangles.length ? 0 : 50; // a solid's skin may say little
    byId("scale").hidden = newScene?.dimensions === 1;
  }
  [scene, arrays] = [newScene, newArrays];
  draw();
}

export function chooseGateway(gateway) {
  const owner = scene?.gateways.indexOf(gateway) ?? -1;
  chosen = owner < 0 ? undefined : (channels, n) => channels.owners[n] === owner;
  redraw();
}

export function chooseZone(actuator, sensor) {
  chosen = (channels, n) => n === (channels === scene.sensors ? sensor : actuator);
  redraw();
}

function draw() {
  if (!scene || !arrays || !stage.clientWidth || !stage.clientHeight) {
    for (const id of ["field", "marks"]) surface(byId(id));
    view = null;
    return;
  }
  view ??=
    scene.dimensions === 1
      ? new LineView(byId("field"))
      : new ShapeView(scene, byId("field"), turn, byId("cut").value / 100);
  const channels = layer === "u" ? scene.actuators : scene.sensors;
  const scale = scaleFor(layer, arrays, channels.coloured);
  const unit = layer === "error" ? channels.differences[channels.unit] : channels.unit;
  view.draw(channels, arrays[layer], { ...scale, unit }, layer === "y" ? arrays.target : null);
  drawMarks(byId("marks"), scene, view, arrays, { chosen, channels, layer });
  byId("ramp")
    .getContext("2d")
    .putImageData(new ImageData(scale.colours, 256, 1), 0, 0);
  say("scale-low", amount(digits(scale.low, 6), unit));
  say("scale-high", amount(digits(scale.high, 6), unit));
  const what = channels.quantity + (layer === "error" ? " less their targets" : "");
  say("caption", `${what}, ${scene.where}${scene.dimensions === 3 ? ". Drag to turn" : ""}`);
  showTip();
}

function redraw(anew = false) {
  if (anew) view = null;
  if (queued) return;
  queued = true;
  requestAnimationFrame(() => {
    queued = false;
    draw();
  });
}

// The few channels on the spot that is nearest the pointer.
function under(channels) {
  const distances = view
    .places(channels)
    .map(([x, y]) => Math.hypot(x - pointer[0], y - pointer[1]));
  const least = distances.reduce((a, b) => (b < a ? b : a), REACH);
  return [...distances.keys()]
    .filter((n) => distances[n] === least && channels.owners[n] >= 0)
    .slice(0, 3);
}

function showTip() {
  const tip = byId("tip"),
    lines = [];
  const line = (channels, n, text) =>
    element("p", "", name(channels.label(n)), ` on ${scene.gateways[channels.owners[n]]}: ${text}`);
  if (pointer && view) {
    const { y, target, u, flags } = arrays,
      { sensors, actuators } = scene;
    const value = (channels, n, values) => amount(digits(values[n], 5), channels.units[n]);
    for (const n of under(sensors)) {
      const text = `reads ${value(sensors, n, y)}, target ${value(sensors, n, target)}`;
      lines.push(line(sensors, n, text));
    }
    for (const n of under(actuators))
      lines.push(line(actuators, n, `command ${value(actuators, n, u)}${DOING[flags[n]]}`));
  }
  tip.hidden = !lines.length;
  if (tip.hidden) return;
  fill(tip, lines);
  tip.style.left = `${Math.max(Math.min(pointer[0] + 14, stage.clientWidth - 284), 0)}px`;
  tip.style.top = `${Math.min(pointer[1] + 14, stage.clientHeight - tip.offsetHeight)}px`;
}

stage.addEventListener("pointermove", (event) => {
  const box = stage.getBoundingClientRect(),
    last = pointer;
  pointer = [event.clientX - box.left, event.clientY - box.top];
  if (!(event.buttons && last && scene?.dimensions === 3)) return showTip();
  const tilt = turn[1] + (pointer[1] - last[1]) / 150;
  turn = [
    turn[0] + (pointer[0] - last[0]) / 150,
    Math.min(Math.max(tilt, -Math.PI / 2), Math.PI / 2),
  ];
  redraw(true);
});
stage.addEventListener("pointerleave", () => {
  pointer = null;
  showTip();
});
byId("cut").addEventListener("input", () => redraw(true));
choice("layers", "layer", (pressed) => {
  layer = pressed;
  draw();
});
new ResizeObserver(() => redraw(true)).observe(stage);
