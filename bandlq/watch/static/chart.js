// The readings and their set points over time, and the commands under them. A gap has no data.

import { roundUp } from "./colours.js";
import { amount, byId, choice, digits, duration, say, style, surface } from "./text.js";
import { showTrend } from "./trend.js";

const MOST_CURVES = 16; // as in chart.py
const [READINGS, SETPOINTS, COMMANDS] = [1, 2, 3]; // places in a point, after its time
const STEPS_S = [5, 15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600];
const FOOT = 18,
  BETWEEN = 22;
let scene,
  kept = [],
  points = [], // those that are drawn
  chosen = [],
  shown = "chart";

export function showChart(newScene, { anew, span_s, points: added }) {
  scene = newScene;
  kept = latest((anew ? [] : kept).concat(added), span_s);
  draw();
}

const latest = (all, span_s) => all.filter(([time]) => time >= all.at(-1)[0] - span_s);

export function chooseCurves(actuator, sensor) {
  chosen = [actuator, sensor];
  draw();
}

const banded = (channels) => channels.coloured.length > MOST_CURVES;

function caption() {
  if (shown === "trend") return "Tracking error, and actuators at a limit";
  if (!scene) return "Readings";
  const which = banded(scene.sensors) ? " (range, mean)" : "";
  return `${scene.sensors.quantity}${which}, set point and commands`;
}

function draw() {
  say("chart-caption", caption());
  const [context, width, height] = surface(byId("chart"));
  points = latest(kept, +byId("reach").value);
  if (!scene || !points.length || !width) return;
  const { sensors, actuators } = scene,
    split = Math.round(0.68 * (height - FOOT));
  const upper = axis([READINGS, SETPOINTS], sensors.unit, [12, split - BETWEEN / 2], 4),
    lower = axis([COMMANDS], actuators.unit, [split + BETWEEN / 2, height - FOOT], 2);
  const ticks = [...upper.ticks, ...lower.ticks];
  const left = 8 + Math.max(...ticks.map(([, text]) => context.measureText(text).width));
  const end = points.at(-1)[0],
    quarter = (end - points[0][0]) / 4 || 1;
  const step = (quarter > 2 && STEPS_S.find((each) => each >= quarter)) || roundUp(quarter);
  const steps = Math.max(Math.ceil((end - points[0][0]) / step), 2);
  const x = (time) => left + (1 + (time - end) / (steps * step)) * (width - left - 2);

  Object.assign(context, { textAlign: "right", textBaseline: "middle" });
  const [line, faint] = [style("--line"), style("--faint")];
  for (const [level, text] of ticks) {
    context.fillStyle = line;
    context.fillRect(left, Math.round(level), width - left, 1);
    context.fillStyle = faint;
    context.fillText(text, left - 6, level);
  }
  for (let back = 0; back <= steps; back++) {
    context.textAlign = back ? (back < steps ? "center" : "left") : "right";
    const text = back ? `−${duration(back * step)}` : "latest";
    context.fillText(text, x(end - back * step), height - 6);
  }
  const pen = { context, x };
  drawCurves(pen, upper.y, READINGS, sensors, chosen[1], style("--curve"));
  drawCurves(pen, lower.y, COMMANDS, actuators, chosen[0], style("--command"));
  const own = banded(sensors) ? [0, 2] : [...sensors.coloured.keys()];
  const distinct = (k) =>
    k === 0 || points.some((point) => point[SETPOINTS]?.[k] !== point[SETPOINTS]?.[0]);
  context.setLineDash([5, 4]);
  for (const k of own.filter(distinct)) stroke(pen, upper.y, SETPOINTS, k, style("--ink"), 1);
  context.setLineDash([]);
}

// Round ticks that hold every value. The floor keeps noise from filling the chart.
function axis(kinds, unit, [top, foot], parts) {
  let [low, high] = [Infinity, -Infinity];
  for (const point of points) {
    for (const kind of kinds) {
      for (const value of point[kind] ?? []) {
        if (value === null) continue;
        if (value < low) low = value;
        if (value > high) high = value;
      }
    }
  }
  if (low > high) [low, high] = [0, 0];
  const floor = 0.01 * Math.max(Math.abs(low), Math.abs(high)) || 1;
  const spare = Math.max(floor - (high - low), 0) / 2,
    step = roundUp(Math.max(high - low, floor) / parts);
  const first = Math.floor((low - spare) / step + 1e-6),
    last = Math.ceil((high + spare) / step - 1e-6);
  const y = (value) => foot - ((value / step - first) / (last - first)) * (foot - top);
  const values = Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step);
  return { y, ticks: values.map((value) => [y(value), amount(digits(value, 6), unit)]) };
}

function drawCurves(pen, y, kind, channels, number, colour) {
  const { context } = pen;
  if (banded(channels)) {
    context.globalAlpha = 0.25;
    band(pen, y, kind, colour);
    context.globalAlpha = 1;
    return stroke(pen, y, kind, 1, colour, 2);
  }
  const marked = channels.coloured.indexOf(number),
    few = channels.coloured.length <= 2;
  context.globalAlpha = marked >= 0 ? 0.15 : few ? 1 : 0.6;
  channels.coloured.forEach((_, k) => stroke(pen, y, kind, k, colour, few ? 2 : 1.2));
  context.globalAlpha = 1;
  if (marked >= 0) stroke(pen, y, kind, marked, colour, 2.5);
}

// The stretches of points in which a curve has values.
function stretches(kind, k) {
  const found = [[]];
  for (const point of points) {
    if ((point[kind]?.[k] ?? null) !== null) found.at(-1).push(point);
    else if (found.at(-1).length) found.push([]);
  }
  return found;
}

function stroke({ context, x }, y, kind, k, strokeStyle, lineWidth) {
  context.beginPath();
  for (const stretch of stretches(kind, k)) {
    stretch.forEach((point, i) => context[i ? "lineTo" : "moveTo"](x(point[0]), y(point[kind][k])));
  }
  Object.assign(context, { strokeStyle, lineWidth, lineJoin: "round" });
  context.stroke();
}

function band({ context, x }, y, kind, fillStyle) {
  context.fillStyle = fillStyle;
  for (const stretch of stretches(kind, 0)) {
    context.beginPath();
    for (const point of stretch) context.lineTo(x(point[0]), y(point[kind][0]));
    for (const point of stretch.reverse()) context.lineTo(x(point[0]), y(point[kind][2]));
    context.fill();
  }
}

choice("charts", "chart", (pressed) => {
  shown = pressed;
  for (const id of ["chart", "trend"]) byId(id).hidden = id !== shown;
  byId("reach").hidden = shown !== "chart";
  draw();
  showTrend();
});
byId("reach").addEventListener("change", draw);
new ResizeObserver(draw).observe(byId("chart"));
